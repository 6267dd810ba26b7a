//! An archiver for backups: fast, small, and careful with every byte.
//!
//! [`create`] writes an archive and [`add`] appends a snapshot to it. [`Archive`] reads one.
//! [`codec`] has the codecs on slices. The library prints nothing: what stops an operation is an
//! [`Error`], and what it can go on past is a [`Problem`] in its [`Report`].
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
// The operations that only the command line offers are private, and so unused without it.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

#[cfg(not(any(target_os = "linux", target_os = "android")))]
compile_error!("lzar's disk layer is written for Linux");

mod api;
mod archive;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
pub mod codec;
mod common;
mod disk;
mod format;
#[cfg(any(fuzzing, test))]
#[doc(hidden)]
pub mod fuzzing;
mod ops;

pub use api::{Archive, Snapshot, add, create};
pub use archive::select::Selection;
pub use common::error::{Error, Result};
pub use common::metadata::{EntryKind, Timestamp};
pub use common::monitor::{Monitor, Progress};
pub use common::password::Password;
pub use common::report::{Problem, Report, Severity};
pub use format::entry::Entry;
pub use ops::entry_reader::EntryReader;
pub use ops::extract::{Existing, ExtractOptions};
pub use ops::options::{Settings, WriteOptions};
