//! The `lzsplit` decoder, and the filters.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| lzar::fuzzing::decoder(&["lzsplit"], input));
