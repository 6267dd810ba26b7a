//! Reads any stretch of a file, and finds its holes.

use super::blocks::SharedBlocks;
use super::nodes::{Node, Nodes};
use crate::archive::frames::unpacker::Fault;
use crate::common::checksum::Crc;
use crate::format::entry::{BlockRef, Extent, FileContent};

/// How many extents on to look for the next blocks of a file.
const LOOK_AHEAD: usize = 4096;

pub(super) struct MountedFile<'a> {
    file: &'a FileContent,
    /// Where each extent ends in the file.
    ends: &'a [u64],
}

impl<'a> MountedFile<'a> {
    pub(super) fn of(node: &'a Node) -> Option<Self> {
        let file = node.entry.file()?;
        Some(Self { file, ends: node.extent_ends.get_or_init(|| file.extent_ends().collect()) })
    }

    fn size(&self) -> u64 {
        self.ends.last().copied().unwrap_or(0)
    }

    /// The extents from the one at `offset` on, each with its index and where it starts.
    fn extents_from(&self, offset: u64) -> impl Iterator<Item = (usize, u64, Extent)> {
        let first = self.ends.partition_point(|end| *end <= offset);
        (first..self.ends.len()).map(|index| {
            (index, self.ends[index] - self.file.extents[index].length(), self.file.extents[index])
        })
    }

    pub(super) fn seek(&self, offset: u64, to_a_hole: bool) -> Option<u64> {
        let found = self
            .extents_from(offset)
            .find(|(.., extent)| matches!(extent, Extent::Hole(_)) == to_a_hole);
        found
            .map(|(_, start, _)| start.max(offset))
            .or((to_a_hole && offset < self.size()).then(|| self.size()))
    }

    /// Each block is checked. So is the file's own CRC, if this is all of it.
    pub(super) fn read(
        &self,
        offset: u64,
        length: u32,
        nodes: &Nodes,
        blocks: &SharedBlocks,
        give: &mut dyn FnMut(&[u8]),
    ) -> Result<(), Fault> {
        let end = self.size().min(offset.saturating_add(length.into()));
        let mut finish = |bytes: &[u8]| {
            let is_all = offset == 0 && end == self.size();
            if is_all && !Crc::of(bytes).verifies(self.file.crc) {
                Err(Fault::Content)
            } else {
                Ok(())
            }
            .map(|()| give(bytes))
        };
        let mut gathered = Vec::new();
        for (index, start, extent) in
            self.extents_from(offset).take_while(|(_, start, _)| *start < end)
        {
            let wanted = start.max(offset) - start..end.min(self.ends[index]) - start;
            let Extent::Data(block, span) = extent else {
                gathered.resize(gathered.len() + (wanted.end - wanted.start) as usize, 0);
                continue;
            };
            let decoded = blocks.get(block, wanted.end - wanted.start, || {
                self.decode_ahead(index, block, nodes, blocks)
            })?;
            let bytes = &decoded[span.range()][wanted.start as usize..wanted.end as usize];
            if bytes.len() as u64 == end - offset {
                return finish(bytes);
            }
            gathered.extend_from_slice(bytes);
        }
        finish(&gathered)
    }

    /// First come the file's own next blocks. Those that follow in the archive are worth it only for a reader
    /// that has been in the one before as well, and so seems to be reading all of a folder.
    fn decode_ahead(&self, index: usize, block: BlockRef, nodes: &Nodes, blocks: &SharedBlocks) {
        let mut next = Vec::new();
        for extent in self.file.extents[index..].iter().take(LOOK_AHEAD) {
            if let Extent::Data(other, _) = *extent
                && other != block
                && next.len() < 16
                && !next.contains(&other)
                && !blocks.was_asked_for(other)
            {
                next.push(other);
            }
        }
        let (before, after) =
            nodes.blocks.split_at(nodes.blocks.partition_point(|each| *each <= block));
        let is_sweeping =
            before.iter().rev().skip(1).take(4).any(|earlier| blocks.was_asked_for(*earlier));
        blocks.decode_ahead(
            next.into_iter().chain(after.iter().copied().take_while(|_| is_sweeping)),
        );
    }
}
