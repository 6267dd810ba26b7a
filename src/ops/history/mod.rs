//! The operations on all snapshots of an archive: `prune`, `copy`, `passwd` and erasing.

pub(crate) mod copy;
pub(crate) mod erase;
pub(crate) mod password;
pub(crate) mod prune;
pub(crate) mod replace;
pub(crate) mod retention;
pub(crate) mod rewrite;
