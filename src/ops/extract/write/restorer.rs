//! Gives restored entries their metadata and their final names, and reports the outcome of each.

use std::fs::File;
use std::io;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use super::syncing::sync_file;
use crate::archive::frames::fault::Fault;
use crate::common::error::{Context, Error, Result, describe};
use crate::common::metadata::{Device, EntryKind};
use crate::common::name::Escaped;
use crate::common::report::{ProblemKind, Report, Severity};
use crate::disk::access;
use crate::disk::cleanup::Undo;
use crate::disk::restore::apply::Applier;
use crate::disk::restore::target::{Cursor, Replaces, TargetFolder, Temporary};
use crate::format::entry::Content;
use crate::ops::extract::plan::links::ItemId;
use crate::ops::extract::plan::present::{self, DIFFERS, SAME_NAME};
use crate::ops::extract::plan::{Action, At, Finish, Item};
use crate::ops::extract::request::Request;
use crate::paged::list::Held;
use crate::platform::errors::is_fault_of_the_disk;
use crate::platform::file::close;
use crate::platform::{Subject, os_str};

/// Why one entry was not restored.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    #[error(transparent)]
    Disk(#[from] io::Error),
    #[error(transparent)]
    Archive(#[from] Fault),
    #[error("{DIFFERS}")]
    Differs,
    /// The whole extraction must end.
    #[error(transparent)]
    Stopped(#[from] Error),
}

pub(crate) struct Restorer<'a> {
    pub(crate) request: Request<'a>,
    applier: &'a Applier,
    /// For each item, whether it is in place.
    restored: Vec<AtomicBool>,
    entries: AtomicU64,
    bytes: AtomicU64,
}

impl<'a> Restorer<'a> {
    pub(crate) fn new(request: Request<'a>, applier: &'a Applier) -> Self {
        let (restored, entries, bytes) = Default::default();
        Self { request, applier, restored, entries, bytes }
    }

    /// Begins a batch of so many items.
    pub(crate) fn expect(&mut self, items: usize) {
        self.restored = std::iter::repeat_with(AtomicBool::default).take(items).collect();
    }

    pub(crate) fn is_restored(&self, id: ItemId) -> bool {
        self.restored[id.0 as usize].load(Relaxed)
    }

    pub(crate) fn figures(&self) -> Report {
        Report {
            entries: self.entries.load(Relaxed),
            bytes: self.bytes.load(Relaxed),
            ..Report::default()
        }
    }

    /// Makes an item under a temporary name with `make`, which returns it if it is a regular file.
    pub(crate) fn create(
        &self,
        item: &Item,
        cursor: &mut Cursor,
        make: impl FnOnce(&TargetFolder, &Temporary) -> Result<Option<File>, Failure>,
    ) -> Result<(), Failure> {
        let (folder, part) = cursor.parent_of(item.name)?;
        let temporary = self.request.target.temporary();
        // After a signal, the process may be ended before a long write can clean up after itself.
        let undo = (item.entry.size() > 1 << 20)
            .then(|| self.request.target.remove_later(item.name, &temporary));
        let made = make(&folder, &temporary)
            .and_then(|file| Ok(self.publish(item, file, &folder, &temporary, part)?));
        undo.into_iter().for_each(Undo::dismiss);
        made.inspect_err(|_| folder.discard(&temporary))
    }

    pub(crate) fn publish(
        &self,
        item: &Item,
        file: Option<File>,
        folder: &TargetFolder,
        temporary: &Temporary,
        part: &[u8],
    ) -> io::Result<()> {
        match file {
            Some(file) => self.complete(item, &file).and_then(|()| close(file))?,
            None => {
                let subject = Subject::Named(folder, temporary.as_bytes());
                self.applier.apply(subject, item.name, item.entry.kind(), &item.metadata());
            }
        }
        folder.publish(temporary, part, item.replaces())
    }

    /// Gives a regular file its metadata, and syncs it if that is wanted.
    pub(crate) fn complete(&self, item: &Item, file: &File) -> io::Result<()> {
        self.applier.apply(Subject::Open(file), item.name, EntryKind::File, &item.metadata());
        if self.request.options.fsync { sync_file(file, item.replaces()) } else { Ok(()) }
    }

    /// Whether [`Self::complete`] has nothing to do for a file that has `given`.
    #[cfg(feature = "foreign")]
    pub(crate) fn is_complete_with(
        &self,
        item: &Item,
        given: crate::disk::restore::apply::PlainMetadata,
    ) -> bool {
        !self.request.options.fsync && self.applier.plain(&item.metadata()) == Some(given)
    }

    /// Makes a symlink, FIFO or device.
    pub(crate) fn create_special(&self, item: &Item, cursor: &mut Cursor) -> Result<(), Failure> {
        self.create(item, cursor, |folder, temporary| {
            match &item.entry.content {
                Content::Symlink(target) => folder.create_symlink(temporary.as_bytes(), target),
                Content::CharacterDevice(device) | Content::BlockDevice(device) => {
                    folder.create_node(temporary.as_bytes(), item.entry.kind(), *device)
                }
                _ => folder.create_node(temporary.as_bytes(), EntryKind::Fifo, Device::default()),
            }?;
            Ok(None)
        })
    }

    /// Records how an item fared. A fault of the whole disk ends the extraction.
    pub(crate) fn conclude(
        &self,
        id: Option<ItemId>,
        item: &Item,
        outcome: Result<(), Failure>,
    ) -> Result<()> {
        match outcome {
            Ok(()) => {
                id.into_iter().for_each(|id| self.restored[id.0 as usize].store(true, Relaxed));
                self.count(item.name, item.entry.size());
                if let Action::Compare(comparison) = item.action {
                    present::report_metadata(comparison, item.name, self.request.reporter);
                }
            }
            Err(Failure::Archive(fault)) => {
                self.request.reporter.damage(item.name, format_args!("not restored: {fault}"))
            }
            Err(Failure::Stopped(error)) => return Err(error),
            Err(Failure::Differs) => {
                present::warn_that_it_differs(item.name, self.request.reporter)
            }
            Err(Failure::Disk(error)) if is_fault_of_the_disk(&error) => {
                return Err(error).context("write", os_str(item.name));
            }
            Err(Failure::Disk(error)) => {
                let cause = describe(&error);
                let (kind, message) = match item.action {
                    _ if error.kind() == io::ErrorKind::AlreadyExists => {
                        (ProblemKind::NotRestored, format!("skipped: {SAME_NAME}"))
                    }
                    Action::Compare(_) => {
                        (ProblemKind::Kept, format!("kept, but it cannot be compared: {cause}"))
                    }
                    Action::Create(_) => {
                        (ProblemKind::NotRestored, format!("cannot create: {cause}"))
                    }
                };
                self.request.reporter.warn(kind, item.name, message);
            }
        }
        Ok(())
    }

    fn count(&self, name: &[u8], size: u64) {
        self.entries.fetch_add(u64::from(!name.is_empty()), Relaxed);
        self.bytes.fetch_add(size, Relaxed);
        self.request.reporter.entry(name);
    }

    /// Makes a new file a name of one that was there and has proved equal. If that fails, the copy stays.
    pub(crate) fn relink(&self, relinks: &[(ItemId, ItemId)], items: &[Item]) {
        let mut cursor = self.request.target.cursor();
        let restored = |id: ItemId| self.is_restored(id).then(|| items[id.0 as usize]);
        for (new, present) in
            relinks.iter().filter_map(|(new, present)| restored(*new).zip(restored(*present)))
        {
            let action = Action::Create(Replaces::Anything);
            let _ = self.link(&Item { action, ..new }, &present, &mut cursor);
        }
    }

    pub(crate) fn link_all(&self, links: &[(Item, ItemId)], items: &[Item]) -> Result<()> {
        let mut cursor = self.request.target.cursor();
        for (item, id) in links {
            self.request.reporter.check_cancelled()?;
            let leader = &items[id.0 as usize];
            if self.is_restored(*id) {
                self.conclude(None, item, self.link(item, leader, &mut cursor))?;
            } else {
                let other = Escaped(leader.name);
                let message = format!("not restored, since its other name {other} was not");
                self.request.reporter.warn(ProblemKind::NotRestored, item.name, message);
            }
        }
        Ok(())
    }

    /// A target that cannot link gets a copy.
    fn link(&self, item: &Item, leader: &Item, cursor: &mut Cursor) -> Result<(), Failure> {
        let ((source, source_part), (folder, part)) =
            (cursor.parent_of(leader.name)?, cursor.parent_of(item.name)?);
        let temporary = self.request.target.temporary();
        let linked = folder.create_link(temporary.as_bytes(), &source, source_part);
        if self.applier.note("hard links", item.name, Severity::Warning, linked) {
            let published = folder.publish(&temporary, part, item.replaces());
            // A rename between two names of one inode succeeds and leaves both.
            if published.is_err() || item.replaces() != Replaces::Nothing {
                folder.discard(&temporary);
            }
            return Ok(published?);
        }
        if item.entry.kind() != EntryKind::File {
            return self.create_special(item, cursor);
        }
        self.create(item, cursor, |folder, temporary| {
            let mut copy = folder.create_file(temporary.as_bytes())?;
            io::copy(&mut source.open(source_part)?, &mut copy)?;
            Ok(Some(copy))
        })
    }

    /// They must come deepest first, since a folder's mode may close the way to those below it.
    pub(crate) fn finish_folders(&self, folders: impl Iterator<Item = Held<At<Finish>>>) {
        let mut cursor = self.request.target.cursor();
        for folder in folders {
            let At(name, finish) = &*folder;
            let result = cursor.parent_of(name).and_then(|(parent, part)| match finish {
                Finish::Kept { mode, chosen } => {
                    let subject = Subject::Named(&parent, part);
                    mode.map_or(Ok(()), |mode| subject.set_mode(mode))?;
                    chosen.as_ref().map_or(Ok(()), |entry| {
                        self.count(name, 0);
                        subject.set_modified(entry.metadata.modified)
                    })
                }
                Finish::Metadata { entry, withheld, is_chosen, was_there } => {
                    let (folder, metadata) =
                        (parent.open(part)?, access::without(&entry.metadata, *withheld));
                    if *was_there {
                        self.applier.remove_extra_attributes(&folder, name, &metadata);
                    }
                    let subject = Subject::Open(&folder);
                    self.applier.apply(subject, name, EntryKind::Directory, &metadata);
                    if *is_chosen {
                        self.count(name, 0);
                    }
                    Ok(())
                }
            });
            self.applier.note("folders' metadata", name, Severity::Warning, result);
        }
    }
}
