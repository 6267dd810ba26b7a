//! Reading the content of files, in order or at an offset.

pub(crate) mod at_offset;
pub(crate) mod block_cache;
pub(crate) mod block_parts;
pub(crate) mod check;
pub(crate) mod entry_reader;
pub(crate) mod files;
pub(crate) mod schedule;
pub(crate) mod sequential;
