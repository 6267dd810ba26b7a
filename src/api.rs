//! The public face of the operations.

use std::ffi::OsStr;
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::archive::reader::Reader;
use crate::archive::tree::Tree;
use crate::common::monitor::Task;
use crate::common::name::{self, Escaped};
use crate::format::entry::Content;
use crate::ops::session::Mode;
use crate::ops::{create, extract, verify};
use crate::{
    Entry, EntryReader, Error, ExtractOptions, Problem, Report, Result, Selection, Settings,
    Timestamp, WriteOptions,
};

/// Writes a new archive of `paths`. It takes its name only once it is complete and synced.
pub fn create(
    archive: impl AsRef<Path>,
    paths: impl IntoIterator<Item = impl AsRef<Path>>,
    options: &WriteOptions,
    settings: &Settings,
) -> Result<Report> {
    create::back_up(archive.as_ref(), Mode::Create, &owned(paths), None, options, settings)
}

/// Appends a snapshot: the previous one, plus what is new or changed under `paths`. A missing
/// archive is created.
pub fn add(
    archive: impl AsRef<Path>,
    paths: impl IntoIterator<Item = impl AsRef<Path>>,
    options: &WriteOptions,
    settings: &Settings,
) -> Result<Report> {
    create::back_up(archive.as_ref(), Mode::Add, &owned(paths), None, options, settings)
}

fn owned(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Vec<PathBuf> {
    paths.into_iter().map(|path| path.as_ref().to_owned()).collect()
}

/// An archive, open for reading.
pub struct Archive {
    pub(crate) reader: Reader,
    pub(crate) settings: Settings,
}

impl Archive {
    /// Opens the archive at `path`, or on standard input if that is `-`. A damaged archive opens
    /// too; [`Snapshot::problems`] and each [`Report`] then say so.
    pub fn open(path: impl AsRef<Path>, settings: &Settings) -> Result<Self> {
        let reader = Reader::open(path.as_ref(), &settings.password)?;
        let task = Task::new(&settings.monitor);
        task.problems(settings.doubt_encryption(&reader).as_slice());
        settings.refuse_cautions(path.as_ref(), &task)?;
        Ok(Self { reader, settings: settings.clone() })
    }

    /// A task whose report starts out with the cautions of opening.
    pub(crate) fn task(&self) -> Task {
        let task = Task::new(&self.settings.monitor);
        self.settings
            .doubt_encryption(&self.reader)
            .into_iter()
            .for_each(|caution| task.recall(caution));
        task
    }

    /// The numbers of the snapshots, oldest first.
    pub fn snapshots(&self) -> Vec<u64> {
        self.reader.snapshots(&mut Vec::new()).iter().map(|snapshot| snapshot.number.0).collect()
    }

    /// Lists the snapshot with this number, or the newest. No file content is read.
    pub fn snapshot(&self, number: Option<u64>) -> Result<Snapshot<'_>> {
        let mut tree = Tree::load(&self.reader, self.reader.find(number)?.as_ref());
        self.reader.source.check_supported()?;
        tree.problems.splice(..0, self.reader.problems());
        if !tree.problems.is_empty() {
            tree.problems.extend(self.reader.source.medium.doubt());
        }
        Ok(Snapshot { archive: self, tree })
    }

    /// Checks every byte of the file and the CRC32 of every entry, in all snapshots.
    pub fn verify(&self) -> Result<Report> {
        let task = self.task();
        Ok(task.finish(verify::verify(&self.reader, &self.settings, &task)?.figures))
    }
}

impl fmt::Debug for Archive {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Archive").field(&self.reader.source.medium.path).finish()
    }
}

/// The tree that an archive held at one time.
pub struct Snapshot<'a> {
    pub(crate) archive: &'a Archive,
    pub(crate) tree: Tree,
}

impl<'a> Snapshot<'a> {
    /// Its number; None if the archive is so damaged that no snapshot can be made out.
    pub fn number(&self) -> Option<u64> {
        self.tree.number.map(|number| number.0)
    }

    /// Its entries, each folder followed by what it holds.
    pub fn entries(&self) -> &[Entry] {
        &self.tree.entries[usize::from(self.tree.get(b"").is_some())..]
    }

    /// Some of its entries, in the same order.
    pub fn select(&self, selection: &Selection) -> Result<Vec<&Entry>> {
        let mut entries = selection.apply(&self.tree)?;
        entries.retain(|entry| !entry.name.is_empty());
        Ok(entries)
    }

    /// The damage that listing it met. If there is any, entries may be missing.
    pub fn problems(&self) -> &[Problem] {
        &self.tree.problems
    }

    /// Restores entries into the folder `target`, which is made if it is missing.
    pub fn extract(&self, target: impl AsRef<Path>, options: &ExtractOptions) -> Result<Report> {
        let task = self.task_for(&options.selection)?;
        let figures = extract::extract(
            &self.archive.reader.source,
            &self.tree,
            target.as_ref(),
            options,
            &self.archive.settings,
            &task,
        )?;
        Ok(task.finish(Report { snapshot: self.number(), ..figures }))
    }

    /// Opens a regular file for reading and seeking.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<EntryReader<'a>> {
        let path = path.as_ref().as_os_str().as_bytes();
        let entry = self
            .tree
            .get(&name::normalize(path).0)
            .ok_or_else(|| Error::NoSuchEntry { name: path.to_vec() })?;
        let file = entry
            .file()
            .ok_or_else(|| Error::Usage(format!("{}: not a regular file", Escaped(path))))?;
        Ok(EntryReader::new(&self.archive.reader.source, file))
    }

    /// A task that starts out with the problems of listing.
    pub(crate) fn task(&self) -> Task {
        let task = self.archive.task();
        task.problems(self.problems());
        task
    }

    /// As [`Self::task`], and with the cautions about `selection` passed.
    pub(crate) fn task_for(&self, selection: &Selection) -> Result<Task> {
        let (task, Archive { reader, settings }) = (self.task(), self.archive);
        selection.check_patterns(&self.tree, &task)?;
        settings.refuse_cautions(&reader.source.medium.path, &task).map(|()| task)
    }
}

impl fmt::Debug for Snapshot<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_tuple("Snapshot").field(&self.number()).finish()
    }
}

impl Entry {
    /// Its name: a relative path without `.` or `..`.
    pub fn path(&self) -> &Path {
        Path::new(OsStr::from_bytes(&self.name))
    }

    /// Its permission, setuid, setgid and sticky bits.
    pub fn mode(&self) -> u32 {
        self.metadata.mode.into()
    }

    /// The id of its user.
    pub fn uid(&self) -> u32 {
        self.metadata.owner.uid
    }

    /// The id of its group.
    pub fn gid(&self) -> u32 {
        self.metadata.owner.gid
    }

    /// When it was last modified.
    pub fn modified(&self) -> Timestamp {
        self.metadata.modified
    }

    /// The CRC-32 of a regular file's content, as zlib computes it.
    pub fn crc32(&self) -> Option<u32> {
        self.file().map(|file| file.crc.0)
    }

    /// Where a symlink points.
    pub fn link_target(&self) -> Option<&Path> {
        match &self.content {
            Content::Symlink(target) => Some(Path::new(OsStr::from_bytes(target))),
            _ => None,
        }
    }
}
