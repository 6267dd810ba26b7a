//! Finds all that lies under the inputs, on several threads.
//!
//! Each thread holds one folder open at a time and reaches it by its path, so neither depth nor
//! width can exhaust the descriptors.

use std::ffi::OsStr;
use std::io;
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::ffi::OsStrExt;
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use rustc_hash::FxHashSet;
use rustix::fs::{self, OFlags, RawDir};

use super::attributes::Holder;
use super::gitignore::Rules;
use super::inputs::{InputId, Inputs};
use super::status::{FileId, Status};
use crate::common::error::{Result, describe};
use crate::common::metadata::{Attribute, EntryKind};
use crate::common::monitor::Task;
use crate::common::name;
use crate::common::pattern::Exclusions;
use crate::common::pool::{lock, with_pool};

/// What the walk leaves out.
#[derive(Default)]
pub(crate) struct Limits {
    pub(crate) exclusions: Exclusions,
    pub(crate) gitignore: bool,
    pub(crate) one_file_system: bool,
    /// The archive's own files.
    pub(crate) own_files: Vec<Status>,
}

pub(crate) struct Found {
    pub(crate) name: Box<[u8]>,
    pub(crate) input: InputId,
    pub(crate) status: Status,
    /// Absent for regular files, whose attributes are read with their content.
    pub(crate) details: Option<Box<Details>>,
}

#[derive(Default)]
pub(crate) struct Details {
    pub(crate) attributes: Box<[Attribute]>,
    pub(crate) target: Box<[u8]>,
}

#[derive(Default)]
pub(crate) struct Listing {
    /// In the order of [`name::compare`], each name once.
    pub(crate) found: Vec<Found>,
    /// Names at and below which there may be more than was found: unreadable or left out.
    pub(crate) unseen: FxHashSet<Box<[u8]>>,
}

impl Listing {
    /// Whether the walk would have found `name`, had it been there.
    pub(crate) fn has_seen(&self, name: &[u8]) -> bool {
        !self.unseen.contains(&[][..])
            && !name::lineage(name).any(|name| self.unseen.contains(name))
    }

    pub(crate) fn get(&self, name: &[u8]) -> Option<&Found> {
        self.found
            .binary_search_by(|found| name::compare(&found.name, name))
            .ok()
            .map(|index| &self.found[index])
    }
}

/// A folder that is yet to be read.
struct Folder {
    found: Found,
    rules: Rules,
    /// The folders that lead here, kept only when symlinks are followed.
    trail: Arc<[FileId]>,
}

#[derive(Default)]
struct Queue {
    waiting: Vec<Folder>,
    busy: usize,
    idle: usize,
}

struct Walker<'a> {
    inputs: &'a Inputs,
    limits: &'a Limits,
    task: &'a Task,
    /// Folders that are inputs themselves, and so need no second visit from above.
    input_folders: FxHashSet<(&'a [u8], FileId)>,
    queue: Mutex<Queue>,
    more: Condvar,
    listing: Mutex<Listing>,
}

/// What one folder yields.
#[derive(Default)]
struct Harvest {
    found: Vec<Found>,
    folders: Vec<Folder>,
    unseen: Vec<Box<[u8]>>,
}

pub(crate) fn walk(
    inputs: &Inputs,
    limits: &Limits,
    threads: usize,
    task: &Task,
) -> Result<Listing> {
    let folders = inputs.list.iter().filter(|input| input.status.is(EntryKind::Directory));
    let walker = Walker {
        inputs,
        limits,
        task,
        input_folders: folders.map(|input| (&input.name[..], input.status.id)).collect(),
        queue: Mutex::default(),
        more: Condvar::new(),
        listing: Mutex::default(),
    };
    walker.start();
    with_pool(threads, |pool| {
        let workers: Vec<_> = (0..pool.threads()).map(|_| pool.submit(|| walker.work())).collect();
        workers.into_iter().for_each(|worker| worker.wait());
    });
    task.check_cancelled()?;
    let mut listing = std::mem::take(&mut *lock(&walker.listing));
    listing.found.sort_unstable_by(|left, right| {
        name::compare(&left.name, &right.name).then(left.input.cmp(&right.input))
    });
    // Inputs that overlap repeat names. Those that pass through a symlink, or lose a leading `..`,
    // can also clash.
    listing.found.dedup_by(|found, kept| {
        let repeats = found.name == kept.name;
        let clashes = if repeats {
            found.status.id != kept.status.id
                && !(found.status.is(EntryKind::Directory) && kept.status.is(EntryKind::Directory))
        } else {
            !kept.status.is(EntryKind::Directory) && name::is_within(&found.name, &kept.name)
        };
        if clashes {
            let other = name::Escaped(&kept.name);
            task.warn(
                &inputs.path_of(found.input, &found.name),
                format_args!("skipped: another input is already stored as {other}"),
            );
        }
        repeats || clashes
    });
    Ok(listing)
}

impl Walker<'_> {
    fn start(&self) {
        let mut harvest = Harvest::default();
        for (input, id) in self.inputs.list.iter().zip(0..) {
            let name: Box<[u8]> = input.name.as_slice().into();
            if self.limits.exclusions.covers(&name) {
                harvest.unseen.push(name);
                continue;
            }
            let rules = if self.limits.gitignore && input.status.is(EntryKind::Directory) {
                Rules::above(&self.inputs.base_path.join(OsStr::from_bytes(&input.path)), &name)
            } else {
                Rules::default()
            };
            let found = Found { name, input: InputId(id), status: input.status, details: None };
            let admit = |folder: BorrowedFd, path: &[u8]| {
                self.admit(found, folder, path, (&rules, &Arc::default()), &mut harvest)
            };
            if let Err(error) = self.inputs.reach(&input.path, admit) {
                self.unreadable(input.name.as_slice().into(), &error, &mut harvest);
            }
        }
        lock(&self.queue).busy += 1;
        self.gather(&mut harvest);
    }

    fn work(&self) {
        let mut buffer = vec![MaybeUninit::uninit(); 64 << 10];
        let mut harvest = Harvest::default();
        while let Some(folder) = self.next() {
            if self.task.check_cancelled().is_ok() {
                self.visit(folder, &mut buffer, &mut harvest);
            }
            self.gather(&mut harvest);
        }
    }

    fn next(&self) -> Option<Folder> {
        let mut queue = lock(&self.queue);
        while queue.waiting.is_empty() && queue.busy > 0 {
            queue.idle += 1;
            queue = self.more.wait(queue).unwrap_or_else(PoisonError::into_inner);
            queue.idle -= 1;
        }
        queue.waiting.pop().inspect(|_| queue.busy += 1)
    }

    fn gather(&self, harvest: &mut Harvest) {
        let mut queue = lock(&self.queue);
        queue.waiting.append(&mut harvest.folders);
        queue.busy -= 1;
        if queue.idle > 0 {
            self.more.notify_all();
        }
        drop(queue);
        let mut listing = lock(&self.listing);
        listing.found.append(&mut harvest.found);
        listing.unseen.extend(harvest.unseen.drain(..));
        harvest.found.shrink_to(1024);
    }

    fn visit(
        &self,
        Folder { mut found, rules, trail }: Folder,
        buffer: &mut [MaybeUninit<u8>],
        harvest: &mut Harvest,
    ) {
        let mut details = Details::default();
        let mut read = || -> io::Result<()> {
            let (folder, status) =
                self.inputs.open(found.input, &found.name, found.status.id, OFlags::DIRECTORY)?;
            found.status = status;
            details.attributes = self.attributes(Holder::Open(folder.as_fd()), &found.name);
            if self.limits.one_file_system
                && found.status.id.device
                    != self.inputs.list[found.input.0 as usize].status.id.device
            {
                harvest.unseen.push(found.name.clone());
                return Ok(());
            }
            let rules = if self.limits.gitignore {
                rules.inside(folder.as_fd(), &found.name)
            } else {
                Rules::default()
            };
            let trail = if self.inputs.dereference {
                trail.iter().copied().chain([found.status.id]).collect()
            } else {
                trail.clone()
            };
            let mut children = RawDir::new(&folder, &mut *buffer);
            while let Some(child) = children.next() {
                let child = child?;
                let part = child.file_name().to_bytes();
                if part != b"." && part != b".." {
                    self.child(&found, folder.as_fd(), part, (&rules, &trail), harvest);
                }
            }
            Ok(())
        };
        if let Err(error) = read() {
            self.unreadable(found.name.clone(), &error, harvest);
        }
        found.details = Some(Box::new(details));
        harvest.found.push(found);
    }

    fn child(
        &self,
        parent: &Found,
        folder: BorrowedFd,
        part: &[u8],
        context: (&Rules, &Arc<[FileId]>),
        harvest: &mut Harvest,
    ) {
        let name: Box<[u8]> = name::join(&parent.name, part).into();
        if self.limits.exclusions.matches(&name) {
            return harvest.unseen.push(name);
        }
        let status = match self.inputs.status(folder, part) {
            Ok(status) => status,
            Err(error) => return self.unreadable(name, &error, harvest),
        };
        let is_folder = status.is(EntryKind::Directory);
        if is_folder && self.input_folders.contains(&(&name, status.id)) {
            return;
        }
        if context.0.ignore(&name, is_folder) {
            return harvest.unseen.push(name);
        }
        let found = Found { name, input: parent.input, status, details: None };
        if let Err(error) = self.admit(found, folder, part, context, harvest) {
            self.unreadable(name::join(&parent.name, part).into(), &error, harvest);
        }
    }

    /// Takes in what lies at `path` in `folder`.
    fn admit(
        &self,
        mut found: Found,
        folder: BorrowedFd,
        path: &[u8],
        (rules, trail): (&Rules, &Arc<[FileId]>),
        harvest: &mut Harvest,
    ) -> io::Result<()> {
        match found.status.kind {
            None => self.task.notice(&found.name, "socket skipped"),
            _ if self.limits.own_files.iter().any(|own| own.is_same_file(&found.status)) => {
                harvest.unseen.push(found.name)
            }
            Some(EntryKind::File) => harvest.found.push(found),
            Some(EntryKind::Directory) if trail.contains(&found.status.id) => {
                self.task.warn(&found.name, "skipped: the symlink makes a loop");
                harvest.unseen.push(found.name);
            }
            Some(EntryKind::Directory) => {
                harvest.folders.push(Folder { found, rules: rules.clone(), trail: trail.clone() })
            }
            Some(kind) => {
                let mut details = Details {
                    attributes: self.attributes(Holder::Named(folder, path), &found.name),
                    ..Details::default()
                };
                if kind == EntryKind::Symlink {
                    details.target = fs::readlinkat(folder, path, Vec::new())?.into_bytes().into();
                    if self.inputs.dereference {
                        self.task.warn(
                            &found.name,
                            "the symlink dangles or makes a loop, so it is stored as a link",
                        );
                    }
                }
                found.details = Some(Box::new(details));
                harvest.found.push(found);
            }
        }
        Ok(())
    }

    fn attributes(&self, holder: Holder, name: &[u8]) -> Box<[Attribute]> {
        let warn = |error: &io::Error| {
            self.task.warn(
                name,
                format_args!("cannot read the extended attributes: {}", describe(error)),
            )
        };
        holder.read().inspect_err(warn).unwrap_or_default()
    }

    fn unreadable(&self, name: Box<[u8]>, error: &io::Error, harvest: &mut Harvest) {
        self.task.warn(&name, format_args!("cannot read: {}", describe(error)));
        harvest.unseen.push(name);
    }
}
