//! The `.gitignore` files in force in a folder.

use std::ffi::OsStr;
use std::fs::File;
use std::io::Read;
use std::os::fd::BorrowedFd;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;

use ignore::gitignore::{Gitignore, GitignoreBuilder};
use rustix::fs::{self, Mode, OFlags};

use crate::common::name;

const MAX_FILE_LENGTH: u64 = 16 << 20;

/// The rules of one file, then those of the folders above it.
#[derive(Clone, Default)]
pub(super) struct Rules(Option<Arc<Layer>>);

struct Layer {
    patterns: Gitignore,
    /// A stored name becomes relative to the file's folder by losing `skip` bytes and gaining `prefix`.
    skip: usize,
    prefix: Vec<u8>,
    outer: Rules,
}

impl Rules {
    /// The rules from above an input that lies inside a Git repository.
    pub(super) fn above(path: &Path, name: &[u8]) -> Self {
        let Ok(path) = path.canonicalize() else {
            return Self::default();
        };
        let depth = path.ancestors().position(|folder| folder.join(".git").exists()).unwrap_or(0);
        let folders: Vec<&Path> = path.ancestors().skip(1).take(depth).collect();
        folders.into_iter().rev().fold(Self::default(), |rules, folder| {
            let prefix = path.strip_prefix(folder).unwrap_or(&path).as_os_str().as_bytes();
            rules.with_file(fs::CWD, &folder.join(".gitignore"), name.len(), prefix)
        })
    }

    /// The rules inside the open folder that is stored as `name`.
    pub(super) fn inside(&self, folder: BorrowedFd, name: &[u8]) -> Self {
        self.with_file(folder, Path::new(".gitignore"), name.len(), &[])
    }

    /// A file or line that cannot be read excludes nothing, which errs on the side of keeping data.
    fn with_file(&self, folder: BorrowedFd, path: &Path, skip: usize, prefix: &[u8]) -> Self {
        let read = || {
            let flags = OFlags::RDONLY | OFlags::NOFOLLOW | OFlags::NONBLOCK | OFlags::CLOEXEC;
            let file = File::from(fs::openat(folder, path, flags, Mode::empty()).ok()?);
            let mut bytes = Vec::new();
            file.take(MAX_FILE_LENGTH).read_to_end(&mut bytes).ok()?;
            let mut builder = GitignoreBuilder::new(".");
            for line in String::from_utf8_lossy(&bytes).trim_start_matches('\u{feff}').lines() {
                let _ = builder.add_line(None, line);
            }
            builder.build().ok()
        };
        match read() {
            Some(patterns) => Self(Some(Arc::new(Layer {
                patterns,
                skip,
                prefix: prefix.to_vec(),
                outer: self.clone(),
            }))),
            None => self.clone(),
        }
    }

    pub(super) fn ignore(&self, name: &[u8], is_folder: bool) -> bool {
        let mut layers = std::iter::successors(self.0.as_deref(), |layer| layer.outer.0.as_deref());
        let verdict = layers.find_map(|layer| {
            let below = &name[layer.skip..];
            let relative = name::join(&layer.prefix, below.strip_prefix(b"/").unwrap_or(below));
            let found = layer.patterns.matched(OsStr::from_bytes(&relative), is_folder);
            (!found.is_none()).then(|| found.is_ignore())
        });
        verdict.unwrap_or(false)
    }
}
