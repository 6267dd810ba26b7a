//! A dry run of `extract`. It reads the target, and lists what would end up different.

use std::io;
use std::path::Path;

use rustc_hash::FxHashSet;

use super::names::{self, Named};
use super::options::{Existing, ExtractOptions};
use super::pipeline::restore;
use super::plan::{Action, Item, ItemId, Plan};
use super::present::{self, Obstacle, PathSpellings, SAME_NAME};
use super::restorer::Restorer;
use super::strays;
use crate::archive::tree::Tree;
use crate::archive::unpacker::Unpacker;
use crate::common::error::{Result, describe};
use crate::common::metadata::EntryKind;
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::report::{Problem, Severity};
use crate::disk::apply::Applier;
use crate::disk::target::{Cursor, Target};
use crate::format::entry::Entry;
use crate::ops::options::Settings;
use crate::ops::planned::{Effect, PlannedChange};
use crate::platform::errors::is_symlink_refused;
use crate::platform::held;
use crate::platform::names::check_new_name;

pub(crate) fn preview(
    unpacker: &Unpacker,
    tree: &Tree,
    folder: &Path,
    options: &ExtractOptions,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<Vec<PlannedChange>> {
    let entries = options.selection.apply(tree)?;
    settings.check_size(&unpacker.raw.path, entries.iter().map(|entry| entry.size()))?;
    let entries = names::strip(entries, options.strip_components, reporter);
    let can_be_named = |(name, _): &Named| {
        let checked = name.split(|&byte| byte == b'/').try_for_each(check_new_name);
        checked.inspect_err(|error| report(name, error, reporter)).is_ok()
    };
    if !folder.exists() {
        let possible = entries.into_iter().filter(can_be_named);
        return Ok(possible.map(|named| change(named, Effect::Add)).collect());
    }
    let target = Target::existing(folder)?;
    let applier = Applier::new(&target, !options.no_same_owner, options.numeric_owner);
    let strays = strays::find((unpacker, tree), &entries, &target, options, settings, reporter)?;
    let mut forecast = Forecast {
        cursor: target.cursor(),
        applier: &applier,
        existing: options.existing,
        reporter,
        changes: strays
            .iter()
            .map(|stray| PlannedChange::new(&stray.name, Effect::Remove, None))
            .collect(),
        plan: Plan::default(),
        strays: strays.iter().map(|stray| &stray.name[..]).collect(),
        fresh: None,
        spellings: PathSpellings::new(&target),
    };
    for &(name, entry) in entries.iter().filter(|named| !named.0.is_empty() && can_be_named(named))
    {
        reporter.check_cancelled()?;
        if let Err(error) = forecast.look_at(name, entry) {
            report(name, &error, reporter);
        }
    }
    let Forecast { mut changes, plan, .. } = forecast;
    // With no flag, comparing says what a real run would. Under `Overwrite`, a difference is no problem.
    let (overwrites, quiet) = (options.existing == Existing::Overwrite, reporter.quiet());
    let listener = if overwrites { &quiet } else { reporter };
    let restorer = Restorer::new(&target, &applier, listener, plan.items.len());
    restore(unpacker, &plan, &restorer, settings, listener)?;
    unpacker.check_supported()?;
    let problems = quiet.finish(Default::default()).problems;
    problems
        .into_iter()
        .filter(|each| each.severity == Severity::Damage)
        .for_each(|each| reporter.problem(each));
    let differing = plan
        .items
        .iter()
        .zip(0..)
        .filter(|(_, id)| overwrites && !restorer.is_restored(ItemId(*id)));
    changes.extend(differing.map(|(item, _)| change((item.name, item.entry), Effect::Modify)));
    settings.refuse_cautions(&unpacker.raw.path, reporter).map(|()| changes)
}

fn report(name: &[u8], error: &io::Error, reporter: &Reporter) {
    let problem =
        Problem::new(Severity::Warning, name, format_args!("cannot create: {}", describe(error)));
    reporter.problem(problem.with_remedy(Obstacle::remedy_for(error)));
}

fn change((name, entry): Named, effect: Effect) -> PlannedChange {
    PlannedChange::new(name, effect, Some(entry.size()))
}

struct Forecast<'a> {
    cursor: Cursor<'a>,
    applier: &'a Applier,
    existing: Existing,
    reporter: &'a Reporter,
    changes: Vec<PlannedChange>,
    /// The files whose content must be compared.
    plan: Plan<'a>,
    /// What would be removed first.
    strays: FxHashSet<&'a [u8]>,
    /// The last folder that would be made.
    fresh: Option<&'a [u8]>,
    spellings: PathSpellings<'a>,
}

impl<'a> Forecast<'a> {
    fn look_at(&mut self, name: &'a [u8], entry: &'a Entry) -> io::Result<()> {
        let effect = match self.fresh {
            Some(fresh) if name::is_within(name, fresh) => Some(Effect::Add),
            _ => self.effect_on(name, entry)?,
        };
        self.changes.extend(effect.map(|effect| change((name, entry), effect)));
        Ok(())
    }

    fn effect_on(&mut self, name: &'a [u8], entry: &'a Entry) -> io::Result<Option<Effect>> {
        let is_folder = entry.kind() == EntryKind::Directory;
        if let Some(alias) = self.spellings.first_alias(name) {
            let is_skipped = self.existing == Existing::Skip && alias == name && !is_folder;
            return if is_skipped { Ok(None) } else { Err(io::Error::other(SAME_NAME)) };
        }
        let (folder, part) = match self.cursor.parent_of(name) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(Some(Effect::Add)),
            Err(error)
                if error.kind() == io::ErrorKind::NotADirectory || is_symlink_refused(&error) =>
            {
                return self.effect_of_obstacle_above(name);
            }
            found => found?,
        };
        let Some(status) = folder.occupant(part)? else { return Ok(Some(Effect::Add)) };
        match (self.existing, present::may_be_equal(&folder, part, &status, entry)?) {
            (Existing::Skip, _) => return Ok(None),
            (Existing::Overwrite, false) => {
                if status.is(EntryKind::Directory) {
                    let inside: Vec<_> =
                        self.cursor.parent_of(&name::join(name, b"."))?.0.names()?;
                    if inside.iter().any(|part| !self.strays.contains(&name::join(name, part)[..]))
                    {
                        return Err(io::Error::other("a folder that holds something has its name"));
                    }
                }
                self.fresh = is_folder.then_some(name);
                return Ok(Some(Effect::Modify));
            }
            (Existing::Report, false) => {
                present::warn_that_it_differs(name, self.reporter);
                return Ok(None);
            }
            (_, true) => {}
        }
        let differences = self.applier.differences(&folder, part, &status, &entry.metadata);
        // A folder's time moves with whatever happens in it, and is not worth a line.
        let differs = differences.any()
            || (!is_folder
                && held::time(entry.metadata.modified).is_some_and(|time| time != status.modified));
        if differs && (is_folder || self.existing == Existing::Overwrite) {
            return Ok(Some(Effect::Modify));
        }
        match entry.file() {
            Some(_) => {
                self.plan.items.push(Item { name, entry, action: Action::Compare(differences) })
            }
            None => present::caution_about(differences, name, self.reporter),
        }
        Ok(None)
    }

    /// For an entry that has something other than a folder on its way.
    fn effect_of_obstacle_above(&mut self, name: &[u8]) -> io::Result<Option<Effect>> {
        let mut is_symlink = |above| {
            let (folder, part) = self.cursor.parent_of(above).ok()?;
            Some(folder.occupant(part).ok()??.is(EntryKind::Symlink))
        };
        match (self.existing, name::lineage(name).skip(1).find_map(&mut is_symlink)) {
            (Existing::Skip, _) => Ok(None),
            (_, Some(true)) => Err(io::Error::other(Obstacle::Symlink)),
            (Existing::Overwrite, _) => Ok(Some(Effect::Add)),
            (Existing::Report, _) => Err(io::Error::other(Obstacle::Other)),
        }
    }
}
