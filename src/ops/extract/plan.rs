//! Makes the folders, and decides for each other entry whether to create, compare or leave it.

use std::borrow::Cow;
use std::io;

use rustc_hash::{FxHashMap, FxHashSet};

use super::folders::{ExistingFolder, Finish, Role};
use super::names::Named;
use super::options::{Existing, ExtractOptions};
use super::present::{self, Obstacle, SAME_NAME, Spellings};
use crate::archive::snapshots::tree::Tree;
use crate::common::error::{Context, Result, describe};
use crate::common::metadata::{EntryKind, LinkGroup, Metadata};
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::report::{Problem, Remedy, Severity};
use crate::disk::access;
use crate::disk::restore::apply::{Applier, MetadataComparison};
use crate::disk::restore::target::{Cursor, Replaces, Target, TargetFolder};
use crate::format::entry::{Content, Entry};
use crate::platform::errors::is_fault_of_the_disk;
use crate::platform::names::{FOLDS_CASE, check_new_name};
use crate::platform::status::Status;
use crate::platform::{held, os_str};

#[derive(Clone, Copy)]
pub(super) enum Action {
    Create(Replaces),
    /// A regular file of the right size is there, whose metadata compares like this.
    Compare(MetadataComparison),
}

#[derive(Clone, Copy)]
pub(super) struct Item<'a> {
    /// Under the target.
    pub(super) name: &'a [u8],
    pub(super) entry: &'a Entry,
    pub(super) action: Action,
    /// The bits of its mode that it must do without, since its folder no longer keeps others out.
    pub(super) withheld: u16,
}

impl Item<'_> {
    pub(super) fn metadata(&self) -> Cow<'_, Metadata> {
        access::without(&self.entry.metadata, self.withheld)
    }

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

/// Whether planning changes the target.
#[derive(Clone, Copy)]
pub(super) enum Run<'a> {
    Real,
    /// It only looks. The `strays` count as removed.
    Dry {
        strays: &'a FxHashSet<&'a [u8]>,
    },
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
    /// The names that are taken from a folder for something else, or the other way round.
    pub(super) displaced: FxHashSet<&'a [u8]>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum FolderState {
    /// Known to hold nothing but what this run puts there.
    Fresh,
    Existing,
    Unavailable,
    /// Something else has its name and stays, and the user is yet to hear what that leaves out.
    Skipped(Obstacle),
}

/// A folder on the way to the current entry.
struct Level<'a> {
    name: &'a [u8],
    state: FolderState,
    /// The bits to take from the modes of what is restored into it, and whether the user has heard of that.
    withheld: u16,
    is_withholding_told: bool,
    spellings: Spellings,
    /// The files that are yet to be made in it, with their case folded, on a system that folds it.
    promised: FxHashSet<Vec<u8>>,
}

impl<'a> Level<'a> {
    fn new(name: &'a [u8], state: FolderState, withheld: u16) -> Self {
        let (spellings, promised) = Default::default();
        Self { name, state, withheld, is_withholding_told: false, spellings, promised }
    }
}

struct Planner<'a, 'run> {
    plan: &'run mut Plan<'a>,
    tree: &'a Tree,
    target: &'run Target,
    cursor: Cursor<'run>,
    options: &'run ExtractOptions,
    existing: Existing,
    run: Run<'run>,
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
        (tree, entries): (&'a Tree, &[Named<'a>]),
        target: &Target,
        options: &ExtractOptions,
        run: Run,
        applier: &mut Applier,
        reporter: &Reporter,
    ) -> Result<()> {
        let mut planner = Planner {
            plan: self,
            tree,
            target,
            cursor: target.cursor(),
            options,
            existing: options.existing,
            run,
            applier,
            reporter,
            trail: Vec::new(),
            leaders: FxHashMap::default(),
            present: FxHashMap::default(),
        };
        let is_chosen = entries.first().is_some_and(|(name, _)| name.is_empty());
        let is_on_the_way = options.strip_components == 0 && !entries.is_empty();
        // A folder that the user has named for some of the entries does not stand for the archived one.
        let role = match tree.get(b"") {
            Some(entry) if is_chosen => Some(Role::Chosen(entry)),
            Some(entry) if is_on_the_way && target.was_missing => Some(Role::OnTheWay(Some(entry))),
            _ => None,
        };
        planner.enter_target(role);
        for &(name, entry) in &entries[is_chosen.into()..] {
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
        for level in self.trail.iter_mut().filter(|_| self.existing == Existing::Skip) {
            if let FolderState::Skipped(obstacle) = level.state {
                level.state = FolderState::Unavailable;
                obstacle.caution(level.name, self.reporter);
            }
        }
        if self.parent_state() == FolderState::Unavailable && self.existing != Existing::Skip {
            let message = match self.run {
                Run::Real => "skipped, since its folder could not be made",
                Run::Dry { .. } => "cannot create it, since its folder cannot be made",
            };
            self.reporter.warn(name, message);
        }
        if entry.content == Content::Directory {
            return self.enter(name, Role::Chosen(entry));
        }
        match self.decide(name, entry).and_then(|action| self.promise(name, action)) {
            Ok(Some(action)) => {
                let withheld = self.withhold_from(entry);
                self.push(Item { name, entry, action, withheld })
            }
            Ok(None) => {}
            Err(error) => self.report(name, "create", error)?,
        }
        Ok(())
    }

    /// The bits that the current folder withholds from what is in it.
    fn withheld(&self) -> u16 {
        self.trail.last().map_or(0, |level| level.withheld)
    }

    /// The same, with a caution for the first entry of the folder that loses something by it.
    fn withhold_from(&mut self, entry: &Entry) -> u16 {
        let Some(level) = self.trail.last_mut() else { return 0 };
        if entry.kind() == EntryKind::Symlink {
            return 0;
        }
        if entry.metadata.mode & level.withheld != 0 && !level.is_withholding_told {
            level.is_withholding_told = true;
            let message = "this folder lets in users who were kept out when it was archived, so what is restored into it is closed to them";
            let caution = Problem::caution(level.name, message);
            self.reporter.problem(caution.with_remedy(Remedy::SamePermissions));
        }
        level.withheld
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
                self.plan.items[leader.0 as usize].withheld |= item.withheld;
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

    fn decide(&mut self, name: &'a [u8], entry: &Entry) -> io::Result<Option<Action>> {
        let create = |replaces| Ok(Some(Action::Create(replaces)));
        match self.parent_state() {
            FolderState::Unavailable | FolderState::Skipped(_) => return Ok(None),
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
                return self.displace(name, &present).and(create(Replaces::Nothing));
            }
            (Existing::Overwrite, Some(false)) => return create(Replaces::Anything),
            (Existing::Overwrite, None) => return create(Replaces::Only(present.id)),
            _ => {}
        }
        if !present::may_be_equal(&folder, part, &present, entry)? {
            present::warn_that_it_differs(name, self.reporter);
            return Ok(None);
        }
        let metadata = access::without(&entry.metadata, self.withheld());
        let comparison = self.applier.compare(&folder, part, &present, &metadata);
        if entry.file().is_none() {
            present::report_metadata(comparison, name, self.reporter);
            return Ok(None);
        }
        if !comparison.differences.any() {
            self.meet(entry, &present);
        }
        Ok(Some(Action::Compare(comparison)))
    }

    /// Removes `present`, whose name cannot be taken over by a rename. A folder must be empty.
    fn displace(&mut self, name: &'a [u8], present: &Status) -> io::Result<()> {
        let is_folder = present.is(EntryKind::Directory);
        match self.run {
            Run::Real => self
                .cursor
                .parent_of(name)
                .and_then(|(folder, part)| folder.remove(part, is_folder))?,
            Run::Dry { strays } if is_folder => {
                let inside: Vec<_> = self.target.folder(name)?.names()?;
                if inside.iter().any(|part| !strays.contains(&name::join(name, part)[..])) {
                    return Err(io::Error::other("a folder that holds something has its name"));
                }
            }
            Run::Dry { .. } => {}
        }
        self.plan.displaced.insert(name);
        Ok(())
    }

    /// `role` is None if the target is no concern of the archive.
    fn enter_target(&mut self, role: Option<Role<'a>>) {
        let mut withheld = 0;
        if let Ok(root) = self.target.folder(b"") {
            self.applier.inherits_acls = root.has_default_acl(b"");
            if let (Some(role), Ok(present)) = (role, root.status(b".", false)) {
                withheld = self.merge_into(b"", (&root, b"."), role, &present);
            }
        }
        let state = if self.target.was_empty { FolderState::Fresh } else { FolderState::Existing };
        self.trail.push(Level::new(b"", state, withheld));
    }

    fn enter(&mut self, name: &'a [u8], role: Role<'a>) -> Result<()> {
        let unavailable = || Level::new(name, FolderState::Unavailable, 0);
        let level = match self.parent_state() {
            FolderState::Unavailable | FolderState::Skipped(_) => Ok(unavailable()),
            _ => self.make_folder(name, role),
        };
        let level = level.or_else(|error| {
            self.report(name, "create the folder", error).map(|()| unavailable())
        })?;
        self.trail.push(level);
        Ok(())
    }

    /// Makes a folder, unless something has its name, which is then returned.
    fn try_folder(&mut self, name: &[u8], role: Role) -> io::Result<Option<Status>> {
        let is_dry = matches!(self.run, Run::Dry { .. });
        if is_dry
            && (self.parent_state() == FolderState::Fresh || self.plan.displaced.contains(name))
        {
            return Ok(None);
        }
        let (folder, part) = self.cursor.parent_of(name)?;
        if is_dry {
            return folder.occupant(part);
        }
        // Damage may have cost the snapshot the entry of a private folder.
        match folder.create_folder(part, role.entry().is_some() || !self.tree.is_whole()) {
            Ok(()) => Ok(None),
            Err(error) => folder.occupant(part)?.ok_or(error).map(Some),
        }
    }

    fn make_folder(&mut self, name: &'a [u8], role: Role<'a>) -> io::Result<Level<'a>> {
        check_new_name(name::split(name).1)?;
        if let Some(present) = self.try_folder(name, role)? {
            let (folder, part) = self.cursor.parent_of(name)?;
            if self.parent_state() == FolderState::Fresh
                || self.is_spelt_otherwise(&folder, part) == Some(true)
            {
                return Err(io::Error::other(SAME_NAME));
            }
            let skipped = |obstacle| Ok(Level::new(name, FolderState::Skipped(obstacle), 0));
            match (present.kind, role, self.existing) {
                (Some(EntryKind::Directory), ..) => {
                    let withheld = self.merge_into(name, (&folder, part), role, &present);
                    return Ok(Level::new(name, FolderState::Existing, withheld));
                }
                (Some(EntryKind::Symlink), _, Existing::Skip) => return skipped(Obstacle::Symlink),
                (_, _, Existing::Skip) => return skipped(Obstacle::Other),
                // A folder in its place would hide all else that the link leads to, as with `/lib`.
                (Some(EntryKind::Symlink), Role::OnTheWay(_), _) => {
                    return Err(io::Error::other(Obstacle::Symlink));
                }
                (_, _, Existing::Report) => return Err(io::Error::other(Obstacle::Other)),
                (_, _, Existing::Overwrite) => {
                    self.displace(name, &present)?;
                    if self.try_folder(name, role)?.is_some() {
                        return Err(io::Error::other(Obstacle::Other));
                    }
                }
            }
        }
        let Some(entry) = role.entry() else {
            return Ok(Level::new(name, FolderState::Fresh, self.withheld()));
        };
        let (withheld, is_chosen) = (self.withhold_from(entry), role.is_chosen());
        let finish = Finish::Metadata { entry, withheld, is_chosen, was_there: false };
        self.plan.folders.push((name, finish));
        Ok(Level::new(name, FolderState::Fresh, 0))
    }

    /// For a folder that is there already. Returns the bits to withhold from what is restored into it.
    fn merge_into(
        &mut self,
        name: &'a [u8],
        (parent, part): (&TargetFolder, &[u8]),
        role: Role<'a>,
        present: &Status,
    ) -> u16 {
        let withheld = match role {
            Role::Chosen(entry) if self.existing != Existing::Skip => self.withhold_from(entry),
            _ => self.withheld(),
        };
        self.applier.inherits_acls |= parent.has_default_acl(part);
        let Self { target, options, reporter, run, .. } = *self;
        let applier = &*self.applier;
        let folder =
            ExistingFolder { name, parent, part, present, target, options, applier, reporter };
        let (finish, withheld) = folder.merge(role, withheld, matches!(run, Run::Real));
        self.plan.folders.extend(finish.map(|finish| (name, finish)));
        withheld
    }
}
