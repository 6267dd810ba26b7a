//! The snapshots of an archive: their commits and trees, and choosing entries from them.

pub(crate) mod coverage;
pub(crate) mod extent_lists;
pub(crate) mod history;
mod numbered;
pub(crate) mod reader;
pub(crate) mod register;
pub(crate) mod replay;
pub(crate) mod selection;
pub(crate) mod snapshot;
pub(crate) mod tree;
pub(crate) mod used_bytes;
