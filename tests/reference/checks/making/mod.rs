//! Makes the golden archives of format 2, and checks them as they are made.
//!
//! With `LZAR_WRITE_GOLDENS` set, these tests also put into `testdata/` those that it lacks.

mod additions;
mod crafted;
#[cfg(target_os = "linux")]
mod histories;
mod invalid;
pub mod sample;
pub mod writer;

use std::fs;
use std::path::{Path, PathBuf};

use super::listing::{self, Listing};
use super::{testdata, view};
use crate::volumes::Folder;

pub enum Stored {
    File(Vec<u8>),
    Folder(Folder),
}

impl Stored {
    /// Replaces what is there.
    pub fn write(&self, path: &Path) {
        remove(path);
        match self {
            Self::File(bytes) => fs::write(path, bytes).unwrap(),
            Self::Folder(files) => {
                fs::create_dir(path).unwrap();
                files.iter().for_each(|(name, bytes)| fs::write(path.join(name), bytes).unwrap());
            }
        }
    }
}

fn check_and_keep_valid(archive: &Path, expected: &Listing) {
    assert_eq!(&view::listing(&view::read_well_written(archive)), expected, "{archive:?}");
    if let Some(kept) = keep(archive, "valid-2") {
        fs::write(kept.with_extension("txt"), listing::print(expected)).unwrap();
    }
}

/// Returns the path in `testdata/`, if the archive was put there.
fn keep(archive: &Path, folder: &str) -> Option<PathBuf> {
    std::env::var_os("LZAR_WRITE_GOLDENS")?;
    let kept = testdata::path(folder).join(archive.file_name().unwrap());
    if kept.exists() {
        return None;
    }
    testdata::copy(archive, &kept);
    Some(kept)
}

fn remove(path: &Path) {
    if path.is_dir() {
        fs::remove_dir_all(path).unwrap();
    } else if path.exists() {
        fs::remove_file(path).unwrap();
    }
}
