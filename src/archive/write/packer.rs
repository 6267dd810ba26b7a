//! Compresses blocks and catalogs, reusing encoders and buffers.

use std::sync::Arc;

use crate::archive::dedup::chunker::MAX_CHUNK;
use crate::archive::frames::unpacker::method_of;
use crate::codec::Method;
use crate::codec::block::BlockEncoder;
use crate::codec::buffer::Buffer;
use crate::common::checksum::Crc;
use crate::common::threads::pool::Spares;
use crate::format::entry::BlockRef;
use crate::format::packed::{HEAD_LENGTH, PackedHead};

/// How data is cut into blocks and compressed. Nothing in it depends on the number of threads.
pub(crate) struct Packer {
    pub(crate) method: Method,
    /// A block is closed once it holds this much.
    target: usize,
    /// The expected total, if the first and last blocks are to be shorter.
    tapered: Option<u64>,
    /// No block holds more.
    pub(crate) capacity: usize,
    encoders: Spares<BlockEncoder>,
    buffers: Spares<Buffer<u8>>,
}

impl Packer {
    /// Plans for `expected` bytes, if that is known: an even number of equal blocks lets two cores
    /// finish together, on creating and on extracting.
    pub(crate) fn new(method: &Method, expected: Option<u64>) -> Self {
        let capacity = method.block_size().max(2 * MAX_CHUNK);
        let largest = (capacity - MAX_CHUNK) as u64;
        // Below this, a second block costs more in size than it saves in time.
        let split_above = (largest / 16).max(1 << 20);
        let target = match expected {
            Some(total) if total > split_above => {
                total.div_ceil(total.div_ceil(largest).next_multiple_of(2))
            }
            _ => largest,
        };
        // With few or large blocks, the extra ones would cost too much in size.
        let tapered = expected.filter(|total| *total > 5 * target && capacity <= 16 << 20);
        let (target, capacity) = (target as usize, target as usize + MAX_CHUNK);
        Self {
            method: method.clone(),
            target,
            tapered,
            capacity,
            encoders: Spares::default(),
            buffers: Spares::default(),
        }
    }

    /// How much the block that follows `stored` bytes should hold. A short first block puts a
    /// worker to use sooner, and short last ones let the workers finish together.
    pub(crate) fn target_after(&self, stored: u64) -> usize {
        match self.tapered.and_then(|total| total.checked_sub(stored)) {
            Some(left) if stored == 0 || left <= self.target as u64 => self.target / 4,
            Some(left) if left <= 2 * self.target as u64 => self.target / 2,
            _ => self.target,
        }
    }

    /// For catalogs and chunk lists, which must be quick to read whatever the codec of the data.
    pub(crate) fn for_metadata(data: &Method) -> Arc<Self> {
        let method = Method::from_level(data.level().min(8)).unwrap_or_default();
        Arc::new(Self::new(&method, None))
    }

    /// What each thread adds to the memory of a writer.
    pub(crate) fn memory_per_thread(&self, expected: Option<u64>) -> usize {
        let length =
            expected.map_or(self.capacity, |total| total.min(self.capacity as u64) as usize);
        self.method.memory(length) + 3 * length
    }

    pub(crate) fn buffer(&self) -> Buffer<u8> {
        self.buffers.take().unwrap_or_else(|| Buffer::zeroed(self.capacity))
    }

    pub(crate) fn recycle(&self, buffer: Buffer<u8>) {
        self.buffers.put(buffer);
    }

    /// Makes `body` the body of a frame for `data`, which is left in no useful state.
    pub(crate) fn pack(&self, data: &mut [u8], body: &mut Vec<u8>) -> PackedHead {
        let (length, crc) = (data.len(), Crc::of(data));
        body.clear();
        body.resize(HEAD_LENGTH, 0);
        let mut encoder = self.encoders.take().unwrap_or_else(|| BlockEncoder::new(&self.method));
        let coding = encoder.encode(data, body);
        self.encoders.put(encoder);
        let head = PackedHead { codec: coding.codec.0, filter: coding.filter.0, length, crc };
        body[..HEAD_LENGTH].copy_from_slice(&head.encode());
        head
    }
}

/// The method for compressing a block's bytes again. A block that did not shrink alone may do so together
/// with others.
pub(crate) fn repacking_method(block: BlockRef) -> Method {
    method_of(block)
        .filter(|method| method.level() > 0)
        .or_else(|| Method::from_level(block.level).ok())
        .unwrap_or_default()
}
