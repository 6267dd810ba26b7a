//! Storing bytes only once: the chunker, the index of chunks, and deltas.

pub(crate) mod chunker;
pub(crate) mod delta;
pub(crate) mod index;
pub(crate) mod placer;
pub(crate) mod rechunk;
