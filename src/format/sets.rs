//! Sets of numbers and of ids, kept as runs so that their size follows the holes in them and not their members.

use std::ops::Range;

use super::frame::FrameId;
use super::wire::{WireReader, WireWriter};
use super::{FormatError, Parsed, limits, require};

/// Snapshot numbers, or the offsets of some bytes of a block.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct NumberSet {
    /// In order. None is empty, and no two touch.
    runs: Vec<Range<u64>>,
}

impl FromIterator<Range<u64>> for NumberSet {
    fn from_iter<Runs: IntoIterator<Item = Range<u64>>>(runs: Runs) -> Self {
        let mut runs = Vec::from_iter(runs.into_iter().filter(|run| !run.is_empty()));
        runs.sort_by_key(|run| run.start);
        runs.dedup_by(|next, run| {
            let joins = next.start <= run.end;
            run.end = run.end.max(if joins { next.end } else { 0 });
            joins
        });
        Self { runs }
    }
}

impl FromIterator<u64> for NumberSet {
    fn from_iter<Numbers: IntoIterator<Item = u64>>(numbers: Numbers) -> Self {
        numbers.into_iter().map(|number| number..number + 1).collect()
    }
}

impl From<Range<u64>> for NumberSet {
    fn from(run: Range<u64>) -> Self {
        std::iter::once(run).collect()
    }
}

impl NumberSet {
    pub(crate) fn runs(&self) -> impl Iterator<Item = Range<u64>> {
        self.runs.iter().cloned()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    pub(crate) fn count(&self) -> u64 {
        self.runs.iter().map(|run| run.end - run.start).sum()
    }

    pub(crate) fn last(&self) -> Option<u64> {
        self.runs.last().map(|run| run.end - 1)
    }

    pub(crate) fn contains(&self, number: u64) -> bool {
        self.covers(number..number + 1)
    }

    pub(crate) fn covers(&self, range: Range<u64>) -> bool {
        let run = self.runs.get(self.runs.partition_point(|run| run.end < range.end));
        run.is_some_and(|run| run.start <= range.start)
    }

    pub(crate) fn includes(&self, other: &Self) -> bool {
        other.runs().all(|run| self.covers(run))
    }

    #[must_use]
    pub(crate) fn with(&self, other: &Self) -> Self {
        self.runs().chain(other.runs()).collect()
    }

    #[must_use]
    pub(crate) fn without(&self, other: &Self) -> Self {
        let mut runs = Vec::new();
        for Range { mut start, end } in self.runs() {
            let holes = &other.runs[other.runs.partition_point(|hole| hole.end <= start)..];
            for hole in holes.iter().take_while(|hole| hole.start < end) {
                runs.push(std::mem::replace(&mut start, hole.end)..hole.start);
            }
            runs.push(start..end);
        }
        runs.into_iter().collect()
    }

    pub(super) fn write(&self, output: &mut Vec<u8>) {
        output.varint(self.runs.len() as u64);
        let mut end = 0;
        for run in &self.runs {
            output.varint(run.start - std::mem::replace(&mut end, run.end));
            output.varint(run.end - run.start);
        }
    }

    pub(super) fn read(input: &mut WireReader) -> Parsed<Self> {
        let mut end = 0;
        let runs = input.list(|input| {
            let start = end + input.bounded(limits::NUMBER + 1 - end, "a number")?;
            end = start + input.bounded(limits::NUMBER + 1 - start, "a number")?;
            require(start < end, "a run is empty").map(|()| start..end)
        });
        runs.map(Self::from_iter)
    }
}

/// The ids of some frames of one kind.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct IdSet {
    /// Each is a tag and some serials, in the order of both. None is empty, and no two overlap.
    runs: Vec<(u32, Range<u64>)>,
}

impl FromIterator<FrameId> for IdSet {
    fn from_iter<Ids: IntoIterator<Item = FrameId>>(ids: Ids) -> Self {
        Self::of_runs(ids.into_iter().map(|id| (id.tag, id.serial()..id.serial() + 1)).collect())
    }
}

impl IdSet {
    fn of_runs(mut runs: Vec<(u32, Range<u64>)>) -> Self {
        runs.sort_by_key(|(tag, serials)| (*tag, serials.start));
        runs.dedup_by(|(next_tag, next), (tag, run)| {
            let joins = next_tag == tag && next.start <= run.end;
            run.end = run.end.max(if joins { next.end } else { 0 });
            joins
        });
        Self { runs }
    }

    pub(crate) fn union<'a>(sets: impl IntoIterator<Item = &'a Self>) -> Self {
        Self::of_runs(sets.into_iter().flat_map(|set| set.runs.iter().cloned()).collect())
    }

    /// By tag, and then by serial.
    pub(crate) fn iter(&self) -> impl Iterator<Item = FrameId> {
        self.runs.iter().flat_map(|(tag, serials)| serials.clone().map(|it| FrameId::new(it, *tag)))
    }

    /// In the order in which they were written.
    pub(crate) fn sorted(&self) -> Vec<FrameId> {
        let mut ids = Vec::from_iter(self.iter());
        ids.sort();
        ids
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    pub(crate) fn contains(&self, id: FrameId) -> bool {
        let at = self.runs.partition_point(|(tag, run)| (*tag, run.end) <= (id.tag, id.serial()));
        self.runs.get(at).is_some_and(|(tag, run)| *tag == id.tag && run.contains(&id.serial()))
    }

    pub(super) fn has_serial(&self, serial: u64) -> bool {
        self.runs.iter().any(|(_, run)| run.contains(&serial))
    }

    pub(super) fn write(&self, output: &mut Vec<u8>) {
        output.varint(self.runs.len() as u64);
        let mut previous = FrameId::default();
        for (tag, serials) in &self.runs {
            write_id(FrameId::new(serials.start, *tag), &mut previous, output);
            output.varint(serials.end - serials.start);
        }
    }

    pub(super) fn read(input: &mut WireReader) -> Parsed<Self> {
        let (mut previous, mut left) = (FrameId::default(), limits::IDS_IN_SET);
        let runs = input.list(|input| {
            let first = read_id(input, &mut previous)?;
            let count =
                input.bounded(left.min(limits::NUMBER + 1 - first.serial()), "a set of ids")?;
            left -= count;
            require(count > 0, "a run is empty")?;
            Ok((first.tag, first.serial()..first.serial() + count))
        })?;
        let is_in_order =
            runs.is_sorted_by(|left, right| (left.0, left.1.end) <= (right.0, right.1.start));
        require(is_in_order, "its ids are out of order").map(|()| Self { runs })
    }
}

/// Writes `id` as its difference from `previous`, which it then replaces.
pub(super) fn write_id(id: FrameId, previous: &mut FrameId, output: &mut Vec<u8>) {
    output.delta(id.serial(), &mut previous.serial());
    output.varint((id.tag ^ std::mem::replace(previous, id).tag).into());
}

pub(super) fn read_id(input: &mut WireReader, previous: &mut FrameId) -> Parsed<FrameId> {
    let serial = input.delta(&mut previous.serial())?;
    if serial > limits::NUMBER {
        return Err(FormatError::OverLimit("a serial"));
    }
    *previous = FrameId::new(serial, previous.tag ^ input.bounded(u32::MAX, "a tag")?);
    Ok(*previous)
}
