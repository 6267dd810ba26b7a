//! Buffers for payloads and decoded blocks, which are used again and again.

use std::ops::{Deref, Range};
use std::sync::{Arc, LazyLock};

use crate::codec::buffer::Buffer;
use crate::common::checksum::Crc;
use crate::common::threads::pool::Spares;
use crate::format::entry::Span;

pub(super) type Buffers = Arc<Spares<Buffer<u8>>>;

/// Bytes in one of an unpacker's buffers, which is returned for reuse when they are dropped.
pub(crate) struct Bytes {
    buffer: Buffer<u8>,
    /// Where they lie in it.
    range: Range<usize>,
    /// The CRC of all the bytes, if it has been computed.
    pub(super) crc: Option<Crc>,
    spares: Buffers,
}

impl Bytes {
    pub(super) fn new(spares: &Buffers, length: usize) -> Self {
        let mut buffer = spares.take().unwrap_or_default();
        if buffer.len() < length {
            // Rounded up, so that it also fits the next block.
            buffer.ensure(if length < 256 << 10 {
                length
            } else {
                length.next_multiple_of(2 << 20)
            });
        }
        Self { buffer, range: 0..length, crc: None, spares: spares.clone() }
    }

    /// The CRC of `span`. The middle blocks of a large file are one span each, and need no second pass.
    pub(crate) fn crc_of(&self, span: Span) -> Crc {
        let known = self.crc.filter(|_| span.range() == (0..self.len()));
        known.unwrap_or_else(|| Crc::of(&self[span.range()]))
    }

    /// The memory that they take.
    pub(crate) fn capacity(&self) -> usize {
        self.buffer.len()
    }

    pub(super) fn bytes_mut(&mut self) -> &mut [u8] {
        &mut self.buffer[self.range.clone()]
    }

    /// Only a part of them.
    pub(super) fn narrowed(mut self, part: Range<usize>) -> Self {
        self.range = self.range.start + part.start..self.range.start + part.end;
        self
    }
}

impl Deref for Bytes {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.buffer[self.range.clone()]
    }
}

impl Drop for Bytes {
    fn drop(&mut self) {
        // Keep only a few, so that memory is freed when a cache drops many blocks at once.
        static CORES: LazyLock<usize> =
            LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
        if !self.buffer.is_empty() {
            self.spares.put_if_fewer_than(*CORES + 1, std::mem::take(&mut self.buffer));
        }
    }
}
