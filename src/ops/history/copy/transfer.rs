//! Sends the copy what it lacks, snapshot by snapshot.

use super::request::{Copied, Copying};
use super::shipments::{self, Shipment};
use super::source::Source;
use super::target::Target;
use crate::archive::packs::index::Stored;
use crate::archive::packs::writer::PackWriter;
use crate::archive::write::sealing::NewFrame;
use crate::common::error::Result;
use crate::common::report::{Problem, ProblemKind};
use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::with_pool;
use crate::format::commit::SnapshotNumber;
use crate::format::frame::FrameKind;
use crate::format::sets::NumberSet;
use crate::ops::history::compaction::blanking::Blanker;

/// Unless it replaces another, a copy is made permanent each time this much has been sent, so that it can be resumed.
const RESUME_INTERVAL: u64 = 64 << 20;

pub(super) fn send(source: &Source, target: Target, copying: &Copying) -> Result<Copied> {
    let Target { mut pending, position, old, replaces } = target;
    let (shipments, excerpts) = shipments::plan(source, old.as_ref(), copying)?;
    let reporter = copying.reporter;
    if replaces && reporter.met_damage() && !source.register.findings.is_empty() {
        return Err(super::source::refuse(
            &source.frames.raw,
            "it is damaged, and its copy may have what it has lost",
        ));
    }
    copying.prepare(&mut *pending)?;
    let sent = Vec::from_iter(shipments.iter().map(|it| it.commit.name.detail));
    let mut written =
        old.as_ref().map(|(frames, _)| frames.index.ledger.clone()).unwrap_or_default();
    let mut ledger = position.ledger.clone().unwrap_or_else(|| written.clone());
    let mut is_due = position.ledger.is_some();
    let present =
        old.iter().flat_map(|(_, register)| register.commits.keys()).chain(ledger.dropped.keys());
    let known = NumberSet::from_iter(present.map(|number| number.0).chain(sent.iter().copied()));
    let lost = old.as_ref().map(|(_, register)| register.lost.clone()).unwrap_or_default();
    let absent = NumberSet::from(1..sent.last().copied().unwrap_or(0));
    // What the copy has lost stays a loss, unless it is to be like the archive.
    let absent = if copying.options.force { absent.with(&lost) } else { absent.without(&lost) };
    ledger.skipped = ledger.skipped.with(&absent.without(&known));

    let all = || shipments.iter().flat_map(|it| it.frames.iter().chain([&it.commit]));
    reporter.begin(all().map(Stored::size).sum());
    source.frames.expect_stored(all().copied());
    let (mut writer, mut settled) = (PackWriter::new(&mut *pending, copying.to, position), 0);
    writer.threads = copying.settings.threads(0);
    if writer.position.has_new_key {
        reporter.problem(Problem::about(
            ProblemKind::Notice,
            &writer.path,
            "it gets the archive's changed keys",
        ));
    }
    writer.put_new_key(&written)?;
    let blanker = Blanker::new(&source.frames, excerpts.usage);
    let is_excerpt = |stored: &&Stored| excerpts.frames.contains(&stored.offset);
    let make = |stored: &Stored| match stored.name.kind {
        FrameKind::Chunks => blanker.used_chunks(stored),
        kind => blanker.blank(source.frames.index.versions(kind, stored.name.id)).map(Some),
    };
    let threads = copying.settings.threads(blanker.memory()).min(excerpts.frames.len().max(1));
    with_pool(threads, |pool| -> Result<()> {
        let mut made = OrderedMap::new(pool, 1, make).over(all().filter(is_excerpt));
        for Shipment { commit, frames, versions } in &shipments {
            let number = SnapshotNumber(commit.name.detail);
            (writer.number, writer.position.percent) = (Some(number), source.percent_of(commit));
            writer.position.wants_spares |=
                source.frames.index.packs[commit.pack].has(FrameKind::Spare);
            ledger.dropped.remove(&number);
            versions.iter().for_each(|(block, count)| ledger.count_versions(*block, *count));
            writer.position.ledger =
                (std::mem::take(&mut is_due) || ledger != written).then(|| ledger.clone());
            written.clone_from(&ledger);
            for stored in frames.iter().chain([commit]) {
                reporter.check_cancelled()?;
                if !is_excerpt(&stored) {
                    writer.put(stored.name, [&[], &source.read(stored)?], stored.crc)?;
                } else if let Some(NewFrame { name, payload, crc }) =
                    made.next().transpose()?.flatten()
                {
                    writer.put(name, [&[], &payload], crc)?;
                }
                reporter.advance(stored.size());
                if !replaces && writer.written - settled >= RESUME_INTERVAL {
                    writer.settle()?;
                    settled = writer.written;
                }
            }
        }
        Ok(())
    })?;
    if ledger != written {
        writer.position.ledger = Some(ledger);
    }
    writer.finish()?;
    let copied = Copied {
        has_replaced: replaces,
        sent,
        ..Copied::of(writer.position.end.0, writer.written)
    };
    reporter.check_cancelled()?;
    pending.publish().map(|()| copied)
}
