//! Finds the extra files: those that lie in the restored folders although the snapshot lacks them.

use std::io;
use std::path::Path;

use rustc_hash::FxHashSet;

use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::unpacker::Unpacker;
use crate::common::error::{Result, describe};
use crate::common::metadata::EntryKind;
use crate::common::name;
use crate::common::omission::Omission;
use crate::common::pattern::Exclusions;
use crate::common::report::ProblemKind;
use crate::disk::restore::target::TargetFolder;
use crate::format::coverage::Coverage;
use crate::ops::extract::options::Existing;
use crate::ops::extract::request::{Named, Request};
use crate::ops::inspect::content_check::SpanChecksums;
use crate::paged::list::Cursor;
use crate::paged::packing::Pageable;
use crate::platform::errors::is_symlink_refused;
use crate::platform::status::Status;
use crate::platform::{Folder, bytes_of, os_str};

fn status_of_link(path: &Path) -> Option<Status> {
    let folder = Folder::open(&Path::new(".").join(path.parent()?)).ok()?;
    folder.status(bytes_of(path.file_name()?), false).ok()
}

pub(crate) struct ExtraSearch<'a> {
    request: Request<'a>,
    unpacker: &'a Unpacker,
    coverage: &'a Coverage,
    exclusions: Exclusions,
    /// What has been stripped from the names. Patterns are written for the names as stored.
    prefixes: FxHashSet<Vec<u8>>,
    /// The archive, and the files that the caller wants to keep.
    protected: Vec<Status>,
    /// Whether all chosen entries can be restored. It is checked once the first extra file is found.
    is_intact: Option<bool>,
    /// The last folder that has been searched, with all below it.
    searched: Option<Vec<u8>>,
    /// The folders that are yet to be looked into.
    waiting: Vec<Vec<u8>>,
    found: Vec<(Vec<u8>, Status)>,
    /// What must stay, and the folders above it.
    spared: FxHashSet<Vec<u8>>,
}

impl<'a> ExtraSearch<'a> {
    pub(crate) fn new(
        request: &Request<'a>,
        unpacker: &'a Unpacker,
        coverage: &'a Coverage,
    ) -> Result<Self> {
        let Request { entries, options, .. } = *request;
        let prefixes = entries.iter().map(|named| named.entry.name[..named.stripped].to_vec());
        let spared =
            options.spare.iter().flat_map(|it| [Status::of_path(it).ok(), status_of_link(it)]);
        Ok(Self {
            request: *request,
            unpacker,
            coverage,
            exclusions: Exclusions::new(&options.selection.exclude)?,
            prefixes: prefixes.chain([Vec::new()]).collect(),
            protected: spared.flatten().chain(unpacker.raw.bytes.files()).collect(),
            is_intact: None,
            searched: None,
            waiting: Vec::new(),
            found: Vec::new(),
            spared: FxHashSet::default(),
        })
    }

    /// The extra files at any depth in a chosen folder, in order, unless the last call has covered it.
    pub(super) fn below(&mut self, folder: &[u8]) -> Result<Vec<(Vec<u8>, Status)>> {
        if self.searched.as_ref().is_some_and(|last| name::is_within(folder, last)) {
            return Ok(Vec::new());
        }
        (self.searched, self.waiting) = (Some(folder.into()), vec![folder.into()]);
        while let Some(name) = self.waiting.pop() {
            self.request.reporter.check_cancelled()?;
            if let Err(error) = self.look_into(&name)
                && !matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory)
                && !is_symlink_refused(&error)
            {
                let message = format!("cannot look for what to remove: {}", describe(&error));
                self.request.reporter.warn(ProblemKind::Kept, &name, message);
                self.spare(&name);
            }
        }
        let mut found = std::mem::take(&mut self.found);
        found.retain(|(name, _)| !self.spared.contains(name));
        found.sort_unstable_by(|left, right| name::compare(&left.0, &right.0));
        if !found.is_empty() && self.is_intact.is_none() {
            self.is_intact = Some(self.check_entries()?);
        }
        // An extra file may be the last good copy of a damaged entry.
        Ok(if self.is_intact == Some(true) { found } else { Vec::new() })
    }

    fn check_entries(&self) -> Result<bool> {
        let Request { tree, entries, settings, reporter, .. } = self.request;
        let entries = || entries.iter().map(|named| named.entry.clone());
        if tree.is_whole() {
            let checked = SpanChecksums::of_entries(self.unpacker, entries(), settings, reporter)?;
            if entries().all(|entry| checked.entry(&entry).is_ok()) {
                return Ok(true);
            }
        }
        let message = "nothing is removed from the target, since the snapshot is damaged";
        reporter.problem(self.unpacker.raw.damage(message));
        Ok(false)
    }

    fn look_into(&mut self, name: &[u8]) -> io::Result<()> {
        if self.spares_a_mount(name, &self.request.target.folder(name::split(name).0)?)? {
            return Ok(());
        }
        let folder = self.request.target.folder(name)?;
        let parts: FxHashSet<_> = folder.names()?;
        if parts.iter().any(|part| self.unpacker.raw.bytes.has_volume(part)) {
            self.spare(name);
            return Ok(());
        }
        let aliases = self.aliases(name, &folder, &parts);
        // In the order of the entries, so that each of their pages is unpacked once.
        let mut parts = Vec::from_iter(parts);
        parts.sort_unstable();
        for part in &parts {
            let Some(status) = folder.occupant(part)? else { continue };
            let (name, is_folder) = (name::join(name, part), status.is(EntryKind::Directory));
            let (own, below) = self.entries_at(&name);
            let is_alias = || aliases.iter().any(|alias| alias.is_unchanged_since(&status));
            if !below.is_empty() {
                self.waiting.extend(is_folder.then_some(name));
            } else if status.kind.is_none()
                || self.is_protected(part, &status)
                || is_alias()
                || self.is_excluded(&name, is_folder)
            {
                // No snapshot can hold a socket, so its absence says nothing.
                self.spare(&name);
            } else if let Some(reason) = self.omission_of(&name) {
                if own.is_none() && matches!(reason, Omission::Deleted | Omission::Unnamed) {
                    let message = format!("not removed, since {reason}");
                    self.request.reporter.warn(ProblemKind::Kept, &name, message);
                }
                self.waiting
                    .extend((is_folder && own == Some(EntryKind::Directory)).then(|| name.clone()));
                self.spare(&name);
            } else {
                // A folder that has the name of a file is emptied only if the file may replace it.
                let is_entered = is_folder
                    && (self.request.options.existing == Existing::Overwrite
                        || own.is_none_or(|kind| kind == EntryKind::Directory));
                self.waiting.extend(is_entered.then(|| name.clone()));
                self.found.extend(own.is_none().then_some((name, status)));
            }
        }
        Ok(())
    }

    /// An archive that is read from a server may lie in the target all the same, as on a share.
    fn is_protected(&self, part: &[u8], found: &Status) -> bool {
        let RawArchive { path, end, .. } = &self.unpacker.raw;
        (self.unpacker.raw.is_remote() && found.size == end.0 && path.ends_with(os_str(part)))
            || self.protected.iter().any(|own| own.id == found.id || own.is_unchanged_since(found))
    }

    /// The entry for `name` if there is one, and those below it.
    fn entries_at(&self, name: &[u8]) -> (Option<EntryKind>, Cursor<'a, Named>) {
        let entries = self.request.entries;
        (entries.get(name).map(|named| named.entry.kind()), entries.below(name))
    }

    /// The files that an entry's name opens although they are spelt differently, as on a case-insensitive
    /// file system.
    fn aliases(
        &self,
        name: &[u8],
        folder: &TargetFolder,
        parts: &FxHashSet<Vec<u8>>,
    ) -> Vec<Status> {
        let (mut below, mut aliases) = (self.entries_at(name).1, Vec::new());
        while let Some(first) = below.next() {
            let first = first.name();
            let child =
                name::ancestors(first).find(|each| name::split(each).0 == name).unwrap_or(first);
            let part = name::split(child).1;
            aliases.extend((!parts.contains(part)).then(|| folder.occupant(part).ok()?).flatten());
            below.skip_within(child);
        }
        aliases
    }

    /// Spares a folder if it is a mount point of which the snapshot has nothing.
    fn spares_a_mount(&mut self, name: &[u8], parent: &TargetFolder) -> io::Result<bool> {
        let part = if name.is_empty() { b"." } else { name::split(name).1 };
        let is_foreign = self.entries_at(name).1.is_empty() && parent.is_mount_point(part)?;
        if is_foreign {
            self.request
                .reporter
                .notice(name, "nothing is removed from the file system that is mounted here");
            self.spare(name);
        }
        Ok(is_foreign)
    }

    fn is_excluded(&self, name: &[u8], is_folder: bool) -> bool {
        !self.exclusions.is_empty()
            && self
                .prefixes
                .iter()
                .any(|prefix| self.exclusions.covers(&[prefix, name].concat(), is_folder))
    }

    /// Why the backup may have seen `name` and not stored it. The disk may then have the only copy.
    fn omission_of(&self, name: &[u8]) -> Option<Omission> {
        let omission = |prefix: &Vec<u8>| {
            let stored = [prefix, name].concat();
            let mut above = self.coverage.above(&stored);
            let found = above
                .find(|it| it.reason != Omission::Deleted || *it.name == *name::split(&stored).0);
            found.map(|found| found.reason)
        };
        self.prefixes
            .iter()
            .filter(|_| !self.coverage.omitted.is_empty())
            .filter_map(omission)
            .min()
    }

    fn spare(&mut self, name: &[u8]) {
        self.spared.extend(name::ancestors(name).map(<[u8]>::to_vec));
    }
}
