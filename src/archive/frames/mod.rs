//! Finding, checking, decoding and prefetching the frames of an archive.

pub(crate) mod fault;
mod prefetch;
pub(crate) mod raw;
pub(crate) mod scan;
pub(crate) mod snapshot_ends;
pub(crate) mod unpacker;
