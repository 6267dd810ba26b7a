//! Reading, repairing, copying and pruning an archive in one file.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    lzar::fuzzing::archive(input);
});
