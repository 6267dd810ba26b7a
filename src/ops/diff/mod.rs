//! `diff`: how the disk, or another snapshot, differs from a snapshot.

pub(crate) mod difference;
mod disk;
mod snapshots;

pub(crate) use self::disk::with_disk;
pub(crate) use self::snapshots::between;
