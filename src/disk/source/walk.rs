//! Finds all that lies under the inputs, on several threads.
//!
//! Each thread holds one folder open at a time and reaches it by its path, so neither depth nor
//! width can exhaust the descriptors.

use std::io;
use std::mem::MaybeUninit;
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use rustc_hash::FxHashMap;

use super::gitignore::{Ancestors, RuleReader, Rules};
use super::inputs::Inputs;
use super::listing::{Details, Found, InputId, Listing};
use super::markers::{self, MarkedFolders, Marker};
use super::mount_points::{is_a_disk, mount_point};
use crate::common::error::{Result, describe};
use crate::common::metadata::{Attribute, EntryKind};
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::omission::Omission;
use crate::common::pattern::{Exclusions, Match};
use crate::common::report::ProblemKind;
use crate::common::threads::pool::{lock, with_pool};
use crate::paged::sorter::Sorter;
use crate::platform::names::check_new_name;
use crate::platform::status::{FileId, FileSystem, Status};
use crate::platform::{Folder, ListedKind, Subject, mounts};

/// A thread hands on what it has found in a large folder after so many paths.
const MOST_UNMERGED: usize = 1024;

/// What the walk leaves out.
pub(crate) struct Limits<'a> {
    pub(crate) exclusions: &'a Exclusions,
    /// Patterns for absolute paths, which apply to where a symlink that is followed leads.
    pub(crate) paths: &'a Exclusions,
    pub(crate) gitignore: bool,
    pub(crate) markers: &'a [Marker],
    /// The size above which a regular file is left out.
    pub(crate) max_size: Option<u64>,
    pub(crate) one_file_system: bool,
    /// The archive's own files.
    pub(crate) own_files: Vec<Status>,
}

/// A folder that is yet to be read.
struct PendingFolder {
    found: Found,
    inherited: Inheritance,
}

/// The state that a folder passes on to its subfolders.
#[derive(Clone, Default)]
struct Inheritance {
    rules: Rules,
    /// The folders that lead here, each with the length of its name. Kept only when symlinks are
    /// followed.
    trail: Arc<[(FileId, usize)]>,
}

#[derive(Default)]
struct Queue {
    waiting: Vec<PendingFolder>,
    busy: usize,
    idle: usize,
}

struct Walker<'a> {
    inputs: &'a Inputs,
    limits: &'a Limits<'a>,
    reporter: &'a Reporter,
    /// Folders that are inputs themselves, and so need no second visit from above.
    input_folders: FxHashMap<(&'a [u8], FileId), InputId>,
    rule_reader: RuleReader<'a>,
    /// The devices of archives that are mounted, unless a named input lies in one. Storing such a
    /// mount would bring each old snapshot into the new one.
    mounted_archives: Vec<u64>,
    queue: Mutex<Queue>,
    more: Condvar,
    listing: Mutex<Listing>,
    found: Mutex<Sorter<Found>>,
}

/// What a thread has found in one folder, before that is merged into the listing.
#[derive(Default)]
struct FolderResults {
    found: Vec<Found>,
    folders: Vec<PendingFolder>,
    unseen: Vec<(Box<[u8]>, Omission)>,
}

pub(crate) fn walk(
    inputs: &Inputs,
    limits: &Limits,
    threads: usize,
    reporter: &Reporter,
) -> Result<Listing> {
    let folders =
        inputs.list.iter().zip(0..).filter(|(input, _)| input.status.is(EntryKind::Directory));
    let mut mounted_archives = mounts::archive_devices();
    mounted_archives
        .retain(|device| inputs.named().iter().all(|input| input.status.id.device != *device));
    let walker = Walker {
        mounted_archives,
        inputs,
        limits,
        reporter,
        input_folders: folders
            .map(|(input, id)| ((&input.name[..], input.status.id), InputId(id)))
            .collect(),
        rule_reader: RuleReader::new(reporter),
        queue: Mutex::default(),
        more: Condvar::new(),
        listing: Mutex::default(),
        found: Mutex::default(),
    };
    walker.start();
    with_pool(threads, |pool| {
        let workers: Vec<_> = (0..pool.threads()).map(|_| pool.submit(|| walker.work())).collect();
        workers.into_iter().for_each(|worker| worker.wait());
    });
    reporter.check_cancelled()?;
    let mut listing = std::mem::take(&mut *lock(&walker.listing));
    // Inputs that overlap repeat names. Those that pass through a symlink, or lose a leading `..`,
    // can also clash.
    let yields_to = |found: &Found, kept: &Found| {
        let repeats = found.name == kept.name;
        let clashes = if repeats {
            let are_folders =
                found.status.is(EntryKind::Directory) && kept.status.is(EntryKind::Directory);
            let are_one = || {
                found.status.id == kept.status.id
                    && inputs.is_also_at(found, kept.input, &kept.name)
            };
            !are_folders && !are_one()
        } else {
            !kept.status.is(EntryKind::Directory) && name::is_within(&found.name, &kept.name)
        };
        if clashes {
            let other = name::Escaped(&kept.name);
            reporter.warn(
                ProblemKind::LeftOut,
                &inputs.path_of(found.input, &found.name),
                format_args!("skipped: another input is already stored as {other}"),
            );
        }
        repeats || clashes
    };
    listing.found = std::mem::take(&mut *lock(&walker.found)).into_list(yields_to);
    Ok(listing)
}

impl Walker<'_> {
    fn start(&self) {
        let (mut results, mut ancestors) = (FolderResults::default(), Ancestors::default());
        let (mut ignored_inputs, mut marked) = (Vec::new(), MarkedFolders::default());
        for (input, id) in self.inputs.list.iter().zip((0..).map(InputId)) {
            let name: Box<[u8]> = input.name.as_slice().into();
            let is_folder = input.status.is(EntryKind::Directory);
            let is_listed = id.0 as usize >= self.inputs.named().len();
            let mut is_ignored = || {
                let place = self.inputs.place_of(id, &name);
                self.rule_reader.ignores(&place, is_folder, &mut ancestors)
            };
            let omission = if self.limits.exclusions.covers(&name, is_folder) {
                Some(Omission::Excluded)
            } else if marked.hold(input, self.inputs, self.limits.markers) {
                Some(Omission::Marked)
            } else {
                (self.limits.gitignore && is_listed && is_ignored()).then_some(Omission::Ignored)
            };
            if let Some(omission) = omission {
                results.unseen.push((name, omission));
                continue;
            }
            if is_folder {
                lock(&self.listing).walked.insert(name.clone());
            }
            let mut inherited = Inheritance::default();
            if self.limits.gitignore && is_folder {
                let above =
                    self.rule_reader.above(&self.inputs.place_of(id, &name), &mut ancestors);
                let (rules, is_ignored) = above.for_named_folder();
                inherited.rules = rules;
                ignored_inputs.extend(is_ignored.then_some(&input.path));
            }
            let found = Found { name, input: id, status: input.status, details: None };
            let record = |folder: &Folder, path: &[u8]| {
                self.record(found, folder, path, || inherited, &mut results)
            };
            if let Err(error) = self.inputs.reach(&input.path, record) {
                self.unreadable(input.name.as_slice().into(), &error, &mut results);
            }
        }
        if let Some(path) = ignored_inputs.first() {
            self.reporter.notice(path, "git ignores this folder, but one that is named is stored");
        }
        lock(&self.queue).busy += 1;
        self.merge(&mut results);
    }

    fn work(&self) {
        let mut buffer = vec![MaybeUninit::uninit(); 64 << 10];
        let mut results = FolderResults::default();
        while let Some(folder) = self.next() {
            if self.reporter.check_cancelled().is_ok() {
                self.visit(folder, &mut buffer, &mut results);
            }
            self.merge(&mut results);
        }
    }

    fn next(&self) -> Option<PendingFolder> {
        let mut queue = lock(&self.queue);
        while queue.waiting.is_empty() && queue.busy > 0 {
            queue.idle += 1;
            queue = self.more.wait(queue).unwrap_or_else(PoisonError::into_inner);
            queue.idle -= 1;
        }
        queue.waiting.pop().inspect(|_| queue.busy += 1)
    }

    fn merge(&self, results: &mut FolderResults) {
        let mut queue = lock(&self.queue);
        queue.waiting.append(&mut results.folders);
        queue.busy -= 1;
        if queue.idle > 0 {
            self.more.notify_all();
        }
        drop(queue);
        lock(&self.found).extend(results.found.drain(..));
        lock(&self.listing).unseen.extend(results.unseen.drain(..));
    }

    fn visit(
        &self,
        PendingFolder { mut found, mut inherited }: PendingFolder,
        buffer: &mut [MaybeUninit<u8>],
        results: &mut FolderResults,
    ) {
        let mut details = Details::default();
        let read = || -> io::Result<()> {
            let (folder, status) = self.inputs.open(&found, self.reporter)?;
            found.status = status;
            details.attributes = self.attributes(Subject::Open(&folder), &found.name);
            if self.limits.one_file_system
                && status.id.device != self.inputs.list[found.input.0 as usize].status.id.device
            {
                results.unseen.push((found.name.clone(), mount_point(&folder, &status)));
                return Ok(());
            }
            if is_a_disk(&folder) {
                lock(&self.listing).mount_points.push(found.name.clone());
            }
            let folder = Folder::from(folder);
            if self.limits.gitignore {
                let place = self.inputs.place_of(found.input, &found.name);
                inherited.rules = self.rule_reader.inside(inherited.rules, &folder, &place);
            }
            if self.inputs.dereference {
                let step = (status.id, found.name.len());
                inherited.trail = inherited.trail.iter().copied().chain([step]).collect();
            }
            let markers = markers::found_in(&folder, self.limits.markers);
            if !markers.is_empty() {
                results.unseen.push((found.name.clone(), Omission::Marked));
                for part in &markers {
                    self.child(&found, &folder, (part, ListedKind::Unknown), &inherited, results);
                }
                return Ok(());
            }
            folder.list(buffer, |part, kind| {
                self.child(&found, &folder, (part, kind), &inherited, results)
            })
        };
        match read() {
            Err(error) if self.inputs.has_been_deleted(&found, &error) => {
                self.warn(&found.name, "read", &error)
            }
            Err(error) => self.unreadable(found.name.clone(), &error, results),
            Ok(()) => {}
        }
        found.details = Some(Box::new(details));
        results.found.push(found);
    }

    fn child(
        &self,
        parent: &Found,
        folder: &Folder,
        (part, listed_type): (&[u8], ListedKind),
        inherited: &Inheritance,
        results: &mut FolderResults,
    ) {
        let name: Box<[u8]> = name::join(&parent.name, part).into();
        let matched = self.limits.exclusions.matching(&name);
        // Exclude it without a `stat` if possible, since people exclude mounts that hang.
        if matched.excludes(listed_type == ListedKind::Folder) {
            return results.unseen.push((name, Omission::Excluded));
        }
        let status = match self.inputs.status(folder, part) {
            Ok(status) => status,
            Err(_) if matched == Match::IfFolder && listed_type == ListedKind::Unknown => {
                return results.unseen.push((name, Omission::Excluded));
            }
            // It has been deleted since the folder was listed.
            Err(error)
                if error.kind() == io::ErrorKind::NotFound
                    && self.inputs.file_system(parent) == FileSystem::Native =>
            {
                return self.warn(&name, "read", &error);
            }
            Err(error) => return self.unreadable(name, &error, results),
        };
        let is_folder = status.is(EntryKind::Directory);
        if matched.excludes(is_folder) || self.leads_to_the_excluded(parent.input, &name, is_folder)
        {
            return results.unseen.push((name, Omission::Excluded));
        }
        let found = Found { name, input: parent.input, status, details: None };
        if is_folder && self.is_an_input(&found) {
            return;
        }
        if inherited.rules.leave_out(part, is_folder) {
            return results.unseen.push((found.name, Omission::Ignored));
        }
        if is_folder && self.closes_a_loop(&found, inherited) {
            self.reporter.warn(
                ProblemKind::LeftOut,
                &found.name,
                "skipped: the symlink makes a loop",
            );
            return results.unseen.push((found.name, Omission::Unreadable));
        }
        if let Err(error) = check_new_name(part) {
            self.reporter.notice(
                &found.name,
                format_args!("stored, but it can be restored only on another system: {error}"),
            );
        }
        let inner =
            || Inheritance { rules: inherited.rules.descend(part), trail: inherited.trail.clone() };
        if let Err(error) = self.record(found, folder, part, inner, results) {
            self.unreadable(name::join(&parent.name, part).into(), &error, results);
        }
    }

    /// Whether the real path of `name` is excluded. A pattern that covers the input itself is meant for
    /// a stored name, and is ignored inside that input.
    fn leads_to_the_excluded(&self, input: InputId, name: &[u8], is_folder: bool) -> bool {
        if self.limits.paths.is_empty() {
            return false;
        }
        let Ok(real) = self.inputs.place_of(input, name).canonicalize() else { return false };
        let own = || self.inputs.real_path(&self.inputs.list[input.0 as usize]);
        self.limits.paths.covers(&name::of_path(&real), is_folder)
            && own().is_none_or(|own| {
                !self.limits.paths.covers(&name::of_path(&own), true) || !real.starts_with(own)
            })
    }

    fn is_an_input(&self, folder: &Found) -> bool {
        let input = self.input_folders.get(&(&folder.name, folder.status.id)).copied();
        input.is_some_and(|input| self.inputs.is_also_at(folder, input, &folder.name))
    }

    fn closes_a_loop(&self, folder: &Found, inherited: &Inheritance) -> bool {
        inherited.trail.iter().any(|&(id, length)| {
            id == folder.status.id
                && self.inputs.is_also_at(folder, folder.input, &folder.name[..length])
        })
    }

    fn is_the_archive(&self, found: &Found) -> bool {
        self.mounted_archives.contains(&found.status.id.device)
            || self.limits.own_files.iter().any(|own| {
                own.id == found.status.id
                    && (own.is_same_file(&found.status)
                        || self.inputs.file_system(found) == FileSystem::Native)
            })
    }

    /// Adds what is at `path` in `folder` to the results. `inherited` is only called for a folder.
    fn record(
        &self,
        mut found: Found,
        folder: &Folder,
        path: &[u8],
        inherited: impl FnOnce() -> Inheritance,
        results: &mut FolderResults,
    ) -> io::Result<()> {
        if results.found.len() >= MOST_UNMERGED {
            lock(&self.found).extend(results.found.drain(..));
        }
        match found.status.kind {
            None => self.reporter.notice(&found.name, "socket skipped"),
            _ if self.is_the_archive(&found) => {
                results.unseen.push((found.name, Omission::Archive))
            }
            Some(EntryKind::File)
                if self.limits.max_size.is_some_and(|max| found.status.size > max) =>
            {
                results.unseen.push((found.name, Omission::Oversized))
            }
            Some(EntryKind::File) => results.found.push(found),
            Some(EntryKind::Directory) => {
                results.folders.push(PendingFolder { found, inherited: inherited() })
            }
            Some(kind) => {
                let mut details = Details {
                    attributes: self.attributes(Subject::Named(folder, path), &found.name),
                    ..Details::default()
                };
                if kind == EntryKind::Symlink {
                    details.target = folder.read_symlink(path)?.into();
                    if self.inputs.dereference {
                        let cause = folder
                            .status(path, true)
                            .map_or_else(|error| describe(&error), |_| "it changed".into());
                        lock(&self.listing).broken_links.push((found.name.clone(), cause));
                        results.unseen.push((found.name.clone(), Omission::Unreadable));
                    }
                }
                found.details = Some(Box::new(details));
                results.found.push(found);
            }
        }
        Ok(())
    }

    fn attributes(&self, subject: Subject, name: &[u8]) -> Option<Box<[Attribute]>> {
        let warn = |error: &io::Error| self.warn(name, "read the extended attributes", error);
        subject.attributes().inspect_err(warn).ok()
    }

    fn unreadable(&self, name: Box<[u8]>, error: &io::Error, results: &mut FolderResults) {
        self.warn(&name, "read", error);
        results.unseen.push((name, Omission::Unreadable));
    }

    fn warn(&self, name: &[u8], action: &str, error: &io::Error) {
        let cause = describe(error);
        self.reporter.warn(ProblemKind::Unreadable, name, format_args!("cannot {action}: {cause}"));
    }
}
