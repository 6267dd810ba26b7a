//! Seeded data for unit tests.

use std::cell::Cell;

thread_local! {
    /// If set, this thread's keys and nonces follow from it, so that a failure can be played again.
    pub(crate) static KEY_SEED: Cell<Option<u64>> = const { Cell::new(None) };
    /// As on a machine whose clock is far ahead.
    pub(crate) static TAKES_ALL_CLAIMS_FOR_EXPIRED: Cell<bool> = const { Cell::new(false) };
    pub(crate) static MISTAKE: Cell<Option<Mistake>> = const { Cell::new(None) };
}

/// A bug that a test can switch on, to show that the simulation would find it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mistake {
    /// Packs are removed once their frames have moved, but before the ledger has retired them.
    RemovingTooEarly,
    LeaningOnBlankedBytes,
}

impl Mistake {
    pub(crate) fn is_made(self) -> bool {
        MISTAKE.get() == Some(self)
    }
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
