//! The `lzmix` decoder.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| lzar::fuzzing::decoder(&["lzmix"], input));
