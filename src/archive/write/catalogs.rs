//! Writes the catalogs of a new snapshot: the records in which it differs from the one before.

use std::sync::Arc;

use super::output::Output;
use super::packer::Packer;
use rustc_hash::FxHashSet;

use crate::archive::snapshots::tree::{LONG_LIST, Tree, load_cost};
use crate::common::checksum::Crc;
use crate::common::error::Result;
use crate::format::catalog::{self, Origin, Record};
use crate::format::commit::{Link, SnapshotNumber};
use crate::format::entry::{Content, Entry};
use crate::format::frame::{FrameId, FrameKind};
use crate::format::limits;

/// A trade-off: damage to a long catalog loses more entries, and a short one compresses worse.
const CATALOG_RECORDS: usize = 8192;
const CATALOG_BYTES: usize = 4 << 20;

pub(super) struct CatalogWriter<'env> {
    number: SnapshotNumber,
    previous: &'env Tree,
    /// The previous names that a record has replaced or removed.
    touched: FxHashSet<&'env [u8]>,
    /// Whether this snapshot lists all its entries, should it have any change.
    lists_all: bool,
    /// The last checkpoint of this run, which is then the base.
    checkpoint: Option<Link>,
    packer: Arc<Packer>,
    pending: Vec<Record>,
    pending_bytes: usize,
    /// The [`load_cost`] of all records so far.
    pub(super) cost: usize,
}

impl<'env> CatalogWriter<'env> {
    pub(super) fn new(number: SnapshotNumber, previous: &'env Tree, packer: Arc<Packer>) -> Self {
        let lists_all = previous.needs_full_listing()
            || previous.base.is_none()
            || !previous.problems.is_empty();
        Self {
            number,
            previous,
            touched: FxHashSet::default(),
            lists_all,
            checkpoint: None,
            packer,
            pending: Vec::new(),
            pending_bytes: 0,
            cost: 0,
        }
    }

    /// Says whether `record` changes anything. One that does must then be pushed.
    pub(super) fn admit(&mut self, record: &Record) -> bool {
        let old = self.previous.get(record.name());
        let is_change = record.entry() != old;
        self.touched.extend(old.filter(|_| is_change).map(|old| &*old.name));
        is_change
    }

    /// Whether `entry` differs from the previous one in nothing that extraction restores.
    pub(super) fn changes_only_stamp(&self, entry: &Entry) -> bool {
        self.previous.get(&entry.name).is_some_and(|old| {
            old.content == entry.content && old.metadata.restores_as(&entry.metadata)
        })
    }

    pub(super) fn push(&mut self, record: Record, output: &mut Output) -> Result<()> {
        let (bytes, extents) = (weight(&record), record.extents());
        let stands_alone = extents > LONG_LIST;
        if stands_alone
            || self.pending.len() == CATALOG_RECORDS
            || self.pending_bytes + bytes > CATALOG_BYTES
        {
            self.flush(output)?;
        }
        self.pending.push(record);
        self.pending_bytes += bytes;
        self.cost += load_cost(extents);
        if stands_alone { self.flush(output) } else { Ok(()) }
    }

    pub(super) fn flush(&mut self, output: &mut Output) -> Result<()> {
        if self.pending.is_empty() {
            return Ok(());
        }
        let origin = Origin { number: self.number, base: self.base().map(|base| base.number) };
        let bytes = catalog::encode(origin, &self.pending);
        self.pending.clear();
        self.pending_bytes = 0;
        self.write(FrameKind::Catalog, bytes, output).map(drop)
    }

    pub(super) fn write(
        &self,
        kind: FrameKind,
        mut bytes: Vec<u8>,
        output: &mut Output,
    ) -> Result<FrameId> {
        if bytes.len() > limits::DECODED_LENGTH {
            return output.over_limit(kind);
        }
        let mut body = Vec::new();
        self.packer.pack(&mut bytes, &mut body);
        output.frame(kind, &mut body)
    }

    /// The base for the commit. A snapshot without changes adds nothing to the loading time, so it drops its
    /// base only if the previous tree is damaged.
    pub(super) fn base(&self) -> Option<Link> {
        let stands_alone = self.lists_all && (self.cost > 0 || !self.previous.problems.is_empty());
        self.checkpoint.or(self.previous.base.filter(|_| !stands_alone))
    }

    /// Goes on with the next snapshot after a commit. A run has one record for each name at most, so
    /// `previous` is still right about all names that are to come.
    pub(super) fn continue_from(&mut self, checkpoint: Link) {
        (self.checkpoint, self.number) =
            (Some(checkpoint), SnapshotNumber(checkpoint.number.0 + 1));
        self.touched.clear();
    }

    pub(super) fn commit(&mut self, time: i64, output: &mut Output) -> Result<Link> {
        let (base, previous) = (self.base(), self.previous);
        let touched = std::mem::take(&mut self.touched);
        if base.is_none() {
            let mut untouched = previous.entries().filter(|it| !touched.contains(&*it.name));
            untouched.try_for_each(|entry| self.push(Record::Entry(entry.clone()), output))?;
        }
        let mut outdated =
            Vec::from_iter(touched.into_iter().filter(|_| base.is_some()).map(Crc::of));
        outdated.sort_unstable();
        outdated.dedup();
        self.flush(output)?;
        output.commit(self.number, time, base, outdated)
    }
}

/// An upper bound on the bytes that a record adds to a catalog, apart from a few fixed fields.
fn weight(record: &Record) -> usize {
    let Some(entry) = record.entry() else {
        return record.name().len();
    };
    let attributes: usize =
        entry.metadata.attributes.iter().map(|each| 8 + each.name.len() + each.value.len()).sum();
    let content = match &entry.content {
        Content::File(file) => 16 * file.extents.len(),
        Content::Symlink(target) => target.len(),
        _ => 0,
    };
    entry.name.len() + attributes + content
}
