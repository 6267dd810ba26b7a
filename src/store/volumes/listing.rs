//! The files at an archive's place, and what their names alone say about its writers.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use super::names::FileName;
use crate::format::packs::ledger::{PackName, WriterId};
use crate::store::objects::{Object, Objects, PlaceContents};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Listing {
    /// An archive that is one file.
    pub(super) file: Option<Object>,
    pub(super) files: BTreeMap<FileName, Object>,
    /// Whether there are files that have nothing to do with an archive.
    pub(super) has_others: bool,
}

impl Listing {
    pub(super) fn take(objects: &dyn Objects) -> io::Result<Self> {
        let mut listing = Self::default();
        match objects.contents()? {
            PlaceContents::File(file) => listing.file = Some(file),
            PlaceContents::Folder(listed) => {
                for object in listed {
                    match FileName::parse(&object.name) {
                        Some(name) => drop(listing.files.insert(name, object)),
                        None => {
                            listing.has_others |=
                                !object.name.starts_with('.') && object.name != "lost+found"
                        }
                    }
                }
            }
        }
        Ok(listing)
    }

    pub(super) fn names(&self) -> impl DoubleEndedIterator<Item = FileName> + Clone {
        self.files.keys().copied()
    }

    pub(super) fn has(&self, name: FileName) -> bool {
        self.files.contains_key(&name)
    }

    /// Whether both have the same volumes and heads.
    pub(super) fn has_the_content_of(&self, other: &Self) -> bool {
        let is_content =
            |name: &FileName| name.subject().is_none() && !matches!(name, FileName::Temporary(..));
        self.names().filter(is_content).eq(other.names().filter(is_content))
    }

    /// The writer, the snapshot's number and the time of each claim whose writer has not finished.
    pub(super) fn open_claims(&self) -> impl Iterator<Item = (WriterId, u64, u64)> {
        self.names().filter_map(|name| match name {
            FileName::Claim { writer, number, until } if !self.has(FileName::Done(writer)) => {
                Some((writer, number, until))
            }
            _ => None,
        })
    }

    pub(super) fn open_writers(&self) -> BTreeSet<WriterId> {
        self.open_claims().map(|(writer, ..)| writer).collect()
    }

    /// The writers that have neither finished nor been overtaken, each with the latest time that it has claimed.
    pub(super) fn live_writers(&self) -> BTreeMap<WriterId, u64> {
        let mut writers = BTreeMap::new();
        for (writer, _, until) in
            self.open_claims().filter(|claim| !self.has(FileName::Void(claim.0)))
        {
            let latest = writers.entry(writer).or_default();
            *latest = until.max(*latest);
        }
        writers
    }

    /// The first pack that each undo mark covers.
    pub(super) fn undo_marks(&self) -> Vec<PackName> {
        let first = |name| if let FileName::Undo(first) = name { Some(first) } else { None };
        self.names().filter_map(first).collect()
    }
}

/// Whether the undo mark for `first` covers `pack`.
pub(super) fn is_undone_by(pack: PackName, first: PackName) -> bool {
    pack.writer == first.writer && pack.serial >= first.serial
}
