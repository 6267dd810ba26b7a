//! A dry run of `extract`. It plans as the real run does but without writing, and lists what would end up different.

use std::io;
use std::path::Path;

use rustc_hash::FxHashMap;

use super::delete_extra;
use super::folders::Finish;
use super::names::{self, Named};
use super::options::{Existing, ExtractOptions};
use super::pipeline::restore;
use super::plan::{Action, Item, ItemId, Plan, Run};
use super::present;
use super::restorer::Restorer;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::{Context, Result, describe};
use crate::common::metadata::LinkGroup;
use crate::common::monitor::Reporter;
use crate::common::report::Severity;
use crate::disk::access;
use crate::disk::restore::apply::{Applier, MetadataComparison};
use crate::disk::restore::target::{Cursor, Replaces, Target};
use crate::ops::dry_run::{Effect, PlannedChange};
use crate::ops::options::Settings;
use crate::platform::held;
use crate::platform::names::check_new_name;
use crate::platform::status::FileId;

pub(crate) fn preview(
    unpacker: &Unpacker,
    tree: &Tree,
    folder: &Path,
    options: &ExtractOptions,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<Vec<PlannedChange>> {
    let (archive, entries) = (&unpacker.raw.path, options.selection.apply(tree)?);
    settings.check_size(archive, entries.iter().map(|entry| entry.size()))?;
    let entries = names::strip(entries, options.strip_components, reporter);
    if !folder.exists() {
        let changes = into_a_new_folder(entries, folder, reporter)?;
        return settings.refuse_cautions(archive, reporter).map(|()| changes);
    }
    let target = Target::existing(folder)?;
    let (mut applier, mut plan) = (options.applier(&target), Plan::default());
    let strays =
        delete_extra::find((unpacker, tree), &entries, &target, options, settings, reporter)?;
    let run = Run::Dry { strays: &strays.iter().map(|stray| &stray.name[..]).collect() };
    plan.prepare((tree, &entries), &target, options, run, &mut applier, reporter)?;
    let mut forecast = Forecast {
        cursor: target.cursor(),
        applier: &applier,
        changes: Vec::from_iter(
            strays.iter().map(|stray| PlannedChange::new(&stray.name, Effect::Remove, None)),
        ),
        to_compare: Plan::default(),
        inodes: FxHashMap::default(),
    };
    forecast.read(&plan, reporter)?;
    let Forecast { mut changes, to_compare, .. } = forecast;
    // With no flag, comparing says what a real run would. Under `Overwrite`, a difference is no problem.
    let (overwrites, quiet) = (options.existing == Existing::Overwrite, reporter.quiet());
    let listener = if overwrites { &quiet } else { reporter };
    let restorer = Restorer::new(&target, &applier, listener, to_compare.items.len());
    restore(unpacker, &to_compare, &restorer, settings, listener)?;
    unpacker.check_supported()?;
    let problems = quiet.finish(Default::default()).problems;
    problems
        .into_iter()
        .filter(|each| each.severity == Severity::Damage)
        .for_each(|each| reporter.problem(each));
    let differing = to_compare
        .items
        .iter()
        .zip(0..)
        .filter(|(_, id)| overwrites && !restorer.is_restored(ItemId(*id)));
    changes.extend(differing.map(|(item, _)| change((item.name, item.entry), Effect::Modify)));
    settings.refuse_cautions(archive, reporter).map(|()| changes)
}

fn into_a_new_folder(
    entries: Vec<Named>,
    folder: &Path,
    reporter: &Reporter,
) -> Result<Vec<PlannedChange>> {
    let nearest = folder.ancestors().find(|above| above.symlink_metadata().is_ok());
    if nearest.is_some_and(|above| !above.is_dir()) {
        return Err(io::ErrorKind::NotADirectory).context("create the folder", folder);
    }
    let can_be_named = |(name, _): &Named| {
        let checked = name.split(|&byte| byte == b'/').try_for_each(check_new_name);
        let warn =
            |error: &_| reporter.warn(name, format_args!("cannot create: {}", describe(error)));
        checked.inspect_err(warn).is_ok()
    };
    Ok(entries.into_iter().filter(can_be_named).map(|named| change(named, Effect::Add)).collect())
}

fn change((name, entry): Named, effect: Effect) -> PlannedChange {
    PlannedChange::new(name, effect, Some(entry.size()))
}

struct Forecast<'a> {
    cursor: Cursor<'a>,
    applier: &'a Applier,
    changes: Vec<PlannedChange>,
    /// The files whose content must be compared.
    to_compare: Plan<'a>,
    /// For each group of hard links, the inode that has the first of its names.
    inodes: FxHashMap<LinkGroup, FileId>,
}

impl<'a> Forecast<'a> {
    fn read(&mut self, plan: &Plan<'a>, reporter: &Reporter) -> Result<()> {
        let mut displaced = plan.displaced.clone();
        for item in plan.items.iter().chain(plan.links.iter().map(|(link, _)| link)) {
            reporter.check_cancelled()?;
            let effect = match item.action {
                Action::Create(_) if displaced.remove(item.name) => Effect::Modify,
                Action::Create(Replaces::Nothing) => Effect::Add,
                Action::Create(_) => match self.match_but_for_content(item) {
                    Ok(Some(comparison)) => {
                        let compared = Item { action: Action::Compare(comparison), ..*item };
                        self.to_compare.items.extend(item.entry.file().map(|_| compared));
                        continue;
                    }
                    _ => Effect::Modify,
                },
                Action::Compare(_) => {
                    self.to_compare.items.push(*item);
                    continue;
                }
            };
            self.changes.push(change((item.name, item.entry), effect));
        }
        for (name, finish) in &plan.folders {
            reporter.check_cancelled()?;
            let effect = self.effect_on_folder(name, finish).unwrap_or(Some(Effect::Modify));
            if let Some(effect) = effect.filter(|_| !displaced.contains(name)) {
                let shown = if name.is_empty() { b"." } else { *name };
                self.changes.push(PlannedChange::new(shown, effect, Some(0)));
            }
        }
        // Folders take these names, whether or not they are chosen or have entries.
        let replaced =
            displaced.into_iter().map(|name| PlannedChange::new(name, Effect::Modify, Some(0)));
        self.changes.extend(replaced);
        Ok(())
    }

    /// Some if replacing what has the name of `item` would change nothing, unless the content of a file differs.
    fn match_but_for_content(&mut self, item: &Item) -> io::Result<Option<MetadataComparison>> {
        let ((folder, part), metadata) = (self.cursor.parent_of(item.name)?, item.metadata());
        let status = folder.status(part, false)?;
        let keeps_its_links = match metadata.link_group {
            Some(group) => *self.inodes.entry(group).or_insert(status.id) == status.id,
            None => status.links <= 1,
        };
        let comparison = self.applier.compare(&folder, part, &status, &metadata);
        // A member without a mode is not compared by it, but its replacement gets one.
        let mode = self.applier.granted(item.entry.kind(), &metadata).mode;
        let is_alike = keeps_its_links
            && present::may_be_equal(&folder, part, &status, item.entry)?
            && !comparison.differences.any()
            && (item.entry.file().is_none()
                || (held::mode(item.entry.kind(), mode) ^ status.mode) & 0o777 == 0)
            && held::time(metadata.modified).is_none_or(|time| time == status.modified);
        Ok(is_alike.then_some(comparison))
    }

    /// A folder's time moves with whatever happens in it, and is not worth a line.
    fn effect_on_folder(&mut self, name: &[u8], finish: &Finish) -> io::Result<Option<Effect>> {
        Ok(match *finish {
            Finish::Metadata { is_chosen, was_there: false, .. } => {
                is_chosen.then_some(Effect::Add)
            }
            Finish::Metadata { entry, withheld, .. } => {
                let (folder, part) = self.cursor.parent_of(name)?;
                let part = if part.is_empty() { b"." } else { part };
                let metadata = access::without(&entry.metadata, withheld);
                let comparison =
                    self.applier.compare(&folder, part, &folder.status(part, false)?, &metadata);
                comparison.differences.any().then_some(Effect::Modify)
            }
            Finish::Kept { mode, .. } => mode.map(|_| Effect::Modify),
        })
    }
}
