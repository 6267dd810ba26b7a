//! A dry run of `create` and `add`.

use std::io;
use std::path::Path;

use super::plan::snapshot::Plan;
use super::plan::survey::Request;
use super::plan::update;
use super::stream::Sources;
use crate::common::error::Result;
use crate::common::metadata::Metadata;
use crate::common::monitor::Reporter;
use crate::disk::source::listing::Found;
use crate::disk::source::read::InputFile;
use crate::format::entry::Entry;
use crate::ops::destination::request::{Mode, WriteContext};
use crate::ops::destination::transaction::{self, Baseline};
use crate::ops::inspect::diff::change::{Change, ChangeKind, Changes};
use crate::ops::options::{Settings, WriteOptions};
use crate::paged::list::Held;

pub(crate) fn preview(
    archive: &Path,
    mode: Mode,
    Sources { paths, stream }: &Sources,
    options: &WriteOptions,
    settings: &Settings,
) -> Result<Changes> {
    let reporter = Reporter::new(&settings.monitor);
    let context = WriteContext { archive, options, settings, reporter: &reporter };
    let mut request = Request::new(context, paths, stream.as_ref().map(|it| &*it.name))?;
    let list = |baseline: &Baseline| {
        let mut survey = request.survey(baseline)?;
        changes(&Plan::new(&request, &mut survey, baseline)?)
    };
    let changes = transaction::dry_run(context, mode, list)?;
    Ok(Changes::new(changes, |figures| reporter.finish(figures)))
}

fn changes(plan: &Plan) -> Result<Vec<Change>> {
    let (previous, reporter) = (plan.baseline.previous, plan.request.context.reporter);
    let stored = |name: &[u8], size| {
        let kind =
            if previous.get(name).is_some() { ChangeKind::Modified } else { ChangeKind::Added };
        Change::planned(name, kind, size)
    };
    let mut changes = Vec::from_iter(plan.survey.streamed().map(|name| stored(name, None)));
    for new in plan.ready_entries() {
        let is_the_same = |old: Held<Entry>| {
            old.content == new.content && old.metadata.restores_as(&new.metadata)
        };
        if !previous.get(&new.name).is_some_and(is_the_same) {
            changes.push(stored(&new.name, Some(new.size())));
        }
    }
    let mut failed = plan.survey.unreachable.clone();
    for found in plan.update.names_to_read().filter_map(|name| plan.survey.listing.get(&name)) {
        reporter.check_cancelled()?;
        match is_unchanged(&found, plan) {
            Ok(true) => {}
            Ok(false) => changes.push(stored(&found.name, Some(found.status.size))),
            Err(error) => {
                update::warn_unreadable(&found.name, &error, reporter);
                failed.push(found.name.clone());
            }
        }
    }
    let removed = plan.gone.iter().chain(plan.outdated_by(&failed).into_items());
    changes.extend(removed.map(|old| Change::planned(&old.name, ChangeKind::Removed, None)));
    Ok(changes)
}

/// For a file that a real run would read. It is opened, to find those that cannot be, but read
/// only if nothing else shows a change.
fn is_unchanged(found: &Found, plan: &Plan) -> io::Result<bool> {
    let WriteContext { options, reporter, .. } = plan.request.context;
    let mut file = InputFile::open(&plan.request.inputs, found, reporter)?;
    let old = plan.baseline.previous.get(&found.name);
    let Some((old, content)) = old.as_ref().and_then(|old| Some((old, old.file()?))) else {
        return Ok(false);
    };
    let attributes = file.attributes().unwrap_or_else(|_| old.metadata.attributes.clone());
    let new = Metadata {
        modified: options.clamp(file.status.modified),
        link_group: plan.update.link_group(found),
        ..update::metadata(&file.status, attributes, &plan.owners)
    };
    Ok(content.size() == file.status.size
        && old.metadata.restores_as(&new)
        && file.crc()? == content.crc)
}
