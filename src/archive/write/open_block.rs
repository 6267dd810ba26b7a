//! The block that is being filled.
//!
//! With many threads, copying all data would make the calling thread the limit. So a block may only note where its
//! bytes are, and leave the copying to the worker that compresses it.

use std::ops::{Deref, Range};
use std::sync::Arc;

use super::packer::Packer;
use crate::codec::buffer::Buffer;
use crate::common::threads::pool::Spares;

/// The input buffers that a block holds on to may add up to this many times its own capacity.
const MOST_HELD: usize = 3;

/// A buffer that has been read into. It goes back to the spares once no block needs it.
pub(crate) struct SharedBuffer {
    pub(crate) buffer: Buffer<u8>,
    pub(crate) spares: Arc<Spares<Buffer<u8>>>,
}

impl Deref for SharedBuffer {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.buffer
    }
}

impl Drop for SharedBuffer {
    fn drop(&mut self) {
        if !self.buffer.is_empty() {
            self.spares.put(std::mem::take(&mut self.buffer));
        }
    }
}

/// The copies that are still to be made from one buffer: for each, its range there and its start in the block.
type PendingCopies = (Arc<SharedBuffer>, Vec<(Range<usize>, usize)>);

#[derive(Default)]
pub(crate) struct OpenBlock {
    /// Empty until the first copy is made.
    data: Buffer<u8>,
    length: usize,
    pending: Vec<PendingCopies>,
}

impl OpenBlock {
    pub(crate) fn len(&self) -> usize {
        self.length
    }

    pub(crate) fn copy(&mut self, bytes: &[u8], packer: &Packer) {
        self.put(bytes, self.length, packer);
        self.length += bytes.len();
    }

    /// Takes a range of `source`, which is copied later.
    pub(crate) fn refer_to(
        &mut self,
        source: &Arc<SharedBuffer>,
        range: Range<usize>,
        packer: &Packer,
    ) {
        let copy = (range.clone(), self.length);
        self.length += range.len();
        match self.pending.last_mut() {
            Some((last, copies)) if Arc::ptr_eq(last, source) => copies.push(copy),
            _ => {
                if self.pending.len() * source.len() >= MOST_HELD * packer.capacity {
                    self.finish_copies(packer);
                }
                self.pending.push((source.clone(), vec![copy]));
            }
        }
    }

    /// Makes the copies that are outstanding, and gives all its bytes.
    pub(crate) fn finish_copies(&mut self, packer: &Packer) -> &mut [u8] {
        for (source, copies) in std::mem::take(&mut self.pending) {
            copies.into_iter().for_each(|(range, start)| self.put(&source[range], start, packer));
        }
        &mut self.data[..self.length]
    }

    fn put(&mut self, bytes: &[u8], start: usize, packer: &Packer) {
        if self.data.is_empty() {
            self.data = packer.buffer();
        }
        self.data[start..][..bytes.len()].copy_from_slice(bytes);
    }

    pub(crate) fn recycle(self, packer: &Packer) {
        packer.recycle(self.data);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::codec::Method;
    use crate::common::testing::noise;

    #[test]
    fn a_block_that_takes_little_from_each_buffer_holds_few_of_them() {
        let (packer, spares) = (Packer::new(&Method::default(), None), Arc::<Spares<_>>::default());
        let (mut block, expected, mut made) = (OpenBlock::default(), noise(1, 3000), 0);
        for bytes in expected.chunks(30) {
            let mut buffer = spares.take().unwrap_or_else(|| {
                made += 1;
                Buffer::zeroed(packer.capacity / 4)
            });
            buffer[..30].copy_from_slice(bytes);
            let source = Arc::new(SharedBuffer { buffer, spares: spares.clone() });
            block.refer_to(&source, 0..10, &packer);
            block.copy(&bytes[10..20], &packer);
            block.refer_to(&source, 20..30, &packer);
        }
        assert_eq!(block.finish_copies(&packer), expected);
        assert_eq!(made, 4 * MOST_HELD + 1);
    }
}
