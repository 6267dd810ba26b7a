//! An archiver for backups: fast, small, and careful with every byte.
//!
//! The command line is a client of this API and of nothing else, so all that it does can be done here.
//!
//! | To | Use |
//! |---|---|
//! | Write a snapshot | [`create`], [`add`], [`add_with_stream`], [`delete`] |
//! | Look at an archive | [`Archive`], with [`info`](Archive::info), [`log`](Archive::log), [`find`](Archive::find) and [`verify`](Archive::verify) |
//! | Read a snapshot | [`Snapshot`], with [`entries`](Snapshot::entries), [`extract`](Snapshot::extract), [`open`](Snapshot::open) and [`diff_with_disk`](Snapshot::diff_with_disk) |
//! | See first what would happen | [`preview_create`], [`preview_add`], [`Snapshot::preview_extract`] |
//! | Drop old snapshots | [`prune`] |
//! | Rewrite an archive | [`delete_from_all`], [`change_password`], [`upgrade`], [`repair`] |
//! | Keep a second copy | [`copy`] |
//! | Read, import and export tar, zip and 7z | `AnyArchive`, `import` and `Snapshot::export`, with the Cargo feature `foreign` |
//! | List, test or extract a pipe as it arrives | `AnyArchive::open_for`, with the Cargo feature `foreign` |
//! | Browse it with other programs | `Archive::mount`, with the Cargo feature `mount` |
//! | Compress slices | [`codec`] |
//!
//! An archive is named by a path. That may be a file or a folder of volumes, and with the Cargo feature
//! `remote` a URL that starts with `s3://`, `sftp://`, `http://` or `https://`.
//!
//! The library prints nothing. What stops an operation is an [`Error`], and what it can go on past is
//! a [`Problem`] in its [`Report`], so check [`Report::is_complete`] as well as the `Result`. Options
//! start from their `Default` and are set field by field, since later releases add more.
//!
//! The lists of a large tree lie in temporary files. If the system fails to read one of those back, the operation takes
//! back what is unfinished and unwinds, with an [`Error`] as the payload for [`std::panic::catch_unwind`].
//!
//! ```
//! use std::io::{Read, Seek, SeekFrom};
//!
//! use lzar::{Archive, ExtractOptions, Settings, WriteOptions};
//!
//! # let scratch = tempfile::tempdir()?;
//! # let home = scratch.path();
//! std::fs::create_dir(home.join("notes"))?;
//! std::fs::write(home.join("notes/today.txt"), "hello, world")?;
//!
//! let settings = Settings::default();
//! let mut options = WriteOptions::default();
//! options.directory = Some(home.into());
//! let backup = home.join("backup.lza");
//! assert!(lzar::create(&backup, ["notes"], &options, &settings)?.is_complete());
//!
//! std::fs::write(home.join("notes/later.txt"), "more")?;
//! assert_eq!(lzar::add(&backup, ["notes"], &options, &settings)?.snapshot, Some(2));
//!
//! let archive = Archive::open(&backup, &settings)?;
//! assert!(archive.verify()?.is_complete());
//! let first = archive.snapshot(Some(1))?;
//! let names: Vec<_> = first.entries().iter().map(|entry| entry.path()).collect();
//! assert_eq!(names, ["notes", "notes/today.txt"]);
//!
//! let mut file = first.open("notes/today.txt")?;
//! file.seek(SeekFrom::Start(7))?;
//! let mut word = String::new();
//! file.read_to_string(&mut word)?;
//! assert_eq!(word, "world");
//!
//! let report = first.extract(home.join("restored"), &ExtractOptions::default())?;
//! assert_eq!((report.entries, report.problems), (2, vec![]));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Another thread can watch an operation and stop it:
//!
//! ```
//! # let scratch = tempfile::tempdir()?;
//! # let backup = scratch.path().join("backup.lza");
//! let settings = lzar::Settings::default();
//! let monitor = settings.monitor.clone();
//! std::thread::spawn(move || {
//!     println!("{} bytes so far", monitor.progress().done);
//!     monitor.cancel();
//! })
//! .join()
//! .unwrap();
//! let result = lzar::create(&backup, ["."], &Default::default(), &settings);
//! assert!(matches!(result, Err(lzar::Error::Cancelled)) && !backup.exists());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![deny(unsafe_code)]
#![warn(missing_docs)]

mod api;
mod archive;
mod common;
mod disk;
#[cfg(feature = "foreign")]
mod foreign;
mod format;
#[cfg(all(any(fuzzing, test), feature = "foreign"))]
#[doc(hidden)]
pub mod fuzzing;
mod ops;
mod paged;
mod platform;
#[cfg(test)]
mod simulation;
mod store;

pub use api::archive::Archive;
pub use api::backup::{
    add, add_with_stream, create, delete, delete_from_all, preview_add, preview_create,
};
#[cfg(feature = "foreign")]
pub use api::foreign::{ExportOptions, import};
#[cfg(feature = "foreign")]
pub use api::foreign_archive::{AnyArchive, ForeignArchive, ForeignListing, Task};
pub use api::maintenance::{
    add_key, change_password, copy, list_keys, prune, remove_key, repair, upgrade,
};
#[cfg(feature = "mount")]
pub use api::mount::{Mount, MountOptions};
pub use api::snapshot::{Snapshot, SnapshotQuery};
pub use api::trial::{CodecTrial, RoundTrip, memory_per_thread};
pub use api::{process, text};
pub use archive::read::entry_reader::EntryReader;
pub use archive::snapshots::selection::Selection;
pub use common::error::{
    Error, FileType, InvalidOption, KeyFault, PatternFault, Refusal, Result, Unsupported,
};
pub use common::metadata::{Device, EntryKind, Timestamp};
pub use common::monitor::{Listener, Monitor, Progress};
pub use common::omission::{Omission, OmittedPath};
pub use common::password::identity::{Identity, Recipient};
pub use common::password::{Password, Purpose};
pub use common::report::{Problem, ProblemKind, Remedy, Report, Severity};
pub use format::entry::Entry;
pub use lzar_codec as codec;
pub use ops::backup::stream::{Sources, Stream};
pub use ops::extract::{Existing, ExtractOptions};
pub use ops::history::copy::{Copied, CopyOptions};
pub use ops::history::keys::{KeyChange, KeyInfo, KeyList, NewKey};
pub use ops::history::prune::Pruned;
pub use ops::history::prune::retention::{Age, KeepRule, PruneOptions, Verdict};
pub use ops::history::upgrade::Upgraded;
pub use ops::inspect::diff::change::{Aspect, Change, ChangeKind, Changes};
pub use ops::inspect::diff::log::{Log, LogEvent};
pub use ops::inspect::info::{CodecUse, Info, SnapshotInfo};
pub use ops::options::{Settings, WriteOptions};
pub use ops::repair::{RepairOptions, Repaired};
pub use store::holds_volumes;
