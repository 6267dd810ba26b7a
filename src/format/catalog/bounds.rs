//! Bounds: the first and the last name of each of some catalogs, so that a reader need open only those that it wants.

use super::Record;
use crate::common::name;
use crate::format::entry::name_fault;
use crate::format::frame::FrameId;
use crate::format::sets::{read_id, write_id};
use crate::format::wire::{WireReader, WireWriter};
use crate::format::{Parsed, limits, require};

/// All records of the catalog lie from `first` to `last`, in the order of [`name::compare`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Bounds<Name> {
    pub(crate) catalog: FrameId,
    pub(crate) first: Name,
    pub(crate) last: Name,
}

pub(crate) type OwnedBounds = Bounds<Box<[u8]>>;

impl OwnedBounds {
    /// None if there is no record.
    pub(crate) fn of(catalog: FrameId, records: &[Record]) -> Option<Self> {
        let names = || records.iter().map(Record::name);
        let first = names().min_by(|left, right| name::compare(left, right))?.into();
        let last = names().max_by(|left, right| name::compare(left, right))?.into();
        Some(Self { catalog, first, last })
    }
}

impl Bounds<&[u8]> {
    pub(crate) fn hold(&self, name: &[u8]) -> bool {
        name::compare(self.first, name).is_le() && name::compare(name, self.last).is_le()
    }
}

/// `all` must be in the order of their ids.
pub(crate) fn encode(all: &[OwnedBounds]) -> Vec<u8> {
    let (mut output, mut previous) = (Vec::new(), FrameId::default());
    for Bounds { catalog, first, last } in all {
        write_id(*catalog, &mut previous, &mut output);
        output.bytes(first);
        output.bytes(last);
    }
    output
}

pub(crate) fn decode(bytes: &[u8]) -> Parsed<Vec<Bounds<&[u8]>>> {
    let (mut input, mut previous, mut all) = (WireReader(bytes), FrameId::default(), Vec::new());
    while !input.0.is_empty() {
        let before = previous;
        let catalog = read_id(&mut input, &mut previous)?;
        require(all.is_empty() || before < catalog, "its catalogs are out of order")?;
        let mut name = || {
            let name = input.bytes(limits::NAME_LENGTH, "the length of a name")?;
            require(name_fault(name).is_none(), "it has an invalid name").map(|()| name)
        };
        let (first, last) = (name()?, name()?);
        require(name::compare(first, last).is_le(), "a first name follows the last")?;
        all.push(Bounds { catalog, first, last });
    }
    Ok(all)
}
