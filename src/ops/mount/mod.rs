//! `mount`: an archive as a read-only file system, with `latest/` and `snapshots/N/`.

mod nodes;
mod read_ahead;
mod served;
mod views;

pub(crate) use self::served::ServedArchive;
