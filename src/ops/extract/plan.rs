//! Makes the folders, and decides for each other entry whether to create, compare or leave it.

use std::io;

use rustc_hash::{FxHashMap, FxHashSet};

use super::names::Named;
use super::options::{Existing, ExtractOptions};
use super::present::{self, Obstacle, SAME_NAME, Spellings};
use crate::archive::tree::Tree;
use crate::common::error::{Context, Result, describe};
use crate::common::metadata::{EntryKind, LinkGroup};
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::report::{Problem, Severity};
use crate::disk::apply::Applier;
use crate::disk::expected::Differences;
use crate::disk::target::{Cursor, Replaces, Target, TargetFolder};
use crate::format::entry::{Content, Entry};
use crate::platform::errors::is_fault_of_the_disk;
use crate::platform::names::{FOLDS_CASE, check_new_name};
use crate::platform::status::Status;
use crate::platform::{held, os_str};

#[derive(Clone, Copy)]
pub(super) enum Action {
    Create(Replaces),
    /// A regular file of the right size is there, whose metadata has these differences.
    Compare(Differences),
}

#[derive(Clone, Copy)]
pub(super) struct Item<'a> {
    /// Under the target.
    pub(super) name: &'a [u8],
    pub(super) entry: &'a Entry,
    pub(super) action: Action,
}

impl Item<'_> {
    pub(super) fn replaces(&self) -> Replaces {
        match self.action {
            Action::Create(replaces) => replaces,
            Action::Compare(_) => Replaces::Nothing,
        }
    }
}

/// An index into [`Plan::items`].
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct ItemId(pub(super) u32);

/// What a folder needs at the end.
pub(super) enum Finish<'a> {
    Metadata {
        entry: &'a Entry,
        is_chosen: bool,
        was_there: bool,
    },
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

/// Why a folder is needed.
#[derive(Clone, Copy)]
enum Role<'a> {
    Chosen(&'a Entry),
    /// Something below it is chosen. The snapshot may have no entry for it.
    OnTheWay(Option<&'a Entry>),
}

impl<'a> Role<'a> {
    /// What a folder needs that this run has made.
    fn finish(self) -> Option<Finish<'a>> {
        let (entry, is_chosen) = match self {
            Self::Chosen(entry) => (entry, true),
            Self::OnTheWay(entry) => (entry?, false),
        };
        Some(Finish::Metadata { entry, is_chosen, was_there: false })
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum FolderState {
    /// Known to hold nothing but what this run puts there.
    Fresh,
    Existing,
    Unavailable,
    /// A symlink has its name and stays, and the user is yet to hear what that leaves out.
    SkippedSymlink,
}

/// A folder on the way to the current entry.
struct Level<'a> {
    name: &'a [u8],
    state: FolderState,
    spellings: Spellings,
    /// The files that are yet to be made in it, with their case folded, on a system that folds it.
    promised: FxHashSet<Vec<u8>>,
}

impl<'a> Level<'a> {
    fn new(name: &'a [u8], state: FolderState) -> Self {
        Self { name, state, spellings: Spellings::default(), promised: FxHashSet::default() }
    }
}

struct Planner<'a, 'run> {
    plan: &'run mut Plan<'a>,
    tree: &'a Tree,
    cursor: Cursor<'run>,
    existing: Existing,
    applier: &'run mut Applier,
    reporter: &'run Reporter,
    /// The folders above the current entry, from the root down.
    trail: Vec<Level<'a>>,
    leaders: FxHashMap<LinkGroup, ItemId>,
    /// For each group, a name that is there already, and how many of its inode's names are yet to be met.
    present: FxHashMap<LinkGroup, (ItemId, Status, u32)>,
}

impl<'a> Plan<'a> {
    pub(super) fn prepare(
        &mut self,
        tree: &'a Tree,
        entries: Vec<Named<'a>>,
        target: &Target,
        options: &ExtractOptions,
        applier: &mut Applier,
        reporter: &Reporter,
    ) -> Result<()> {
        let root = target.folder(b"").ok();
        applier.inherits_acls = root.as_ref().is_some_and(|root| root.has_default_acl(b""));
        let state = if target.was_empty { FolderState::Fresh } else { FolderState::Existing };
        let trail = vec![Level::new(b"", state)];
        let mut planner = Planner {
            plan: self,
            tree,
            cursor: target.cursor(),
            existing: options.existing,
            applier,
            reporter,
            trail,
            leaders: FxHashMap::default(),
            present: FxHashMap::default(),
        };
        // A folder that is in use is not the archive's to change.
        let is_chosen = entries.first().is_some_and(|(name, _)| name.is_empty());
        let is_on_the_way = options.strip_components == 0 && !entries.is_empty();
        if let Some(entry) = tree.get(b"")
            && (is_chosen && target.was_empty || is_on_the_way && target.was_missing)
        {
            let _ = root.as_ref().map(|root| root.set_mode(b".", entry.metadata.mode | 0o700));
            planner
                .plan
                .folders
                .push((b"", Finish::Metadata { entry, is_chosen, was_there: true }));
        }
        for (name, entry) in entries.into_iter().skip(is_chosen.into()) {
            reporter.check_cancelled()?;
            planner.admit(name, entry)?;
        }
        planner.plan_reunions();
        Ok(())
    }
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
        for folder in missing.into_iter().rev() {
            let stripped = entry.name.len() - name.len();
            let archived = self.tree.get(&entry.name[..stripped + folder.len()]);
            self.enter(folder, Role::OnTheWay(archived))?;
        }
        if self.existing == Existing::Skip
            && let Some(level) =
                self.trail.iter_mut().find(|level| level.state == FolderState::SkippedSymlink)
        {
            level.state = FolderState::Unavailable;
            present::caution_about_symlink(level.name, self.reporter);
        }
        if self.parent_state() == FolderState::Unavailable && self.existing != Existing::Skip {
            self.reporter.warn(name, "skipped, since its folder could not be made");
        }
        if entry.content == Content::Directory {
            return self.enter(name, Role::Chosen(entry));
        }
        match self.decide(name, entry).and_then(|action| self.promise(name, action)) {
            Ok(Some(action)) => self.push(Item { name, entry, action }),
            Ok(None) => {}
            Err(error) => self.report(name, "create", error)?,
        }
        Ok(())
    }

    fn report(&self, name: &[u8], action: &'static str, error: io::Error) -> Result<()> {
        if is_fault_of_the_disk(&error) {
            return Err(error).context(action, os_str(name));
        }
        let problem = Problem::new(
            Severity::Warning,
            name,
            format_args!("cannot {action}: {}", describe(&error)),
        );
        self.reporter.problem(problem.with_remedy(Obstacle::remedy_for(&error)));
        Ok(())
    }

    fn parent_state(&self) -> FolderState {
        self.trail.last().map_or(FolderState::Unavailable, |level| level.state)
    }

    fn is_spelt_otherwise(&self, folder: &TargetFolder, part: &[u8]) -> Option<bool> {
        self.trail.last()?.spellings.is_spelt_otherwise(folder, part)
    }

    /// Of two new files that are sure to clash, the first gets the name. Left to the workers it could be either, and
    /// the other names of the loser would be lost with it.
    fn promise(&mut self, name: &[u8], action: Option<Action>) -> io::Result<Option<Action>> {
        if FOLDS_CASE
            && let (Some(Action::Create(_)), Some(level)) = (action, self.trail.last_mut())
            && !level.promised.insert(name::fold_case(name::split(name).1))
        {
            return Err(io::Error::other(SAME_NAME));
        }
        Ok(action)
    }

    fn push(&mut self, item: Item<'a>) {
        let id = ItemId(self.plan.items.len() as u32);
        if let (Some(group), Action::Create(_)) = (item.entry.metadata.link_group, item.action) {
            let leader = *self.leaders.entry(group).or_insert(id);
            if leader != id && item.entry.is_linked_to(self.plan.items[leader.0 as usize].entry) {
                return self.plan.links.push((item, leader));
            }
            self.leaders.insert(group, id);
        }
        self.plan.items.push(item);
    }

    /// Notes a file with the archived metadata that is where the next item belongs.
    fn meet(&mut self, entry: &Entry, present: &Status) {
        if let Some(group) = entry
            .metadata
            .link_group
            .filter(|_| held::time(entry.metadata.modified) == Some(present.modified))
        {
            let first = (ItemId(self.plan.items.len() as u32), *present, present.links);
            let (_, first, unmet) = self.present.entry(group).or_insert(first);
            *unmet = unmet.saturating_sub(first.is_same_file(present).into());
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
        let create = |replaces| Ok(Some(Action::Create(replaces)));
        match self.parent_state() {
            FolderState::Unavailable | FolderState::SkippedSymlink => return Ok(None),
            _ => check_new_name(name::split(name).1)?,
        }
        if self.parent_state() == FolderState::Fresh {
            return create(Replaces::Nothing);
        }
        let (folder, part) = self.cursor.parent_of(name)?;
        let Some(present) = folder.occupant(part)? else {
            return create(Replaces::Nothing);
        };
        if self.existing == Existing::Skip {
            return Ok(None);
        }
        match (self.existing, self.is_spelt_otherwise(&folder, part)) {
            (_, Some(true)) => return Err(io::Error::other(SAME_NAME)),
            (Existing::Overwrite, _) if present.is(EntryKind::Directory) => {
                return folder
                    .remove(part, present.is(EntryKind::Directory))
                    .and(create(Replaces::Nothing));
            }
            (Existing::Overwrite, Some(false)) => return create(Replaces::Anything),
            (Existing::Overwrite, None) => return create(Replaces::Only(present.id)),
            _ => {}
        }
        if !present::may_be_equal(&folder, part, &present, entry)? {
            present::warn_that_it_differs(name, self.reporter);
            return Ok(None);
        }
        let differences = self.applier.differences(&folder, part, &present, &entry.metadata);
        if entry.file().is_none() {
            present::caution_about(differences, name, self.reporter);
            return Ok(None);
        }
        if !differences.any() {
            self.meet(entry, &present);
        }
        Ok(Some(Action::Compare(differences)))
    }

    fn enter(&mut self, name: &'a [u8], role: Role<'a>) -> Result<()> {
        let state = match self.parent_state() {
            FolderState::Unavailable | FolderState::SkippedSymlink => Ok(FolderState::Unavailable),
            parent => self.make_folder(name, role, parent),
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
        role: Role<'a>,
        parent: FolderState,
    ) -> io::Result<FolderState> {
        let (folder, part) = self.cursor.parent_of(name)?;
        check_new_name(part)?;
        let finish = role.finish();
        if let Err(error) = folder.create_folder(part, finish.is_some()) {
            let present = folder.occupant(part)?.ok_or(error)?;
            if parent == FolderState::Fresh || self.is_spelt_otherwise(&folder, part) == Some(true)
            {
                return Err(io::Error::other(SAME_NAME));
            }
            match (present.kind, role, self.existing) {
                (Some(EntryKind::Directory), ..) => return self.merge_into(name, role, &present),
                (Some(EntryKind::Symlink), _, Existing::Skip) => {
                    return Ok(FolderState::SkippedSymlink);
                }
                (_, _, Existing::Skip) => return Ok(FolderState::Unavailable),
                // A folder in its place would hide all else that the link leads to, as with `/lib`.
                (Some(EntryKind::Symlink), Role::OnTheWay(_), _) => {
                    return Err(io::Error::other(Obstacle::Symlink));
                }
                (_, _, Existing::Report) => {
                    return Err(io::Error::other(Obstacle::Other));
                }
                (_, _, Existing::Overwrite) => {
                    folder.remove(part, present.is(EntryKind::Directory))?;
                    folder.create_folder(part, finish.is_some())?;
                }
            }
        }
        self.plan.folders.extend(finish.map(|finish| (name, finish)));
        Ok(FolderState::Fresh)
    }

    fn merge_into(
        &mut self,
        name: &'a [u8],
        role: Role<'a>,
        present: &Status,
    ) -> io::Result<FolderState> {
        let (folder, part) = self.cursor.parent_of(name)?;
        // To restore one file is no reason to change who may use the others in its folder.
        if let Role::OnTheWay(Some(entry)) = role
            && self.existing != Existing::Skip
            && let differences = self.applier.differences(&folder, part, present, &entry.metadata)
            && differences.any()
        {
            self.reporter.notice(
                name,
                format_args!(
                    "this folder was not chosen and is left as it is, but it differs from the archived one in its {differences}"
                ),
            );
        }
        let is_unlocked = self.applier.is_locked_out(present.uid, present.mode)
            && folder.set_mode(part, present.mode | 0o700).is_ok();
        self.applier.inherits_acls |= folder.has_default_acl(part);
        let finish = match role {
            Role::Chosen(entry) if self.existing != Existing::Skip => {
                Some(Finish::Metadata { entry, is_chosen: true, was_there: true })
            }
            _ => is_unlocked.then_some(Finish::Mode(present.mode)),
        };
        self.plan.folders.extend(finish.map(|finish| (name, finish)));
        Ok(FolderState::Existing)
    }
}
