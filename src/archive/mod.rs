//! Reading and writing archives: snapshots, deduplication, deltas, the block pipeline, sealing and parity.

pub(crate) mod crypto;
pub(crate) mod dedup;
pub(crate) mod frames;
pub(crate) mod packs;
pub(crate) mod read;
pub(crate) mod recovery;
pub(crate) mod snapshots;
pub(crate) mod v1;
pub(crate) mod write;
