//! A block that has come out of a pipe, with what the frames after it say.

use std::ops::Range;
use std::sync::Arc;

use crate::archive::frames::bytes::Bytes;
use crate::archive::frames::passed::{BlockShape, SeenFrame};
use crate::archive::frames::unpacker::{Body, Unpacker};
use crate::archive::packs::index::Stored;
use crate::common::checksum::Crc;
use crate::format::entry::{BlockRef, Entry, Span};
use crate::format::frame::{FrameId, HEAD_LENGTH, Offset};
use crate::format::packed::{self, PackedHead};
use crate::format::packs::name::FrameName;

/// A frame whose head and payload have their CRCs.
pub(crate) struct Arrived {
    /// Its pack is not known yet.
    pub(crate) stored: Stored,
    pub(super) payload: Vec<u8>,
}

/// Takes the place of a payload in an image. It has the same name, length and CRC, so a search for frames finds the same.
/// Its body is zeros but for the end, and so neither unseals nor decodes.
pub(crate) struct StandIn {
    pub(super) block: (FrameId, SeenFrame),
    pub(super) range: Range<Offset>,
    pub(super) start: Vec<u8>,
    pub(super) end: [u8; 4],
}

impl Arrived {
    pub(crate) fn seen(&self) -> SeenFrame {
        (self.stored.offset, self.stored.length, self.stored.crc)
    }

    pub(super) fn payload_offset(&self) -> Offset {
        self.stored.offset + HEAD_LENGTH as u64
    }

    /// None if the payload is too short to have one.
    pub(crate) fn stand_in(&self) -> Option<StandIn> {
        let (name, clear) = FrameName::decode(self.stored.name.kind, &self.payload).ok()?;
        let zeros = self.payload.len().checked_sub(clear.start + 4);
        let zeros = zeros.filter(|zeros| *zeros >= packed::HEAD_LENGTH)?;
        let start = self.payload[..clear.start].to_vec();
        let end = Crc::of(&start).append_zeros(zeros as u64).ending_for(self.stored.crc);
        let range = self.payload_offset()..self.stored.range().end;
        Some(StandIn { block: (name.id, self.seen()), range, start, end })
    }

    pub(super) fn body(&self, unpacker: &Unpacker) -> Option<Body> {
        unpacker.open_payload(&self.stored, unpacker.buffer_with(&self.payload)).ok()
    }
}

/// A catalog follows the block that completes its files, and a chunk list follows its own. Nothing depends on that but speed.
pub(crate) struct Delivery {
    pub(super) unpacker: Arc<Unpacker>,
    /// Its payload is not in the image, until the receiver is told to keep or omit it.
    pub(crate) block: Option<Arrived>,
    /// The entries that have data.
    pub(crate) files: Vec<Entry>,
    /// A block, with the spans of its chunks.
    pub(crate) chunks: Option<(BlockRef, Vec<Span>)>,
    /// Where the pack of the next block starts, if there is such a block.
    pub(crate) next_pack: Option<Offset>,
    pub(super) catalogs: usize,
}

pub(crate) struct DecodedBlock {
    pub(crate) id: FrameId,
    pub(crate) shape: BlockShape,
    pub(crate) bytes: Bytes,
}

impl Delivery {
    pub(super) fn new(unpacker: Arc<Unpacker>, block: Option<Arrived>) -> Self {
        Self { unpacker, block, files: Vec::new(), chunks: None, next_pack: None, catalogs: 0 }
    }

    /// None if anything is wrong with the block. It must then be kept, so that the reader of the image can say what.
    pub(crate) fn decode(&self) -> Option<DecodedBlock> {
        let block = self.block.as_ref()?;
        let body = block.body(&self.unpacker)?;
        let (PackedHead { length, codec, .. }, _) = PackedHead::decode(&body.bytes).ok()?;
        let bytes = self.unpacker.decode(Ok(body), None, Ok).ok()?.ok()?;
        let shape = BlockShape { length: length as u32, codec };
        Some(DecodedBlock { id: block.stored.name.id, shape, bytes })
    }
}
