//! The decoders of the seven published codecs, and the filters over stored bytes.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| lzar::fuzzing::decoder(
    &["lz77", "lzss", "lz78", "lzw", "lzp", "lzpp", "lzka", "store"],
    input
));
