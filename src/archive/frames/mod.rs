//! Finding, checking, decoding and prefetching the frames of an archive.

pub(crate) mod bytes;
pub(crate) mod fault;
pub(crate) mod identify;
pub(crate) mod key_frames;
pub(crate) mod passed;
#[cfg(feature = "foreign")]
pub(crate) mod piped;
mod prefetch;
pub(crate) mod raw;
pub(crate) mod scan;
pub(crate) mod stored;
pub(crate) mod unpacker;
