//! The golden archives in `testdata/`, with what is expected of them.

use std::fs;
use std::path::{Path, PathBuf};

use super::listing::{self, Listing};

pub struct Invalid {
    pub path: PathBuf,
    pub exit_code: i32,
    pub message: String,
}

pub fn valid() -> Vec<(PathBuf, Listing)> {
    ["valid", "valid-2"].into_iter().flat_map(archives_in).map(with_contents).collect()
}

/// Those of `format-1/` that end with a complete snapshot.
pub fn sound_histories() -> Vec<(PathBuf, Listing)> {
    let archives = archives_in("format-1").into_iter();
    archives.filter(|path| !path.ends_with("unfinished-last.lza")).map(with_contents).collect()
}

pub fn invalid() -> Vec<Invalid> {
    let mut rows = Vec::from_iter(["invalid", "invalid-2"].into_iter().flat_map(invalid_in));
    // It has frames of format 1, and its version is no longer a newer one.
    let row = rows.iter_mut().find(|row| row.path.ends_with("header-version-2.lza")).unwrap();
    (row.exit_code, row.message) = (3, "damaged".to_owned());
    rows
}

/// Copies a file or a folder of volumes.
pub fn copy(from: &Path, to: &Path) {
    if from.is_dir() {
        fs::create_dir(to).unwrap();
        for child in fs::read_dir(from).unwrap().map(|child| child.unwrap()) {
            copy(&child.path(), &to.join(child.file_name()));
        }
    } else {
        fs::write(to, fs::read(from).unwrap()).unwrap();
    }
}

fn with_contents(path: PathBuf) -> (PathBuf, Listing) {
    let contents = listing::parse(&fs::read_to_string(path.with_extension("txt")).unwrap());
    (path, contents)
}

fn invalid_in(folder_name: &str) -> Vec<Invalid> {
    let table = fs::read_to_string(path(folder_name).join("expected.txt")).unwrap();
    let row = |line: &str| {
        let [name, exit_code, message] = line.splitn(3, ' ').collect::<Vec<_>>()[..] else {
            panic!("{line} lacks a field")
        };
        Invalid {
            path: path(folder_name).join(name),
            exit_code: exit_code.parse().unwrap(),
            message: message.to_owned(),
        }
    };
    let rows: Vec<Invalid> = table.lines().map(row).collect();
    assert!(
        rows.iter().map(|row| &row.path).eq(&archives_in(folder_name)),
        "expected.txt names each archive, in order"
    );
    rows
}

pub fn path(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("testdata").join(name)
}

fn archives_in(name: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(path(name)).unwrap().map(|child| child.unwrap().path());
    let mut archives: Vec<PathBuf> =
        paths.filter(|path| path.extension() == Some("lza".as_ref())).collect();
    archives.sort();
    assert!(!archives.is_empty());
    archives
}
