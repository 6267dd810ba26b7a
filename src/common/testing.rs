//! Seeded data for unit tests.

use std::cell::Cell;

thread_local! {
    /// If set, this thread's keys and nonces follow from it, so that a failure can be played again.
    pub(crate) static KEY_SEED: Cell<Option<u64>> = const { Cell::new(None) };
}

/// Says whether [`KEY_SEED`] is set, and so has filled `bytes`.
pub(crate) fn fill_if_seeded(bytes: &mut [u8]) -> bool {
    let Some(seed) = KEY_SEED.get() else { return false };
    KEY_SEED.set(Some(seed + 1));
    bytes.copy_from_slice(&noise(seed, bytes.len()));
    true
}

/// Incompressible bytes that depend on `seed` alone.
pub(crate) fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    let mut hasher = blake3::Hasher::new();
    hasher.update(&seed.to_le_bytes()).finalize_xof().fill(&mut bytes);
    bytes
}

/// A property-test configuration that runs the same cases every time.
pub(crate) fn seeded(cases: u32) -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        cases,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}
