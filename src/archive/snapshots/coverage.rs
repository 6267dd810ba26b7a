//! Reads coverage lists, and knows which of their frames the archive has already.

use rustc_hash::FxHashMap;

use crate::archive::dedup::index::Digest;
use crate::archive::frames::fault::Intact;
use crate::archive::frames::unpacker::Unpacker;
use crate::common::error::Result;
use crate::format::coverage::Coverage;
use crate::format::frame::{FrameId, FrameKind};

/// Intact frames of coverage lists, by their decoded bytes.
#[derive(Default)]
pub(crate) struct CoverageFrames(FxHashMap<Digest, FrameId>);

impl CoverageFrames {
    /// The frames that hold `coverage`. Those that are not there yet are handed to `write`.
    pub(crate) fn place(
        &mut self,
        coverage: &Coverage,
        mut write: impl FnMut(Vec<u8>) -> Result<FrameId>,
    ) -> Result<Vec<FrameId>> {
        let place = |bytes: Vec<u8>| {
            let digest = Digest::of(&bytes);
            let frame = self.0.get(&digest).copied().map_or_else(|| write(bytes), Ok)?;
            self.0.insert(digest, frame);
            Ok(frame)
        };
        coverage.encode().map(place).collect()
    }

    /// Reads the list in `frames`, and remembers them.
    pub(crate) fn read(
        &mut self,
        unpacker: &Unpacker,
        frames: &[FrameId],
    ) -> Result<Intact<Coverage>> {
        let mut coverage = Coverage::default();
        unpacker.expect_all(FrameKind::Coverage, frames.iter().copied());
        for &id in frames {
            let read = unpacker.unpack(FrameKind::Coverage, id, |bytes| {
                coverage.decode_more(&bytes).map(|()| self.0.insert(Digest::of(&bytes), id))
            });
            if let Err(fault) = read? {
                return Ok(Err(fault));
            }
        }
        Ok(Ok(coverage))
    }
}

pub(crate) fn read(unpacker: &Unpacker, frames: &[FrameId]) -> Result<Intact<Coverage>> {
    CoverageFrames::default().read(unpacker, frames)
}
