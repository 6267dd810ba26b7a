//! The tar import.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| lzar::fuzzing::tar(input));
