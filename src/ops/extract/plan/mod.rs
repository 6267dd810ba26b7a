//! What an extraction is going to change. Working that out only reads the target.
//!
//! Warnings and cautions go to the reporter as they are found, except for those that depend on the
//! content of a file. Such a file is planned as one to compare, so that its blocks are decoded only once.

pub(super) mod delete_extra;
mod folders;
pub(super) mod items;
pub(super) mod links;
pub(super) mod planner;
pub(super) mod present;

use self::items::Items;
pub(crate) use self::items::{Action, Item};
use crate::format::Parsed;
use crate::format::entry::Entry;
use crate::paged::list::PagedList;
use crate::paged::packing::{PageReader, PageWriter, Pageable};
use crate::platform::status::Status;

/// The lists are carried out in this order. Names are those under the target, and a folder comes before what it holds.
pub(crate) struct Plan {
    /// The modes that existing folders have during the run: open to this user, and already closed to
    /// those who will be kept out at the end.
    pub(crate) interim_modes: Vec<ModeChange>,
    /// What the snapshot lacks and is to be deleted.
    pub(crate) extras: Vec<(Vec<u8>, Status)>,
    pub(crate) steps: PagedList<At<Step>>,
    /// All but the folders.
    pub(crate) items: Items,
    pub(crate) finishes: PagedList<At<Finish>>,
    /// Whether an existing folder hands ACLs down to what is made in it.
    pub(crate) inherits_acls: bool,
}

pub(crate) struct ModeChange {
    pub(crate) folder: Vec<u8>,
    pub(crate) from: u16,
    pub(crate) to: u16,
}

/// Something that is to be done at a name.
pub(crate) struct At<T>(pub(crate) Box<[u8]>, pub(crate) T);

impl Pageable for At<Step> {
    fn name(&self) -> &[u8] {
        &self.0
    }

    fn pack<'a>(&'a self, page: &mut PageWriter<'a>) {
        page.name(&self.0);
        match self.1 {
            Step::MakeFolder { is_private, replaces } => page.flags(&[true, is_private, replaces]),
            Step::RemoveEmptyFolder => page.flags(&[false]),
        }
    }

    fn unpack(page: &mut PageReader) -> Parsed<Self> {
        let (name, [makes, is_private, replaces]) = (page.name()?, page.flags()?);
        let making = Step::MakeFolder { is_private, replaces };
        Ok(Self(name, if makes { making } else { Step::RemoveEmptyFolder }))
    }
}

impl Pageable for At<Finish> {
    fn name(&self) -> &[u8] {
        &self.0
    }

    fn pack<'a>(&'a self, page: &mut PageWriter<'a>) {
        page.name(&self.0);
        match &self.1 {
            Finish::Metadata { entry, withheld, is_chosen, was_there } => {
                page.flags(&[true, *is_chosen, *was_there]);
                page.number((*withheld).into());
                page.entry(entry);
            }
            Finish::Kept { mode, chosen } => {
                page.flags(&[false, chosen.is_some(), mode.is_some()]);
                page.number(mode.unwrap_or(0).into());
                chosen.iter().for_each(|entry| page.entry(entry));
            }
        }
    }

    fn unpack(page: &mut PageReader) -> Parsed<Self> {
        let (name, flags, bits) = (page.name()?, page.flags()?, page.number()?);
        let finish = match flags {
            [true, is_chosen, was_there] => {
                Finish::Metadata { entry: page.entry()?, withheld: bits, is_chosen, was_there }
            }
            [false, is_chosen, has_mode] => Finish::Kept {
                mode: has_mode.then_some(bits),
                chosen: is_chosen.then(|| page.entry()).transpose()?,
            },
        };
        Ok(Self(name, finish))
    }
}

/// What must happen at a name before files can be written at or below it.
#[derive(Clone, Copy)]
pub(crate) enum Step {
    /// If it `replaces` something, that is not a folder.
    MakeFolder { is_private: bool, replaces: bool },
    /// A file cannot take the name of a folder by a rename.
    RemoveEmptyFolder,
}

/// What a folder needs at the end.
pub(crate) enum Finish {
    /// The metadata of `entry`, less the bits `withheld` of its mode.
    Metadata { entry: Entry, withheld: u16, is_chosen: bool, was_there: bool },
    /// It keeps its owner and attributes, and gets at most this mode and the time of the entry that is `chosen`.
    Kept { mode: Option<u16>, chosen: Option<Entry> },
}
