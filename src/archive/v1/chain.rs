//! Finds the snapshots: from the last commit backwards, and by a scan where that fails.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::ends;
use crate::archive::frames::fault::Intact;
use crate::archive::frames::scan::{self, Depth};
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::recovery::torn_write;
use crate::archive::snapshots::history::History;
use crate::archive::snapshots::snapshot::{CommitState, Found, StoredSnapshot, chained_commits};
use crate::common::error::Result;
use crate::common::report::{Problem, Remedy};
use crate::format::commit::SnapshotNumber;
use crate::format::frame::{Frame, FrameId, FrameKind, Offset, Place};
use crate::format::key::{NONCE_LENGTH, TAG_LENGTH};
use crate::format::v1::commit::{Commit, Link, PlacedCommit};
use crate::format::v1::label::Label;

#[derive(Default)]
pub(crate) struct Chain {
    /// The snapshot that ends exactly where the file does.
    last: Found,
    /// All that a scan finds, once that has been needed.
    scanned: OnceLock<BTreeMap<SnapshotNumber, Arc<StoredSnapshot>>>,
}

impl Chain {
    pub(crate) fn open(unpacker: &Unpacker) -> Result<Self> {
        let raw = &unpacker.raw;
        let Some(frame) = ends::commit_ending_at(raw, raw.end)? else { return Ok(Self::default()) };
        let last = read_commit(unpacker, frame.place)?.ok();
        Ok(Self {
            last: last.filter(|it| it.chained().is_some_and(|it| it.end() == raw.end)),
            ..Self::default()
        })
    }

    fn scanned(
        &self,
        unpacker: &Unpacker,
    ) -> Result<&BTreeMap<SnapshotNumber, Arc<StoredSnapshot>>> {
        match self.scanned.get() {
            Some(all) => Ok(all),
            None => find_all(unpacker).map(|all| self.scanned.get_or_init(|| all)),
        }
    }

    fn last_committed(&self, unpacker: &Unpacker) -> Result<Found> {
        match &self.last {
            Some(last) => Ok(Some(last.clone())),
            None => Ok(self.scanned(unpacker)?.values().rfind(|it| it.has_commit()).cloned()),
        }
    }

    /// The snapshot with this number, or else the nearest before it.
    fn at_or_before(&self, unpacker: &Unpacker, number: SnapshotNumber) -> Result<Found> {
        let mut earlier = self.scanned(unpacker)?.range(..=number).map(|(_, snapshot)| snapshot);
        Ok(earlier.rfind(|snapshot| !snapshot.is_abandoned()).cloned())
    }

    fn follow(
        &self,
        unpacker: &Unpacker,
        link: Option<Link>,
        problems: &mut Vec<Problem>,
    ) -> Result<Found> {
        let Some(link) = link else { return Ok(None) };
        let message = match read_commit(unpacker, link.frame)? {
            Ok(snapshot) if snapshot.number == link.number => return Ok(Some(snapshot)),
            Ok(_) => format!("{}: its commit has another number", link.number),
            Err(fault) => format!("{}: {fault}", link.number),
        };
        problems.push(unpacker.raw.damage(message));
        self.at_or_before(unpacker, link.number)
    }
}

impl History for Chain {
    fn newest(&self, unpacker: &Unpacker) -> Result<Found> {
        match &self.last {
            Some(last) => Ok(Some(last.clone())),
            None => self.at_or_before(unpacker, SnapshotNumber(u64::MAX)),
        }
    }

    fn before(
        &self,
        unpacker: &Unpacker,
        snapshot: &StoredSnapshot,
        problems: &mut Vec<Problem>,
    ) -> Result<Found> {
        match snapshot.chained() {
            Some(chained) => self.follow(unpacker, chained.commit.parent, problems),
            None => self.at_or_before(unpacker, SnapshotNumber(snapshot.number.0 - 1)),
        }
    }

    fn base_of(
        &self,
        unpacker: &Unpacker,
        snapshot: &StoredSnapshot,
        problems: &mut Vec<Problem>,
    ) -> Result<Found> {
        match snapshot.state {
            CommitState::Chained(ref chained) => {
                self.follow(unpacker, chained.commit.base, problems)
            }
            CommitState::Uncommitted { base: Some(base), .. } => {
                let found = self.at_or_before(unpacker, base)?;
                if found.as_ref().is_none_or(|found| found.number != base) {
                    problems.push(unpacker.raw.damage(format_args!("{base} is lost")));
                }
                Ok(found)
            }
            // It has no base, but may have been cut off before it had listed everything, so its parent fills in.
            _ => self.before(unpacker, snapshot, problems),
        }
    }

    fn find(
        &self,
        unpacker: &Unpacker,
        number: SnapshotNumber,
        problems: &mut Vec<Problem>,
    ) -> Result<Found> {
        let mut next = self.newest(unpacker)?;
        while let Some(later) = next.take_if(|snapshot| snapshot.number > number) {
            next = self.before(unpacker, &later, problems)?;
        }
        match next.filter(|snapshot| snapshot.number == number) {
            None => Ok(self.scanned(unpacker)?.get(&number).cloned()),
            found => Ok(found),
        }
    }

    fn abandoned(&self, unpacker: &Unpacker) -> Result<Vec<Arc<StoredSnapshot>>> {
        Ok(self
            .scanned(unpacker)?
            .values()
            .filter(|snapshot| snapshot.is_abandoned())
            .cloned()
            .collect())
    }

    fn describe_tail(&self, unpacker: &Unpacker) -> Result<Option<Problem>> {
        if self.last.is_some() {
            return Ok(None);
        }
        let (raw, last) = (&unpacker.raw, self.last_committed(unpacker)?);
        let Some(last) = last.as_ref().and_then(|last| last.chained()) else {
            let message = "the archive is incomplete or damaged: it has no intact commit";
            return Ok(Some(raw.damage(message)));
        };
        let number = last.commit.number;
        if raw.end > last.end() {
            let length = raw.end.since(last.end());
            let doubt = raw.bytes.next_volume().map(|next| {
                format!(
                    " (a backup is running or was interrupted, or the volume {next} is missing)"
                )
            });
            let message = format!(
                "the tail is incomplete or damaged: {length} bytes follow the last complete snapshot{}",
                doubt.unwrap_or_default()
            );
            return Ok(Some(raw.damage(message).with_remedy(Remedy::ReadSnapshot(number.0))));
        }
        let parity = scan::scan(raw, last.frame.end()..raw.end, scan::Depth::Payloads)?;
        Ok((raw.end < last.end() || !parity.damaged.is_empty())
            .then(|| raw.damage(format_args!("the parity of {number} is incomplete or damaged"))))
    }

    fn tail_has_damaged_commit(&self, unpacker: &Unpacker) -> Result<bool> {
        let (raw, last) = (&unpacker.raw, self.last_committed(unpacker)?);
        let last = last.as_ref().and_then(|last| last.chained());
        let tail = scan::scan(
            raw,
            last.map_or(Offset::FIRST_FRAME, |it| it.frame.end())..raw.end,
            Depth::Heads,
        )?;
        // Parity that was cut short may be followed by other frames.
        let parity_end = last.map_or(Offset::FIRST_FRAME, PlacedCommit::end);
        let from = tail.frames.first().map_or(raw.end, |first| first.place.offset).min(parity_end);
        torn_write::has_damaged_commit(raw, &tail, from)
    }
}

fn read_commit(unpacker: &Unpacker, place: Place) -> Result<Intact<Arc<StoredSnapshot>>> {
    let seal = if unpacker.cipher.is_some() { TAG_LENGTH + NONCE_LENGTH } else { 0 };
    let parse = |body: &[u8]| {
        let frame = Frame { place, kind: FrameKind::Commit, length: (body.len() + seal) as u64 };
        Ok(PlacedCommit { frame, commit: Commit::decode(body, place.offset)? })
    };
    let chained = unpacker
        .body(FrameKind::Commit, FrameId::of_place(place))?
        .and_then(|body| body.parse(parse));
    Ok(chained.map(|chained| {
        unpacker.learn(&chained.commit.frames);
        let (catalogs, label) =
            (chained.frames(FrameKind::Catalog).collect(), chained.frames(FrameKind::Label).next());
        let number = chained.commit.number;
        Arc::new(StoredSnapshot {
            number,
            catalogs,
            label,
            state: CommitState::Chained(chained.into()),
        })
    }))
}

/// The newest commit and all before it. Empty unless it lies near the end and all links are intact.
fn linked_commits(unpacker: &Unpacker) -> Result<Vec<Arc<StoredSnapshot>>> {
    let read = |id| read_commit(unpacker, id).map(Result::ok);
    let newest = ends::commit_at_volume_end(&unpacker.raw, |frame, _| read(frame.place))?;
    let mut chain = Vec::from_iter(newest);
    while let Some(link) = chain.last().and_then(|last| last.chained()?.commit.parent) {
        match read(link.frame)?.filter(|parent| parent.number == link.number) {
            Some(parent) => chain.push(parent),
            None => chain.clear(),
        }
    }
    Ok(chain)
}

/// Every snapshot of which there is a commit or a catalog anywhere in the file.
fn find_all(unpacker: &Unpacker) -> Result<BTreeMap<SnapshotNumber, Arc<StoredSnapshot>>> {
    // Only the gaps and the tail then need a scan. On a server that saves a request for each block.
    let (raw, mut committed, mut frames) = (&unpacker.raw, linked_commits(unpacker)?, Vec::new());
    let tail = chained_commits(&committed)
        .next()
        .map_or(Offset::FIRST_FRAME, |last| last.frame.end())..raw.end;
    for range in chained_commits(&committed).rev().map(|each| each.commit.gap_range()).chain([tail])
    {
        frames.extend(scan::scan(raw, range, Depth::Heads)?.frames);
    }
    let of_kind = |kind| frames.iter().filter(move |frame| frame.kind == kind);
    for frame in of_kind(FrameKind::Commit) {
        committed.extend(read_commit(unpacker, frame.place)?);
    }
    let gaps: Vec<Range<Offset>> = chained_commits(&committed)
        .map(|each| each.commit.gap_range())
        .filter(|gap| !gap.is_empty())
        .collect();
    let in_gap = |offset: Offset| gaps.iter().any(|gap| gap.contains(&offset));
    let spans: BTreeMap<Offset, Offset> = chained_commits(&committed)
        .map(|each| (each.commit.start, each.frame.place.offset))
        .collect();
    let has_commit =
        |offset: Offset| spans.range(..=offset).next_back().is_some_and(|(_, end)| offset < *end);

    let mut uncommitted = BTreeMap::new();
    for frame in of_kind(FrameKind::Catalog).filter(|frame| !has_commit(frame.place.offset)) {
        let Ok(catalog) = unpacker.catalog(FrameId::of_place(frame.place))? else {
            continue;
        };
        let number = catalog.origin.number;
        let state = CommitState::Uncommitted {
            base: catalog.origin.base,
            series: String::new(),
            is_abandoned: in_gap(frame.place.offset),
        };
        uncommitted
            .entry(number)
            .or_insert(StoredSnapshot { number, catalogs: Vec::new(), label: None, state })
            .catalogs
            .push(FrameId::of_place(frame.place));
    }
    for frame in of_kind(FrameKind::Label).filter(|frame| !has_commit(frame.place.offset)) {
        if let Ok(label) = unpacker
            .body(FrameKind::Label, FrameId::of_place(frame.place))?
            .and_then(|it| it.parse(Label::decode))
            && let Some(snapshot) = uncommitted.get_mut(&label.number)
        {
            snapshot.label = Some(FrameId::of_place(frame.place));
        }
    }
    let snapshots = uncommitted.into_values().map(Arc::new).chain(committed.iter().cloned());
    Ok(snapshots.map(|snapshot| (snapshot.number, snapshot)).collect())
}
