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
    let expected =
        |path: &Path| listing::parse(&fs::read_to_string(path.with_extension("txt")).unwrap());
    archives_in("valid").into_iter().map(|path| (path.clone(), expected(&path))).collect()
}

pub fn invalid() -> Vec<Invalid> {
    let table = fs::read_to_string(folder("invalid").join("expected.txt")).unwrap();
    let row = |line: &str| {
        let [name, exit_code, message] = line.splitn(3, ' ').collect::<Vec<_>>()[..] else {
            panic!("{line} lacks a field")
        };
        Invalid {
            path: folder("invalid").join(name),
            exit_code: exit_code.parse().unwrap(),
            message: message.to_owned(),
        }
    };
    let rows: Vec<Invalid> = table.lines().map(row).collect();
    assert!(
        rows.iter().map(|row| &row.path).eq(&archives_in("invalid")),
        "expected.txt names each archive, in order"
    );
    rows
}

fn folder(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("testdata").join(name)
}

fn archives_in(name: &str) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder(name)).unwrap().map(|child| child.unwrap().path());
    let mut archives: Vec<PathBuf> =
        paths.filter(|path| path.extension() == Some("lza".as_ref())).collect();
    archives.sort();
    assert!(!archives.is_empty());
    archives
}
