//! The `lzmix` decoder.
#![no_main]

use libfuzzer_sys::{fuzz_mutator, fuzz_target, fuzzer_mutate};

const CODECS: &[&str] = &["lzmix"];

fuzz_target!(|input: &[u8]| {
    lzar::fuzzing::decoder(CODECS, input);
});

fuzz_mutator!(|buffer: &mut [u8], size: usize, max_size: usize, seed: u32| {
    lzar::fuzzing::mutate_stream(CODECS, buffer, size, max_size, seed, fuzzer_mutate)
});
