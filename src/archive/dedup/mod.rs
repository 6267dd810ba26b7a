//! Storing bytes only once: the chunker, the index of chunks, and deltas.

pub(crate) mod chunker;
pub(crate) mod delta;
pub(crate) mod earlier;
pub(crate) mod index;
pub(crate) mod indexer;
pub(crate) mod placer;
mod places;
pub(crate) mod rechunk;
mod sources;
