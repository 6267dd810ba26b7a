//! `diff`: how the disk, or another snapshot, differs from a snapshot.

pub(crate) mod change;
mod disk;
pub(crate) mod log;
mod snapshots;

pub(crate) use self::disk::with_disk;
pub(crate) use self::snapshots::between;
