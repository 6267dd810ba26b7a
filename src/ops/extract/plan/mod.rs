//! What an extraction is going to change. Working that out only reads the target.
//!
//! Warnings and cautions go to the reporter as they are found, except for those that depend on the
//! content of a file. Such a file is planned as one to compare, so that its blocks are decoded only once.

pub(super) mod delete_extra;
mod folders;
pub(super) mod links;
pub(super) mod planner;
pub(super) mod present;

use std::borrow::Cow;

use crate::common::metadata::Metadata;
use crate::disk::access;
use crate::disk::restore::apply::MetadataComparison;
use crate::disk::restore::target::Replaces;
use crate::format::entry::Entry;
use crate::platform::status::Status;

/// The lists are carried out in this order. Names are those under the target, and a folder comes before what it holds.
#[derive(Default)]
pub(crate) struct Plan<'a> {
    /// The modes that existing folders have during the run: open to this user, and already closed to
    /// those who will be kept out at the end.
    pub(crate) interim_modes: Vec<ModeChange<'a>>,
    /// What the snapshot lacks and is to be deleted.
    pub(crate) extras: Vec<(Vec<u8>, Status)>,
    pub(crate) steps: Vec<(&'a [u8], Step)>,
    /// All but the folders.
    pub(crate) items: Vec<Item<'a>>,
    pub(crate) finishes: Vec<(&'a [u8], Finish<'a>)>,
    /// The files in the target to which missing hard links of theirs may be linked.
    pub(crate) link_sources: Vec<&'a [u8]>,
    /// Whether an existing folder hands ACLs down to what is made in it.
    pub(crate) inherits_acls: bool,
}

pub(crate) struct ModeChange<'a> {
    pub(crate) folder: &'a [u8],
    pub(crate) from: u16,
    pub(crate) to: u16,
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
pub(crate) enum Finish<'a> {
    /// The metadata of `entry`, less the bits `withheld` of its mode.
    Metadata { entry: &'a Entry, withheld: u16, is_chosen: bool, was_there: bool },
    /// It keeps its owner and attributes, and gets at most this mode and the time of the entry that is `chosen`.
    Kept { mode: Option<u16>, chosen: Option<&'a Entry> },
}

#[derive(Clone, Copy)]
pub(crate) enum Action {
    Create(Replaces),
    /// A regular file of the right size is there, whose metadata compares like this.
    Compare(MetadataComparison),
}

/// An entry that is not a folder, and what to do for it.
#[derive(Clone, Copy)]
pub(crate) struct Item<'a> {
    pub(crate) name: &'a [u8],
    pub(crate) entry: &'a Entry,
    pub(crate) action: Action,
    /// The bits of its mode that it must do without, since its folder no longer keeps others out.
    pub(crate) withheld: u16,
}

impl Item<'_> {
    pub(crate) fn metadata(&self) -> Cow<'_, Metadata> {
        access::without(&self.entry.metadata, self.withheld)
    }

    pub(crate) fn replaces(&self) -> Replaces {
        match self.action {
            Action::Create(replaces) => replaces,
            Action::Compare(_) => Replaces::Nothing,
        }
    }
}
