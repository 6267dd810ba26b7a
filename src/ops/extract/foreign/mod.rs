//! `extract` from a foreign archive: all content goes to a staging folder, and then follows the same steps as
//! a snapshot.

mod stage_writer;

use std::path::Path;

use rustc_hash::FxHashSet;

use self::stage_writer::{StageWriter, staged_id};
use super::options::{Existing, ExtractOptions};
use super::plan::links::{Files, ItemId};
use super::request::{self, Request};
use super::staging::stage::Stage;
use super::write::files::FileWriter;
use super::write::restorer::Restorer;
use super::write::{pipeline, steps};
use crate::archive::snapshots::selection::Selector;
use crate::common::error::{Refusal, Result};
use crate::common::metadata::EntryKind;
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, ProblemKind, Report};
use crate::common::threads::pool::with_pool;
use crate::disk::restore::target::Target;
use crate::format::entry::Entry;
use crate::ops::convert::foreign::index::{Index, Purpose};
use crate::ops::convert::foreign::input::ForeignInput;
use crate::ops::convert::foreign::namespace::MemberTree;
use crate::ops::options::Settings;
use crate::paged::subset::Subset;

pub(crate) fn extract_foreign(
    input: &mut ForeignInput,
    folder: &Path,
    options: &ExtractOptions,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<Report> {
    if options.delete {
        return Err(Refusal::DeleteByForeignArchive.of(&input.name));
    }
    // Whether a path is a name or a glob shows only at the end, so this takes what either would match.
    let guess = Selector::new(&options.selection)?;
    let (target, threads) = (Target::open(folder)?, settings.threads(0));
    let (stage, mut members) = (Stage::anywhere(&target, folder, options)?, None);
    reporter.begin(input.length().unwrap_or(0));
    let (mut options, name) = (options.clone(), input.name.clone());
    let tell = |kind, message| reporter.problem(Problem::about(kind, &name, message));
    let entries = with_pool(threads, |pool| {
        let mut writer = StageWriter::new(&stage, pool, reporter, |_, name| {
            guess.matches(name, EntryKind::File)
        });
        let index = Index::build(input, Purpose::Read(settings), &mut writer, reporter)?;
        if index.has_failed_checksum {
            return Ok(None);
        }
        if index.is_unchecked && options.existing == Existing::Overwrite {
            options.existing = Existing::Report;
            tell(ProblemKind::Notice, "unchecked content replaces no file");
        }
        let members = &*members.insert(MemberTree::new(index.namespace));
        let mut entries = members.select(&options.selection, reporter)?;
        settings.check_size(&input.name, entries.iter().map(|entry| entry.size()))?;
        settings.refuse_cautions(&input.name, reporter)?;
        fetch_link_targets(input, members, &mut entries, &mut writer, settings, reporter)?;
        writer.flush().map(|()| Some((members, entries)))
    });
    let Some((members, entries)) = entries? else {
        tell(ProblemKind::Damage, "nothing is restored from it");
        return Ok(Report::default());
    };
    let (archive, tree, target, options) = (&*input.name, &members.tree, &target, &options);
    let entries = &request::strip(entries.into_items(), options.strip_components, reporter);
    let request = Request { archive, tree, entries, target, folder, options, settings, reporter };
    steps::run(
        &request,
        None,
        &|files, to| restore(&stage, members, files, to),
        Some(&|| stage.remove()),
    )
}

fn restore(stage: &Stage, members: &MemberTree, files: &Files, restorer: &Restorer) -> Result<()> {
    let has_content = |id: ItemId| files.items[id.0 as usize].entry.size() > 0;
    let staged = (0..).map(ItemId).zip(&files.items).filter(|(id, _)| has_content(*id));
    let staged = staged
        .filter_map(|(id, item)| Some((id, item, staged_id(members.content_of(item.entry)?))));
    stage.place(staged.collect(), restorer)?;
    let others = FileWriter::new(&files.items, has_content, restorer);
    with_pool(restorer.request.settings.threads(0), |pool| {
        pipeline::finish(files, &others, restorer, pool)
    })
}

/// A chosen name may be a hard link to a file that was passed over. That takes a second pass, which a pipe does not allow.
fn fetch_link_targets(
    input: &mut ForeignInput,
    members: &MemberTree,
    entries: &mut Subset<Entry>,
    writer: &mut StageWriter,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<()> {
    let lacking = |entry: &Entry, staged: &FxHashSet<_>| {
        members.content_of(entry).filter(|id| entry.size() > 0 && !staged.contains(id))
    };
    let wanted =
        FxHashSet::from_iter(entries.iter().filter_map(|entry| lacking(&entry, &writer.staged)));
    if !wanted.is_empty() && input.length().is_some() {
        writer.is_wanted = Box::new(move |id, _| wanted.contains(&id));
        if Index::build(input, Purpose::Read(settings), writer, &reporter.quiet())?
            .has_failed_checksum
        {
            writer.staged.clear();
        }
    }
    for entry in entries.iter().filter(|entry| lacking(entry, &writer.staged).is_some()) {
        reporter.warn(ProblemKind::NotRestored, &entry.name, "skipped: it is a hard link to a file that was not chosen, and the archive cannot be read again");
    }
    entries.retain(|entry| lacking(entry, &writer.staged).is_none());
    Ok(())
}
