//! What is known of the parts of an archive that have gone by in a pipe.

use std::io;
use std::panic::RefUnwindSafe;
use std::path::Path;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::common::checksum::{Crc, PrefixCrcs};
use crate::common::error::{Context, Result};
use crate::common::report::Problem;
use crate::format::entry::BlockRef;
use crate::format::frame::{FrameId, Offset};

/// The offset of a frame, with the length and the CRC of its payload. A table may say otherwise.
pub(crate) type SeenFrame = (Offset, u64, Crc);

/// It is empty for an archive that is not read as it arrives.
#[derive(Default)]
pub(crate) struct Passed {
    /// The blocks whose stored bytes are gone. Each had its CRC.
    pub(crate) omitted: FxHashMap<FrameId, SeenFrame>,
    pub(crate) content: Option<Arc<dyn DecodedBlocks>>,
    pub(crate) checked: FxHashMap<FrameId, CheckedBlock>,
    /// By their starts, the packs whose parity is gone, with all that was wrong around their frames.
    pub(crate) packs: FxHashMap<Offset, Vec<Problem>>,
}

/// The content of the omitted blocks.
pub(crate) trait DecodedBlocks: Send + Sync + RefUnwindSafe {
    /// Returns false if the block was not as `block` describes it.
    fn read(&self, block: BlockRef, bytes: &mut [u8]) -> Result<bool>;
}

/// What a block and the references to it must agree on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct BlockShape {
    pub(crate) length: u32,
    pub(crate) codec: u8,
}

impl BlockShape {
    pub(crate) fn of(BlockRef { length, codec, .. }: BlockRef) -> Self {
        Self { length, codec }
    }
}

/// A block that has been decoded and found sound.
pub(crate) struct CheckedBlock {
    pub(crate) frame: SeenFrame,
    pub(crate) shape: BlockShape,
    /// Up to each place where a file or a chunk was known to start or end.
    pub(crate) crcs: PrefixCrcs,
}

impl Passed {
    /// Reads an omitted block of the archive at `path`, as [`DecodedBlocks::read`] does.
    pub(super) fn read(&self, block: BlockRef, bytes: &mut [u8], path: &Path) -> Result<bool> {
        let gone = || io::Error::other("its content has gone by in the pipe");
        self.content.as_ref().ok_or_else(gone).context("read", path)?.read(block, bytes)
    }
}
