//! Where the packed pages of one list lie: the first in memory, and the others in a temporary file if there is room for one.

use std::io;
use std::sync::Mutex;

use super::HAS_TINY_LIMITS;
use super::packing::{self, Pageable};
use super::spool::Spool;
use crate::common::checksum::Crc;
use crate::common::error::Context;
use crate::common::threads::pool::lock;

/// So many packed bytes stay in memory, so that a list of middling length needs no file.
const BYTES_IN_MEMORY: usize = if HAS_TINY_LIMITS { 500 } else { 4 << 20 };

pub(super) struct PackedPage {
    pub(super) count: usize,
    place: Place,
}

enum Place {
    Memory(Box<[u8]>),
    Spool { offset: u64, length: usize, crc: Crc },
}

#[derive(Default)]
pub(super) struct PageStore {
    in_memory: usize,
    spool: Option<Mutex<Spool>>,
    has_failed: bool,
}

impl PageStore {
    /// None if the items cannot be packed.
    pub(super) fn put<T: Pageable>(&mut self, items: &[T]) -> Option<PackedPage> {
        let bytes = packing::pack(items)?;
        let is_full = self.in_memory + bytes.len() > BYTES_IN_MEMORY;
        let place = match (is_full && !self.has_failed).then(|| self.spool(&bytes)).flatten() {
            Some(offset) => Place::Spool { offset, length: bytes.len(), crc: Crc::of(&bytes) },
            None => {
                self.has_failed |= is_full;
                self.in_memory += bytes.len();
                Place::Memory(bytes.into())
            }
        };
        Some(PackedPage { count: items.len(), place })
    }

    /// Names are secret, whatever the archive.
    fn spool(&mut self, bytes: &[u8]) -> Option<u64> {
        let spool = match &mut self.spool {
            Some(spool) => spool,
            none => none.insert(Spool::create(true)?.into()),
        };
        lock(spool).append(bytes).ok()
    }

    /// The temporary file stands in for memory, and no caller could go on without a page. So if one does not come back,
    /// this unwinds, with the [`Error`](crate::Error) as the payload.
    pub(super) fn get<T: Pageable>(&self, page: &PackedPage) -> Vec<T> {
        let unpack = |bytes: &[u8]| packing::unpack(bytes, page.count).map_err(io::Error::other);
        let items = match page.place {
            Place::Memory(ref bytes) => unpack(bytes),
            Place::Spool { offset, length, crc } => {
                let mut bytes = vec![0; length];
                let read = self.spool.iter().try_for_each(|it| lock(it).read(&mut bytes, offset));
                read.and_then(|()| match Crc::of(&bytes) == crc {
                    true => unpack(&bytes),
                    false => Err(io::Error::other("it is not as it was written")),
                })
            }
        };
        items
            .context("read back a temporary file", std::env::temp_dir())
            .unwrap_or_else(|error| std::panic::resume_unwind(Box::new(error)))
    }
}
