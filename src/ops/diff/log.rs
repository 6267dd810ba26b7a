//! `log`: each version that some paths have had.

use super::difference::Difference;
use super::snapshots::change_between;
use crate::archive::reader::Reader;
use crate::archive::replay::Replay;
use crate::archive::select::{HistorySelection, Selection};
use crate::common::error::Result;
use crate::common::metadata::Timestamp;
use crate::common::monitor::Reporter;
use crate::common::report::Report;
use crate::format::entry::Entry;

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
    /// The path, and how it differs from the snapshot before.
    pub difference: Difference,
    /// The size that the path has in this snapshot. None if it is gone.
    pub size: Option<u64>,
}

pub(crate) fn log(reader: &Reader, selection: &Selection, reporter: &Reporter) -> Result<Log> {
    let mut chosen = HistorySelection::new(selection)?;
    let (mut problems, mut replay, mut found) = (reader.problems(), Replay::default(), Vec::new());
    for snapshot in reader.snapshots(&mut problems) {
        reporter.check_cancelled()?;
        let mut met = replay.advance(reader, &snapshot, &mut |old, new| {
            let Some(entry) = new.or(old).filter(|entry| chosen.observe(entry)) else { return };
            let change = change_between(&reader.unpacker, old, new, reporter);
            let Some(difference) = Difference::new(&entry.name, change) else { return };
            let (time, size) = (snapshot.time(), new.map(Entry::size));
            found.push((
                entry.kind(),
                LogEvent { snapshot: snapshot.number.0, time, difference, size },
            ));
        });
        met.retain(|problem| !problems.contains(problem));
        problems.append(&mut met);
    }
    reader.unpacker.check_supported()?;
    if problems.is_empty() {
        reader.unpacker.raw.check_readable()?;
    }
    reporter.problems(&problems);
    reporter.problems(reader.unpacker.raw.doubt().as_slice());
    chosen.check()?;
    found.retain(|(kind, event)| {
        chosen.matches(event.difference.path().as_os_str().as_encoded_bytes(), *kind)
    });
    let events = Vec::from_iter(found.into_iter().map(|(_, event)| event));
    let figures = Report { entries: events.len() as u64, ..Report::default() };
    Ok(Log { events, report: reporter.finish(figures) })
}
