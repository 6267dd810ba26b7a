//! The operations on all snapshots of an archive: `prune`, `copy`, `upgrade`, `passwd` and erasing.

mod compaction;
pub(crate) mod copy;
pub(crate) mod erase;
pub(crate) mod keys;
pub(crate) mod password;
pub(crate) mod protect;
pub(crate) mod prune;
pub(crate) mod replace;
pub(crate) mod rewrite;
pub(crate) mod upgrade;
