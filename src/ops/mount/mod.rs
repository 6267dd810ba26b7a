//! `mount`: an archive as a read-only file system, with `latest/` and `snapshots/N/`.

mod blocks;
mod content;
mod nodes;
mod served;
mod views;

pub(crate) use self::served::ServedArchive;
