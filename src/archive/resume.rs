//! Works out how to append to an existing archive without touching a byte that is there.

use super::output::Position;
use super::parity;
use super::reader::Reader;
use super::scan::{self, Depth};
use super::tree::Tree;
use crate::common::error::{Error, Result};
use crate::common::monitor::Task;
use crate::common::name::Escaped;
use crate::common::report::{Problem, Severity};
use crate::format::commit::{Gap, SnapshotNumber};
use crate::format::frame::{FrameKind, Offset};
use crate::format::limits;

pub(crate) struct Resumption {
    pub(crate) position: Position,
    /// For the new snapshot. An unfinished one keeps its number, so that it can still be read.
    pub(crate) number: SnapshotNumber,
    /// Of the last committed snapshot.
    pub(crate) tree: Tree,
}

pub(crate) fn resume(reader: &Reader, task: &Task) -> Result<Resumption> {
    let medium = &reader.source.medium;
    let needs_repair = |what: &str| {
        Err(medium.damaged(format!("{what}; run `lzar repair` before changing the archive")))
    };
    if reader.is_damaged_at_start() {
        return needs_repair("its start is damaged");
    }
    let snapshot = reader.last_committed();
    let last = snapshot.as_ref().and_then(|snapshot| snapshot.committed());
    let commit_end = last.map_or(Offset::FIRST_FRAME, |last| last.frame.end());
    let tail = scan::scan(medium, commit_end..medium.end, Depth::Payloads);
    if reader.source.cipher.is_none() && tail.of_kind(FrameKind::Key).next().is_some() {
        return needs_repair("it holds a key although its header says that it is not encrypted");
    }
    // Going on would turn a snapshot that parity can bring back into a gap.
    for run in parity::runs_in_force(&tail)
        .into_iter()
        .filter(|run| !tail.is_intact(run.group.start..run.group.end))
    {
        let mut mends_tail = false;
        let health = parity::examine(medium, run, false, |offset, bytes| {
            mends_tail |=
                scan::overlap(&(offset..offset + bytes.len() as u64), &(commit_end..run.group.end));
            Ok(())
        });
        if health.is_ok() && mends_tail {
            return needs_repair("its last snapshot is damaged, and its parity can mend it");
        }
    }

    let first_start = tail.frames.first().map_or(medium.end, |frame| frame.id.offset);
    let recovery = last.and_then(|last| last.commit.recovery.as_ref());
    let end = last.map_or(commit_end, |last| last.end());
    let parity_is_whole = end <= first_start && tail.is_intact(commit_end..end);
    let gap_start = if parity_is_whole { end } else { commit_end };
    let gap = (gap_start < medium.end || !parity_is_whole).then(|| Gap {
        length: medium.end.since(gap_start),
        crc: medium.crc(gap_start..medium.end),
    });
    let newest = reader.newest.as_ref().map_or(0, |newest| newest.number.0);
    if newest >= limits::NUMBER {
        return Err(Error::Usage(format!(
            "{}: its snapshot numbers are used up",
            Escaped::path(&medium.path)
        )));
    }
    if let Some(Gap { length: length @ 1.., .. }) = gap {
        let is_readable = last.map_or(0, |last| last.commit.number.0) < newest;
        let way = if is_readable {
            format!("; --snapshot {newest} reads what they hold")
        } else {
            String::new()
        };
        let message = format!(
            "{length} bytes of an unfinished or damaged snapshot stay in the file, and the new snapshot follows them{way}"
        );
        task.problem(Problem::about(Severity::Notice, &medium.path, message));
    }
    let tree = Tree::load(reader, snapshot.as_ref());
    reader.source.check_supported()?;
    task.problems(&tree.problems);
    let position = Position {
        offset: medium.end,
        parent: last.map(|last| last.link()),
        gap,
        cipher: reader.source.cipher.clone(),
        percent: recovery.map_or(0, |recovery| recovery.percent),
        unprotected: recovery
            .map_or(Offset(0), |recovery| if parity_is_whole { end } else { recovery.last }),
    };
    Ok(Resumption { position, number: SnapshotNumber(newest + 1), tree })
}
