//! Goes through the entries in order, and decides for each what it takes to get it into the target.

use std::hash::{BuildHasher, RandomState};
use std::io;

use rustc_hash::{FxHashMap, FxHashSet};

use super::delete_extra::ExtraSearch;
use super::folders::{ExistingFolder, FolderPlan, Role};
use super::items::{Items, PlannedItem};
use super::present::{self, Obstacle, SAME_NAME, Spellings};
use super::{Action, At, Finish, Plan, Step};
use crate::common::error::Result;
use crate::common::metadata::{EntryKind, LinkGroup};
use crate::common::name;
use crate::common::report::{Problem, Remedy};
use crate::disk::access;
use crate::disk::restore::apply::Applier;
use crate::disk::restore::target::{Cursor, Replaces};
use crate::format::entry::Entry;
use crate::ops::extract::options::Existing;
use crate::ops::extract::request::{Named, Request};
use crate::paged::list::ListBuilder;
use crate::paged::packing::Pageable;
use crate::paged::sorter::Sorter;
use crate::platform::held;
use crate::platform::names::{FOLDS_CASE, check_new_name};
use crate::platform::status::{Identity, Status};

#[derive(Clone, Copy, PartialEq, Eq)]
enum FolderState {
    /// It will hold nothing but what this run puts there.
    Fresh,
    Existing,
    Unavailable,
    /// Something else has its name and stays. The user has not yet been told that this leaves entries out.
    Skipped(Obstacle),
}

/// A folder on the way to the current entry.
struct Level {
    name: Vec<u8>,
    state: FolderState,
    /// The bits to take from the modes of what is restored into it, and whether the user has heard of that.
    withheld: u16,
    is_withholding_told: bool,
    spellings: Spellings,
    /// A keyed hash of each name that is to be made in it, in capitals.
    new_names: FxHashSet<u64>,
}

impl Level {
    fn new(name: &[u8], state: FolderState, withheld: u16) -> Self {
        let (spellings, new_names) = Default::default();
        Self {
            name: name.into(),
            state,
            withheld,
            is_withholding_told: false,
            spellings,
            new_names,
        }
    }
}

struct Planner<'a, 'run> {
    folders: FolderPlan,
    steps: ListBuilder<At<Step>>,
    items: Sorter<PlannedItem>,
    extra_files: Vec<(Vec<u8>, Status)>,
    request: Request<'a>,
    applier: Applier,
    cursor: Cursor<'a>,
    hasher: RandomState,
    extras: Option<ExtraSearch<'run>>,
    true_modes: &'run FxHashMap<Vec<u8>, u16>,
    /// The folders above the current entry, from the root down.
    ancestors: Vec<Level>,
    /// For each group of hard links, the first name that is in the target already.
    present_links: FxHashMap<LinkGroup, (Vec<u8>, Status)>,
    /// How many names of an inode have been met in a group, or else among the extra files.
    link_counts: FxHashMap<(Option<LinkGroup>, Identity), u32>,
}

/// `true_modes` are those of the folders that the caller has opened up, so that they can be looked into.
pub(crate) fn plan<'a, 'run>(
    request: &Request<'a>,
    extras: Option<ExtraSearch<'run>>,
    true_modes: &'run FxHashMap<Vec<u8>, u16>,
) -> Result<Plan> {
    let Request { tree, entries, target, options, reporter, .. } = *request;
    let (folders, steps, items, extra_files) = Default::default();
    let (ancestors, present_links, link_counts) = Default::default();
    let (request, applier, cursor) = (*request, options.applier(target), target.cursor());
    let mut planner = Planner {
        folders,
        steps,
        items,
        extra_files,
        request,
        applier,
        cursor,
        hasher: RandomState::new(),
        extras,
        true_modes,
        ancestors,
        present_links,
        link_counts,
    };
    let is_chosen = entries.get(b"").is_some();
    let is_on_the_way = options.strip_components == 0 && !entries.is_empty();
    // If only some entries are chosen, an existing target does not get the metadata of the archived root.
    planner.enter_target(match tree.get(b"").as_deref() {
        Some(entry) if is_chosen => Role::Chosen(entry),
        entry => Role::OnTheWay(entry.filter(|_| is_on_the_way && target.was_missing)),
    });
    for named in entries.iter() {
        let (name, entry) = (named.name(), &named.entry);
        reporter.check_cancelled()?;
        if !name.is_empty() {
            planner.add(&named)?;
        }
        if entry.kind() == EntryKind::Directory
            && planner.parent_state() == FolderState::Existing
            && let Some(extras) = &mut planner.extras
        {
            planner.extra_files.extend(extras.below(name)?);
        }
    }
    Ok(planner.finish())
}

impl Planner<'_, '_> {
    fn add(&mut self, named: &Named) -> Result<()> {
        let (name, entry) = (named.name(), &*named.entry);
        let Request { tree, options, reporter, .. } = self.request;
        let parent = name::split(name).0;
        while self.ancestors.last().is_some_and(|level| !name::is_within(parent, &level.name)) {
            self.ancestors.pop();
        }
        let known = self.ancestors.last().map_or(0, |level| level.name.len());
        let missing = Vec::from_iter(name::ancestors(parent).take_while(|it| it.len() > known));
        for folder in missing.into_iter().rev() {
            let stored = tree.get(&entry.name[..named.stripped + folder.len()]);
            self.enter(folder, Role::OnTheWay(stored.as_deref()))?;
        }
        for level in self.ancestors.iter_mut().filter(|_| options.existing == Existing::Skip) {
            if let FolderState::Skipped(obstacle) = level.state {
                level.state = FolderState::Unavailable;
                obstacle.caution(&level.name, reporter);
            }
        }
        if self.parent_state() == FolderState::Unavailable {
            present::warn_of_its_folder(name, &self.request);
        }
        if entry.kind() == EntryKind::Directory {
            return self.enter(name, Role::Chosen(entry));
        }
        match self.decide(name, entry) {
            Ok(Some(action)) => {
                let withheld = self.withhold_from(entry);
                self.items.push(PlannedItem { named: named.clone(), action, withheld });
            }
            Ok(None) => {}
            Err(error) => present::report_failure(name, "create", error, reporter)?,
        }
        Ok(())
    }

    /// An interrupted extraction leaves a group of hard links with some of its names, to which the others then
    /// belong. An inode with a name that was not met may lie outside the target, and gets no further names.
    fn finish(mut self) -> Plan {
        for (_, status) in self.extra_files.iter().filter(|(_, status)| status.links > 1) {
            *self.link_counts.entry((None, status.identity())).or_default() += 1;
        }
        let mut link_sources = FxHashSet::default();
        for (group, (name, status)) in self.present_links {
            let counts =
                [Some(group), None].map(|it| self.link_counts.get(&(it, status.identity())));
            if counts.into_iter().flatten().sum::<u32>() >= status.links {
                link_sources.insert(name);
            }
        }
        let FolderPlan { interim_modes, finishes, inherits_acls } = self.folders;
        let (steps, finishes) = (self.steps.finish(), finishes.finish());
        let (extras, items) = (self.extra_files, Items::new(self.items, link_sources));
        Plan { interim_modes, extras, steps, items, finishes, inherits_acls }
    }

    fn parent_state(&self) -> FolderState {
        self.ancestors.last().map_or(FolderState::Unavailable, |level| level.state)
    }

    /// The bits that the current folder withholds from what is in it.
    fn withheld(&self) -> u16 {
        self.ancestors.last().map_or(0, |level| level.withheld)
    }

    /// The same, with a caution for the first entry of the folder that loses something by it.
    fn withhold_from(&mut self, entry: &Entry) -> u16 {
        let Some(level) = self.ancestors.last_mut() else { return 0 };
        if entry.kind() == EntryKind::Symlink {
            return 0;
        }
        if entry.metadata.mode & level.withheld != 0 && !level.is_withholding_told {
            level.is_withholding_told = true;
            let message = "this folder lets in users who were kept out when it was archived, so what is restored into it is closed to them";
            let caution = Problem::caution(&level.name, message);
            self.request.reporter.problem(caution.with_remedy(Remedy::SamePermissions));
        }
        level.withheld
    }

    /// What the target has at `name`. If it has nothing, the name is reserved for the current entry.
    fn look_up(&mut self, name: &[u8]) -> io::Result<Option<Status>> {
        let part = name::split(name).1;
        check_new_name(part)?;
        if self.parent_state() == FolderState::Existing
            && let Some(present) = self.cursor.parent_of(name)?.0.occupant(part)?
        {
            return Ok(Some(present));
        }
        // Only names that are sure to clash are refused here. Any other clash shows when the second name is made.
        let capitals = if FOLDS_CASE { name::fold_case(part) } else { part.to_ascii_uppercase() };
        let hash = self.hasher.hash_one(capitals);
        let is_first = self.ancestors.last_mut().is_some_and(|it| it.new_names.insert(hash));
        let folds_case = || {
            let existing = self.ancestors.iter().rfind(|it| it.state == FolderState::Existing);
            let level = existing.unwrap_or(&self.ancestors[0]);
            FOLDS_CASE || level.spellings.folds_case(self.request.target, &level.name)
        };
        if is_first || !folds_case() { Ok(None) } else { Err(io::Error::other(SAME_NAME)) }
    }

    /// Fails if the file that `name` opens is spelt differently. Returns whether the spelling could be
    /// checked.
    fn check_spelling(&self, name: &[u8]) -> io::Result<bool> {
        match self.ancestors.last().and_then(|it| it.spellings.has(self.request.target, name)) {
            Some(false) => Err(io::Error::other(SAME_NAME)),
            listed => Ok(listed.is_some()),
        }
    }

    /// For anything but a folder. None if there is nothing to do.
    fn decide(&mut self, name: &[u8], entry: &Entry) -> io::Result<Option<Action>> {
        let Request { options, reporter, .. } = self.request;
        let create = |replaces| Ok(Some(Action::Create(replaces)));
        if self.parent_state() == FolderState::Unavailable {
            return Ok(None);
        }
        let Some(present) = self.look_up(name)? else { return create(Replaces::Nothing) };
        if options.existing == Existing::Skip {
            return Ok(None);
        }
        match (options.existing, self.check_spelling(name)?) {
            (Existing::Overwrite, _) if present.is(EntryKind::Directory) => {
                return self.remove_folder(name, &present).and(create(Replaces::Nothing));
            }
            (Existing::Overwrite, true) => return create(Replaces::Anything),
            (Existing::Overwrite, false) => return create(Replaces::Only(present.id)),
            _ => {}
        }
        let (folder, part) = self.cursor.parent_of(name)?;
        if !present::may_be_equal(&folder, part, &present, entry)? {
            present::warn_that_it_differs(name, reporter);
            return Ok(None);
        }
        let metadata = access::without(&entry.metadata, self.withheld());
        let comparison = self.applier.compare(&folder, part, &present, &metadata);
        if entry.kind() != EntryKind::File {
            present::report_metadata(comparison, name, reporter);
            return Ok(None);
        }
        if let Some(group) = metadata.link_group
            && !comparison.differences.any()
            && held::time(metadata.modified) == Some(present.modified)
        {
            self.present_links.entry(group).or_insert_with(|| (name.into(), present));
            *self.link_counts.entry((Some(group), present.identity())).or_default() += 1;
        }
        Ok(Some(Action::Compare(comparison)))
    }

    fn remove_folder(&mut self, name: &[u8], present: &Status) -> io::Result<()> {
        let inside = match self.request.target.folder(name).and_then(|it| it.names()) {
            // The user's own closed folder may well be empty, so its removal is tried.
            Err(_) if self.applier.is_locked_out(present.uid, present.mode) => Vec::new(),
            listed => listed?,
        };
        let is_extra = |part: &Vec<u8>| {
            let inner = name::join(name, part);
            self.extra_files.binary_search_by(|(extra, _)| name::compare(extra, &inner)).is_ok()
        };
        if !inside.iter().all(is_extra) {
            return Err(io::Error::other("a folder that holds something has its name"));
        }
        self.steps.push(At(name.into(), Step::RemoveEmptyFolder));
        Ok(())
    }

    fn enter_target(&mut self, role: Role) {
        let withheld = self.merge_into(b"", role).unwrap_or(0);
        let is_empty = self.request.target.was_empty;
        let state = if is_empty { FolderState::Fresh } else { FolderState::Existing };
        self.ancestors.push(Level::new(b"", state, withheld));
    }

    fn enter(&mut self, name: &[u8], role: Role) -> Result<()> {
        let unavailable = (FolderState::Unavailable, 0);
        let (state, withheld) = match self.parent_state() {
            FolderState::Unavailable | FolderState::Skipped(_) => unavailable,
            _ => self.decide_on_folder(name, role).or_else(|error| {
                present::report_failure(name, "create the folder", error, self.request.reporter)
                    .map(|()| unavailable)
            })?,
        };
        self.ancestors.push(Level::new(name, state, withheld));
        Ok(())
    }

    /// Also returns the bits to withhold from what is restored into it.
    fn decide_on_folder(&mut self, name: &[u8], role: Role) -> io::Result<(FolderState, u16)> {
        let present = self.look_up(name)?;
        if let Some(present) = present {
            self.check_spelling(name)?;
            let obstacle =
                if present.is(EntryKind::Symlink) { Obstacle::Symlink } else { Obstacle::Other };
            match self.request.options.existing {
                _ if present.is(EntryKind::Directory) => {
                    return Ok((FolderState::Existing, self.merge_into(name, role)?));
                }
                Existing::Skip => return Ok((FolderState::Skipped(obstacle), 0)),
                // A folder in its place would hide all else that the link leads to, as with `/lib`.
                _ if obstacle == Obstacle::Symlink && !role.is_chosen() => {
                    return Err(io::Error::other(obstacle));
                }
                Existing::Report => return Err(io::Error::other(Obstacle::Other)),
                Existing::Overwrite => {}
            }
        }
        // Damage may have cost the snapshot the entry of a private folder.
        let is_private = role.entry().is_some() || !self.request.tree.is_whole();
        self.steps
            .push(At(name.into(), Step::MakeFolder { is_private, replaces: present.is_some() }));
        let Some(entry) = role.entry() else { return Ok((FolderState::Fresh, self.withheld())) };
        let (withheld, is_chosen) = (self.withhold_from(entry), role.is_chosen());
        let finish =
            Finish::Metadata { entry: entry.clone(), withheld, is_chosen, was_there: false };
        self.folders.finishes.push(At(name.into(), finish));
        Ok((FolderState::Fresh, 0))
    }

    /// For a folder that is there already. Returns the bits to withhold from what is restored into it.
    fn merge_into(&mut self, name: &[u8], role: Role) -> io::Result<u16> {
        let (parent, part) = self.cursor.parent_of(name)?;
        self.folders.inherits_acls |= parent.has_default_acl(part);
        let mut present = parent.status(part, false)?;
        present.mode = self.true_modes.get(name).copied().unwrap_or(present.mode);
        let withheld = match role {
            Role::Chosen(entry) if self.request.options.existing != Existing::Skip => {
                self.withhold_from(entry)
            }
            _ => self.withheld(),
        };
        let Self { folders, request, applier, .. } = self;
        let folder =
            ExistingFolder { name, parent: &parent, part, present: &present, request, applier };
        Ok(folder.merge(role, withheld, folders))
    }
}
