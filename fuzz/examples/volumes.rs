//! Reading, repairing, copying and pruning a folder of volumes.
#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    lzar::fuzzing::volumes(input);
});
