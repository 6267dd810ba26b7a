//! Turns the items of a page into bytes and back. Only this process ever reads them.

use crate::common::name;
use crate::format::catalog::{self, Origin, Record};
use crate::format::commit::SnapshotNumber;
use crate::format::entry::Entry;
use crate::format::wire::{WireReader, WireWriter};
use crate::format::{FormatError, Parsed};

/// A page with heavier entries stays as it is, since a lookup would spend too long on unpacking it.
const HEAVIEST_PAGE: usize = 1 << 20;

/// An item of a [`PagedList`](super::list::PagedList).
pub(crate) trait Pageable: Sized {
    /// What it is looked up by, if its list is in the order of [`name::compare`].
    fn name(&self) -> &[u8];
    fn pack<'a>(&'a self, page: &mut PageWriter<'a>);
    fn unpack(page: &mut PageReader) -> Parsed<Self>;
}

#[derive(Default)]
pub(crate) struct PageWriter<'a> {
    bytes: Vec<u8>,
    name: &'a [u8],
    columns: Vec<u64>,
    entries: Vec<&'a Entry>,
}

pub(crate) struct PageReader<'a> {
    bytes: WireReader<'a>,
    name: Vec<u8>,
    columns: Vec<u64>,
    entries: std::vec::IntoIter<Record>,
}

impl<'a> PageWriter<'a> {
    pub(crate) fn number(&mut self, number: u64) {
        self.bytes.varint(number);
    }

    /// For numbers that are each much like those of the item before. All items must give as many.
    pub(crate) fn row(&mut self, numbers: &[u64]) {
        self.columns.resize(numbers.len(), 0);
        numbers.iter().zip(&mut self.columns).for_each(|(it, last)| self.bytes.delta(*it, last));
    }

    pub(crate) fn flags(&mut self, flags: &[bool]) {
        self.number(flags.iter().rfold(0, |bits, flag| bits << 1 | u64::from(*flag)));
    }

    pub(crate) fn bytes(&mut self, bytes: &[u8]) {
        self.bytes.bytes(bytes);
    }

    pub(crate) fn name(&mut self, name: &'a [u8]) {
        let shared = name::shared_prefix(std::mem::replace(&mut self.name, name), name);
        self.number(shared as u64);
        self.bytes(&name[shared..]);
    }

    pub(crate) fn entry(&mut self, entry: &'a Entry) {
        self.entries.push(entry);
    }
}

impl PageReader<'_> {
    pub(crate) fn number<T: TryFrom<u64>>(&mut self) -> Parsed<T> {
        self.bytes.varint()?.try_into().map_err(|_| FormatError::OverLimit("a number"))
    }

    pub(crate) fn row<const N: usize>(&mut self) -> Parsed<[u64; N]> {
        self.columns.resize(N, 0);
        self.columns.iter_mut().try_for_each(|last| self.bytes.delta(last).map(drop))?;
        Ok(std::array::from_fn(|column| self.columns[column]))
    }

    pub(crate) fn flags<const N: usize>(&mut self) -> Parsed<[bool; N]> {
        let bits: u64 = self.number()?;
        Ok(std::array::from_fn(|bit| bits >> bit & 1 == 1))
    }

    pub(crate) fn bytes(&mut self) -> Parsed<Box<[u8]>> {
        self.bytes.bytes(usize::MAX, "a length").map(Box::from)
    }

    pub(crate) fn name(&mut self) -> Parsed<Box<[u8]>> {
        let shared = self.number()?;
        self.name.truncate(shared);
        self.name.extend_from_slice(self.bytes.bytes(usize::MAX, "a length")?);
        Ok(self.name.as_slice().into())
    }

    pub(crate) fn entry(&mut self) -> Parsed<Entry> {
        self.entries.next().and_then(Record::into_entry).ok_or(FormatError::Truncated)
    }
}

/// None if the page is to stay as it is. That includes entries that no catalog can hold, as those of a tar.
pub(super) fn pack<T: Pageable>(items: &[T]) -> Option<Vec<u8>> {
    let mut page = PageWriter::default();
    items.iter().for_each(|item| item.pack(&mut page));
    let weight: usize = page.entries.iter().map(|entry| entry.weight()).sum();
    if weight > HEAVIEST_PAGE {
        return None;
    }
    let (origin, mut packed) = (Origin { number: SnapshotNumber(1), base: None }, Vec::new());
    packed.bytes(&page.bytes);
    packed.extend(catalog::encode_entries(origin, &page.entries)?);
    Some(packed)
}

pub(super) fn unpack<T: Pageable>(packed: &[u8], count: usize) -> Parsed<Vec<T>> {
    let mut packed = WireReader(packed);
    let bytes = WireReader(packed.bytes(usize::MAX, "a length")?);
    let entries = catalog::decode(packed.0)?.records.into_iter();
    let mut page = PageReader { bytes, name: Vec::new(), columns: Vec::new(), entries };
    let mut items = Vec::with_capacity(count);
    for _ in 0..count {
        items.push(T::unpack(&mut page)?);
    }
    Ok(items)
}

impl Pageable for Entry {
    fn name(&self) -> &[u8] {
        &self.name
    }

    fn pack<'a>(&'a self, page: &mut PageWriter<'a>) {
        page.entry(self);
    }

    fn unpack(page: &mut PageReader) -> Parsed<Self> {
        page.entry()
    }
}
