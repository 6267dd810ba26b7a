//! `log`: each version that some paths have had.

use super::change::Change;
use super::snapshots::change_between;
use crate::archive::read::block_cache::BlockCache;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::replay::Replay;
use crate::archive::snapshots::selection::{Selection, Selector};
use crate::archive::snapshots::snapshot::{by_series, expect_records};
use crate::archive::v1;
use crate::common::error::Result;
use crate::common::metadata::Timestamp;
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::report::{ProblemKind, Report};
use crate::format::entry::Entry;
use crate::platform::bytes_of;

/// The history of some paths.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[must_use = "with damage, which the report tells of, versions may be missing"]
pub struct Log {
    /// Oldest first, and within a snapshot in the order of the paths.
    pub events: Vec<LogEvent>,
    /// What was met on the way.
    pub report: Report,
}

/// A snapshot in which a path came, changed or went.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct LogEvent {
    /// The snapshot's number.
    pub snapshot: u64,
    /// Its date. None if it is unfinished or its commit is damaged.
    pub time: Option<Timestamp>,
    /// Its [series](field@crate::Settings::series), unless that is the unnamed one.
    pub series: Option<String>,
    /// The path, and how it differs from the last complete snapshot before it in that series.
    pub change: Change,
}

pub(crate) fn log(reader: &Reader, selection: &Selection, reporter: &Reporter) -> Result<Log> {
    let mut chosen = Selector::new(selection)?;
    let (unpacker, mut found) = (&reader.unpacker, Vec::new());
    let (mut snapshots, mut problems) = reader.history()?;
    if !unpacker.is_format_1() || !v1::checks::gaps(&snapshots).is_empty() {
        snapshots.extend(reader.abandoned()?);
    }
    expect_records(unpacker, &snapshots);
    let (mut replay, cache) = (Replay::default(), BlockCache::new());
    let mut series = String::new();
    for snapshot in by_series(&snapshots) {
        if snapshot.series() != series {
            (replay, series) = (Replay::default(), snapshot.series().into());
        }
        reporter.check_cancelled()?;
        let mut pairs = Vec::new();
        let mut note = |old: Option<&Entry>, new: Option<&Entry>| {
            if new.or(old).is_some_and(|entry| chosen.observe(&entry.name)) {
                pairs.push((old.cloned(), new.cloned()));
            }
        };
        // No later snapshot builds on it, so it only adds the versions that it holds.
        if snapshot.is_abandoned() {
            let mut entries = Vec::new();
            snapshot.own_entries(unpacker, |entry| entries.push(entry.clone()))?;
            entries.reverse();
            entries.sort_by(|left, right| name::compare(&left.name, &right.name));
            entries.dedup_by(|older, newer| older.name == newer.name);
            entries.iter().for_each(|it| note(replay.get(&it.name).as_deref(), Some(it)));
        } else {
            let mut met = replay.advance(reader, &snapshot, &mut note)?;
            met.retain(|problem| !problems.contains(problem));
            problems.append(&mut met);
        }
        for (old, new) in &pairs {
            let (old, new) = (old.as_ref(), new.as_ref());
            let change = change_between((unpacker, &cache), old, new, reporter)?;
            let event = |change| LogEvent {
                snapshot: snapshot.number.0,
                time: snapshot.time(),
                series: Some(series.clone()).filter(|name| !name.is_empty()),
                change,
            };
            found.extend(new.or(old).map(Entry::kind).zip(change.map(event)));
        }
    }
    problems.extend(
        unpacker.rebuilt(ProblemKind::Damage).into_iter().chain(unpacker.raw.bad_sector_note()),
    );
    reporter.problems(&problems);
    chosen.check(None)?;
    found.retain(|(kind, event)| chosen.matches(bytes_of(event.change.path()), *kind));
    found.sort_by_key(|(_, event)| event.snapshot);
    let events = Vec::from_iter(found.into_iter().map(|(_, event)| event));
    let figures = Report { entries: events.len() as u64, ..Report::default() };
    Ok(Log { events, report: reporter.finish(figures) })
}
