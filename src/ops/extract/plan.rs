//! Makes the folders, and decides for each other entry whether to create, compare or leave it.

use std::cell::OnceCell;
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Existing, ExtractOptions};
use crate::common::error::{Context, Result, describe};
use crate::common::metadata::{EntryKind, LinkGroup, Metadata};
use crate::common::monitor::Task;
use crate::common::name::{self, Escaped};
use crate::disk::apply::Applier;
use crate::disk::status::{FileId, Status};
use crate::disk::target::{Cursor, Folder, Target, is_fault_of_the_disk};
use crate::format::entry::{Content, Entry};

pub(super) const DIFFERS: &str =
    "kept, since it differs from the archived one; --overwrite replaces it";
pub(super) const SAME_NAME: &str =
    "something else has a name that this file system treats as the same";

#[derive(Clone, Copy)]
pub(super) enum Action {
    Create {
        replaces: Option<FileId>,
    },
    /// A regular file of the right size is there.
    Compare,
}

#[derive(Clone, Copy)]
pub(super) struct Item<'a> {
    /// Under the target.
    pub(super) name: &'a [u8],
    pub(super) entry: &'a Entry,
    pub(super) action: Action,
}

/// An index into [`Plan::items`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct ItemId(pub(super) u32);

/// What a folder needs at the end.
pub(super) enum Finish<'a> {
    Metadata(&'a Entry),
    /// It was opened up, and has no entry to take a mode from.
    Mode(u16),
}

#[derive(Default)]
pub(super) struct Plan<'a> {
    pub(super) items: Vec<Item<'a>>,
    /// Further names, each with the item that has the content.
    pub(super) links: Vec<(Item<'a>, ItemId)>,
    /// Items to be created, each with one that is there already and is another name of it.
    pub(super) reunions: Vec<(ItemId, ItemId)>,
    /// Each before those below it.
    pub(super) folders: Vec<(&'a [u8], Finish<'a>)>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum FolderState {
    /// Known to hold nothing but what this run puts there.
    Fresh,
    Existing,
    Unavailable,
}

/// A folder on the way to the current entry.
struct Level<'a> {
    name: &'a [u8],
    state: FolderState,
    /// The names in it, read once one of them is needed. None if it cannot be listed.
    listing: OnceCell<Option<FxHashSet<Vec<u8>>>>,
}

impl<'a> Level<'a> {
    fn new(name: &'a [u8], state: FolderState) -> Self {
        Self { name, state, listing: OnceCell::new() }
    }
}

struct Planner<'a, 'run> {
    plan: &'run mut Plan<'a>,
    cursor: Cursor<'run>,
    existing: Existing,
    applier: &'run mut Applier,
    task: &'run Task,
    /// The folders above the current entry, from the root down.
    trail: Vec<Level<'a>>,
    leaders: FxHashMap<LinkGroup, ItemId>,
    /// For each group, a name that is there already, and how many of its inode's names are yet to be met.
    present: FxHashMap<LinkGroup, (ItemId, FileId, u32)>,
}

impl<'a> Plan<'a> {
    pub(super) fn prepare(
        &mut self,
        entries: Vec<&'a Entry>,
        target: &Target,
        options: &ExtractOptions,
        applier: &mut Applier,
        task: &Task,
    ) -> Result<()> {
        let root = target.folder(b"").ok();
        applier.inherits_acls = root.as_ref().is_some_and(|root| root.has_default_acl(b""));
        let state = if target.was_empty { FolderState::Fresh } else { FolderState::Existing };
        let trail = vec![Level::new(b"", state)];
        let mut planner = Planner {
            plan: self,
            cursor: target.cursor(),
            existing: options.existing,
            applier,
            task,
            trail,
            leaders: FxHashMap::default(),
            present: FxHashMap::default(),
        };
        for (name, entry) in strip(entries, options.strip_components, task) {
            task.check_cancelled()?;
            if !name.is_empty() {
                planner.admit(name, entry)?;
            } else if target.was_empty {
                // A folder that is in use is not the archive's to change.
                let _ = root.as_ref().map(|root| root.set_mode(b".", entry.metadata.mode | 0o700));
                planner.plan.folders.push((name, Finish::Metadata(entry)));
            }
        }
        planner.plan_reunions();
        Ok(())
    }
}

/// The entries under their shortened names, in the order of those.
fn strip<'a>(entries: Vec<&'a Entry>, parts: usize, task: &Task) -> Vec<(&'a [u8], &'a Entry)> {
    let shorten = |entry: &'a Entry| {
        Some((entry.name.splitn(parts.saturating_add(1), |&byte| byte == b'/').nth(parts)?, entry))
    };
    let mut named: Vec<_> = entries.into_iter().filter_map(shorten).collect();
    if parts > 0 {
        named.sort_by(|left, right| name::compare(left.0, right.0));
        named.dedup_by(|(name, entry), (kept_name, kept)| {
            let merges = kept.content == Content::Directory
                && (name != kept_name || entry.content == Content::Directory);
            let clashes = name::is_within(name, kept_name) && !merges;
            if clashes {
                task.warn(
                    &entry.name,
                    format_args!(
                        "skipped: once stripped, its name clashes with that of {}",
                        Escaped(&kept.name)
                    ),
                );
            }
            clashes || name == kept_name
        });
    }
    named
}

impl<'a> Planner<'a, '_> {
    fn admit(&mut self, name: &'a [u8], entry: &'a Entry) -> Result<()> {
        let parent = name::split(name).0;
        while self.trail.last().is_some_and(|level| !name::is_within(parent, level.name)) {
            self.trail.pop();
        }
        let known = self.trail.last().map_or(0, |level| level.name.len());
        let missing: Vec<&[u8]> =
            name::lineage(parent).take_while(|folder| folder.len() > known).collect();
        missing.into_iter().rev().try_for_each(|folder| self.enter(folder, None))?;
        if self.parent_state() == FolderState::Unavailable && self.existing != Existing::Skip {
            self.task.warn(name, "skipped, since its folder could not be made");
        }
        if entry.content == Content::Directory {
            return self.enter(name, Some(entry));
        }
        match self.decide(name, entry) {
            Ok(Some(action)) => self.push(Item { name, entry, action }),
            Ok(None) => {}
            Err(error) => self.report(name, "create", error)?,
        }
        Ok(())
    }

    fn report(&self, name: &[u8], action: &'static str, error: io::Error) -> Result<()> {
        if is_fault_of_the_disk(&error) {
            return Err(error).context(action, OsStr::from_bytes(name));
        }
        self.task.warn(name, format_args!("cannot {action}: {}", describe(&error)));
        Ok(())
    }

    fn parent_state(&self) -> FolderState {
        self.trail.last().map_or(FolderState::Unavailable, |level| level.state)
    }

    /// Whether what answers to `part` in the current folder has another name, as happens where case
    /// is folded. Inode numbers cannot tell, since such file systems make them up.
    fn is_spelt_otherwise(&self, folder: &Folder, part: &[u8]) -> bool {
        let listing = self
            .trail
            .last()
            .and_then(|level| level.listing.get_or_init(|| folder.names().ok()).as_ref());
        listing.is_some_and(|names| !names.contains(part))
    }

    fn push(&mut self, item: Item<'a>) {
        let id = ItemId(self.plan.items.len() as u32);
        if let (Some(group), Action::Create { .. }) = (item.entry.metadata.link_group, item.action)
        {
            let leader = *self.leaders.entry(group).or_insert(id);
            if leader != id && item.entry.is_linked_to(self.plan.items[leader.0 as usize].entry) {
                return self.plan.links.push((item, leader));
            }
            self.leaders.insert(group, id);
        }
        self.plan.items.push(item);
    }

    /// Notes a file that is where the next item belongs.
    fn meet(&mut self, entry: &Entry, present: &Status) {
        let Metadata { link_group, mode, modified, .. } = entry.metadata;
        if let Some(group) =
            link_group.filter(|_| (mode, modified) == (present.mode, present.modified))
        {
            let first = (ItemId(self.plan.items.len() as u32), present.id, present.links);
            let (_, id, unmet) = self.present.entry(group).or_insert(first);
            *unmet = unmet.saturating_sub(u32::from(*id == present.id));
        }
    }

    /// An interrupted extraction leaves a group with some of its names, to which the others then
    /// belong. An inode with a name that was not met may lie outside the target, and is not linked.
    fn plan_reunions(&mut self) {
        let Plan { items, reunions, .. } = self.plan;
        for (group, &(present, _, unmet)) in &self.present {
            let is_linked = |leader: &&ItemId| {
                items[leader.0 as usize].entry.is_linked_to(items[present.0 as usize].entry)
            };
            reunions.extend(
                self.leaders
                    .get(group)
                    .filter(|leader| unmet == 0 && is_linked(leader))
                    .map(|leader| (*leader, present)),
            );
        }
    }

    fn decide(&mut self, name: &[u8], entry: &Entry) -> io::Result<Option<Action>> {
        let create = |replaces| Ok(Some(Action::Create { replaces }));
        match self.parent_state() {
            FolderState::Unavailable => return Ok(None),
            FolderState::Fresh => return create(None),
            FolderState::Existing => {}
        }
        let (folder, part) = self.cursor.parent_of(name)?;
        let Some(present) = folder.status(part)? else {
            return create(None);
        };
        match self.existing {
            Existing::Skip => return Ok(None),
            _ if self.is_spelt_otherwise(&folder, part) => return Err(io::Error::other(SAME_NAME)),
            Existing::Overwrite if present.is(EntryKind::Directory) => {
                return folder.remove(part, &present).and(create(None));
            }
            Existing::Overwrite => return create(Some(present.id)),
            Existing::Report => {}
        }
        let is_as_archived = present.is(entry.kind())
            && match &entry.content {
                Content::File(file) if file.size() == present.size => {
                    self.meet(entry, &present);
                    return Ok(Some(Action::Compare));
                }
                Content::File(_) => false,
                Content::Symlink(target) => folder.read_symlink(part)? == **target,
                Content::CharacterDevice(device) | Content::BlockDevice(device) => {
                    *device == present.device
                }
                Content::Fifo | Content::Directory => true,
            };
        if !is_as_archived {
            self.task.warn(name, DIFFERS);
        }
        Ok(None)
    }

    fn enter(&mut self, name: &'a [u8], entry: Option<&'a Entry>) -> Result<()> {
        let state = match self.parent_state() {
            FolderState::Unavailable => Ok(FolderState::Unavailable),
            parent => self.make_folder(name, entry, parent),
        };
        let state = state.or_else(|error| {
            self.report(name, "create the folder", error).map(|()| FolderState::Unavailable)
        })?;
        self.trail.push(Level::new(name, state));
        Ok(())
    }

    fn make_folder(
        &mut self,
        name: &'a [u8],
        entry: Option<&'a Entry>,
        parent: FolderState,
    ) -> io::Result<FolderState> {
        let (folder, part) = self.cursor.parent_of(name)?;
        let present = match folder.make_folder(part, entry.is_some()) {
            Err(error) => Some(folder.status(part)?.ok_or(error)?),
            Ok(()) => None,
        };
        match present {
            None => {}
            Some(_) if parent == FolderState::Fresh || self.is_spelt_otherwise(&folder, part) => {
                return Err(io::Error::other(SAME_NAME));
            }
            Some(present) if present.is(EntryKind::Directory) => {
                return self.merge_into(name, entry, &present);
            }
            Some(present) if self.existing == Existing::Overwrite => {
                folder.remove(part, &present)?;
                folder.make_folder(part, entry.is_some())?;
            }
            Some(_) if self.existing == Existing::Skip => return Ok(FolderState::Unavailable),
            Some(_) => {
                return Err(io::Error::other(
                    "something else has its name, and symlinks are not followed; --overwrite replaces it",
                ));
            }
        }
        self.plan.folders.extend(entry.map(|entry| (name, Finish::Metadata(entry))));
        Ok(FolderState::Fresh)
    }

    fn merge_into(
        &mut self,
        name: &'a [u8],
        entry: Option<&'a Entry>,
        present: &Status,
    ) -> io::Result<FolderState> {
        let (folder, part) = self.cursor.parent_of(name)?;
        let is_unlocked = self.applier.is_locked_out(present.uid, present.mode)
            && folder.set_mode(part, present.mode | 0o700).is_ok();
        self.applier.inherits_acls |= folder.has_default_acl(part);
        let finish = match entry {
            Some(entry) if self.existing != Existing::Skip => Some(Finish::Metadata(entry)),
            _ => is_unlocked.then_some(Finish::Mode(present.mode)),
        };
        self.plan.folders.extend(finish.map(|finish| (name, finish)));
        Ok(FolderState::Existing)
    }
}
