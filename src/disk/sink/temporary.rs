//! A file in the archive's folder that is removed unless it takes a name.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use rustix::fs::{Mode, OFlags};

use super::{Sink, calls};
use crate::disk::cleanup::Undo;

pub(crate) struct TemporaryFile {
    pub(crate) file: File,
    name: Option<(PathBuf, Undo)>,
    end: u64,
}

impl TemporaryFile {
    /// Under a random name, with `mode` less the umask.
    pub(super) fn named(beside: &Path, mode: u32) -> io::Result<Self> {
        let open = |name: &Path| {
            OpenOptions::new().read(true).write(true).create_new(true).mode(mode).open(name)
        };
        let mut builder = tempfile::Builder::new();
        builder.prefix(".lzar-").suffix(".tmp").disable_cleanup(true);
        let (file, name) = builder.make_in(folder_of(beside), open)?.into_parts();
        let (name, doomed) = (name.to_path_buf(), name.to_path_buf());
        let undo = Undo::new(move || drop(fs::remove_file(doomed)));
        Ok(Self { file, name: Some((name, undo)), end: 0 })
    }

    /// For scratch data. It has no name where the file system can make such a file. Elsewhere it
    /// keeps one while in use, since network file systems may lose a file that is removed while open.
    pub(crate) fn scratch(beside: &Path) -> io::Result<Self> {
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        match rustix::fs::open(folder_of(beside), flags, Mode::from_raw_mode(0o600)) {
            Ok(file) => Ok(Self::nameless(file.into())),
            Err(_) => Self::named(beside, 0o600),
        }
    }

    pub(crate) fn nameless(file: File) -> Self {
        Self { file, name: None, end: 0 }
    }

    /// Fails with `AlreadyExists` if `path` is taken, unless `replace` is set.
    pub(super) fn rename(self, path: &Path, replace: bool) -> io::Result<()> {
        let (name, undo) = self.name.ok_or(io::ErrorKind::NotFound)?;
        calls::rename(&name, path, replace)?;
        undo.dismiss();
        Ok(())
    }
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

impl Sink for TemporaryFile {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        calls::write_at(&self.file, bytes, self.end)?;
        self.end += bytes.len() as u64;
        Ok(())
    }

    /// Nothing in the file counts before it takes a name, and it is synced for that.
    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        calls::read_at(&self.file, buffer, offset)
    }
}
