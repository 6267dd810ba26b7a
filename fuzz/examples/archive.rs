//! The archive reader.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| lzar::fuzzing::archive(input));
