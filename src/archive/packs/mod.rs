//! The packs of an archive: finding them and their frames, and writing new ones. None of this needs the key.

pub(crate) mod index;
pub(crate) mod locate;
mod search;
pub(crate) mod spare;
pub(crate) mod writer;
