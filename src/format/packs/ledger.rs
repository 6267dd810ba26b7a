//! The ledger, which says why snapshots and packs are not there.

use std::collections::{BTreeMap, BTreeSet};

use crate::format::commit::SnapshotNumber;
use crate::format::frame::FrameId;
use crate::format::sets::{NumberSet, read_id, write_id};
use crate::format::wire::{WireReader, WireWriter};
use crate::format::{Parsed, limits, require};

/// One run of a writer on a folder of volumes. It is random, so no two writers choose the same name for a file.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct WriterId(pub(crate) u64);

/// Names a pack in a folder.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PackName {
    pub(crate) serial: u64,
    pub(crate) writer: WriterId,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Ledger {
    /// With the ids of their commits, by which a copy tells them from its own.
    pub(crate) dropped: BTreeMap<SnapshotNumber, FrameId>,
    /// The numbers of snapshots that were never finished, or never copied to here.
    pub(crate) skipped: NumberSet,
    /// Those of them whose writers lost their claims, and may yet deliver a commit.
    pub(crate) overtaken: NumberSet,
    /// The packs that may vanish at any time.
    pub(crate) retired: BTreeSet<PackName>,
    /// The blocks whose bytes lie in several versions, with the number of those. Without the key, nothing else shows that one is lost.
    pub(crate) versions: BTreeMap<FrameId, usize>,
}

impl Ledger {
    /// The highest number that it knows of, or 0.
    pub(crate) fn highest(&self) -> u64 {
        let dropped = self.dropped.keys().next_back().map(|number| number.0);
        dropped.max(self.skipped.last()).max(self.overtaken.last()).unwrap_or(0)
    }

    /// Notes how many different versions a block has.
    pub(crate) fn count_versions(&mut self, block: FrameId, count: usize) {
        if count > 1 {
            self.versions.insert(block, count)
        } else {
            self.versions.remove(&block)
        };
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let (mut output, mut last_number, mut last_id) = (Vec::new(), 0, FrameId::default());
        output.varint(self.dropped.len() as u64);
        for (number, id) in &self.dropped {
            output.delta(number.0, &mut last_number);
            write_id(*id, &mut last_id, &mut output);
        }
        self.skipped.write(&mut output);
        self.overtaken.write(&mut output);
        output.varint(self.retired.len() as u64);
        for pack in &self.retired {
            output.varint(pack.serial);
            output.extend(pack.writer.0.to_le_bytes());
        }
        last_id = FrameId::default();
        for (block, count) in &self.versions {
            write_id(*block, &mut last_id, &mut output);
            output.varint(*count as u64);
        }
        output
    }

    pub(crate) fn decode(payload: &[u8]) -> Parsed<Self> {
        let (mut input, mut last_number, mut last_id) =
            (WireReader(payload), 0, FrameId::default());
        let dropped = input.list(|input| {
            let allowed = last_number + 1..=limits::NUMBER;
            require(
                allowed.contains(&input.delta(&mut last_number)?),
                "its numbers are out of order",
            )?;
            Ok((SnapshotNumber(last_number), read_id(input, &mut last_id)?))
        })?;
        let (skipped, overtaken) = (NumberSet::read(&mut input)?, NumberSet::read(&mut input)?);
        let retired = input.list(|input| {
            let serial = input.bounded(limits::PACK_SERIAL, "a pack's serial")?;
            Ok(PackName { serial, writer: WriterId(input.u64()?) })
        })?;
        let (mut versions, mut last_id) = (BTreeMap::new(), FrameId::default());
        while !input.0.is_empty() {
            let (before, block) = (last_id, read_id(&mut input, &mut last_id)?);
            let count = input.bounded(u32::MAX as usize, "the number of a block's versions")?;
            require(before < block && count > 1, "its list of versions is invalid")?;
            versions.insert(block, count);
        }
        let (dropped, retired) = (dropped.into_iter().collect(), retired.into_iter().collect());
        Ok(Self { dropped, skipped, overtaken, retired, versions })
    }
}
