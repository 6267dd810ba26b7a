//! Every encoder, against its decoder.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| lzar::fuzzing::round_trip(input));
