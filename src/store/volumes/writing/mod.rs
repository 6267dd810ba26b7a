//! Writing to a folder of volumes, one writer at a time.

mod dead_files;
pub(super) mod file_ops;
mod presence;
mod sender;
pub(super) mod takeover;
mod tenure;
pub(super) mod write;
