//! A file in the archive's folder that is removed unless it takes a name.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::common::error::{Context, Result};
use crate::disk::cleanup::Undo;
use crate::format::header::{self, Header};
use crate::platform;
use crate::store::calls;
use crate::store::interface::Sink;

pub(super) const PREFIX: &str = ".lzar-";
const SUFFIX: &str = ".tmp";

pub(crate) struct TemporaryFile {
    pub(crate) file: File,
    name: Option<(PathBuf, Undo)>,
    pub(super) end: u64,
}

impl TemporaryFile {
    /// Creates it under a random name, with `mode` less the umask.
    pub(super) fn named(beside: &Path, mode: u32) -> io::Result<Self> {
        Self::with_prefix(PREFIX, beside, mode)
    }

    /// The same for one that is to replace `archive`, whose lock is held. Its name says so to the next holder.
    pub(super) fn successor(archive: &Path, mode: u32) -> io::Result<Self> {
        Self::with_prefix(&prefix_for(archive), archive, mode)
    }

    fn with_prefix(prefix: &str, beside: &Path, mode: u32) -> io::Result<Self> {
        let open = |name: &Path| platform::file::create_new(name, mode);
        let mut builder = tempfile::Builder::new();
        builder.prefix(prefix).suffix(SUFFIX).disable_cleanup(true);
        let (file, name) = builder.make_in(folder_of(beside), open)?.into_parts();
        let (name, to_remove) = (name.to_path_buf(), name.to_path_buf());
        let undo = Undo::new(move || drop(platform::file::remove(&to_remove)));
        Ok(Self { file, name: Some((name, undo)), end: 0 })
    }

    /// Creates a file for scratch data as large as the archive at `beside`. It goes into the archive's
    /// folder, which is known to suit that size. Without `beside`, it goes into the system's temporary
    /// folder.
    ///
    /// It has no name where the file system can make such a file. Elsewhere it keeps one while in
    /// use, since network file systems may lose a file that is removed while open.
    #[cfg(feature = "foreign")]
    pub(crate) fn scratch(beside: Option<&Path>) -> Result<Self> {
        let nameless = |file| Self { file, name: None, end: 0 };
        let Some(beside) = beside else { return spool().map(nameless) };
        let created = platform::file::create_nameless(folder_of(beside)).map(nameless);
        created.or_else(|_| Self::named(beside, 0o600)).context("create", beside)
    }

    /// Fails with `AlreadyExists` if `path` is taken, unless `replace` is set.
    pub(super) fn rename(&mut self, path: &Path, replace: bool) -> io::Result<()> {
        let (name, _) = self.name.as_ref().ok_or(io::ErrorKind::NotFound)?;
        calls::rename(name, path, replace)?;
        self.name.take().into_iter().for_each(|(_, undo)| undo.dismiss());
        Ok(())
    }
}

/// A temporary file in the system's folder for them. It has no name, and so cannot be left behind.
pub(crate) fn spool() -> Result<File> {
    tempfile::tempfile().context("create a temporary file", std::env::temp_dir())
}

pub(crate) fn is_temporary_name(part: &[u8]) -> bool {
    part.starts_with(PREFIX.as_bytes()) && part.ends_with(SUFFIX.as_bytes())
}

/// How the names of the files start that belong to this archive alone.
pub(super) fn prefix_for(archive: &Path) -> String {
    let hash = blake3::hash(archive.file_name().unwrap_or_default().as_encoded_bytes());
    format!("{PREFIX}{}", &hash.to_hex()[..16])
}

/// Removes what killed writers have left of new versions of `archive`. The caller must hold its lock.
pub(super) fn remove_successors(archive: &Path) {
    let prefix = prefix_for(archive);
    for child in fs::read_dir(folder_of(archive)).into_iter().flatten().flatten() {
        if child
            .file_name()
            .to_str()
            .is_some_and(|it| it.starts_with(&prefix) && it.ends_with(SUFFIX))
        {
            let _ = platform::file::remove(&child.path());
        }
    }
}

/// A temporary file next to `beside` that begins like an archive, as a killed writer leaves one.
pub(super) fn leftover(beside: &Path) -> Option<PathBuf> {
    let is_an_archive = |path: &PathBuf| {
        let mut start = [0; header::LENGTH];
        path.is_file()
            && File::open(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && Header::decode(&start).is_ok()
    };
    let children = fs::read_dir(folder_of(beside)).into_iter().flatten().flatten();
    let temporaries =
        children.filter(|child| is_temporary_name(child.file_name().as_encoded_bytes()));
    temporaries.map(|child| child.path()).find(is_an_archive)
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

    /// Does nothing, since the file is synced just before it is renamed, and is not used before that.
    fn sync(&mut self) -> io::Result<()> {
        Ok(())
    }

    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        calls::read_at(&self.file, buffer, offset)
    }
}
