//! The decompressors in front of the reader of tar.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| lzar::fuzzing::foreign(input));
