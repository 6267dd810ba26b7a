//! Tar, zip and 7z. Readers pass members to a visitor and writers accept them as a sink, all in one
//! neutral form.

mod checked_reader;
pub(crate) mod compressing;
pub(crate) mod compression;
pub(crate) mod decompressing;
pub(crate) mod limits;
pub(crate) mod member;
pub(crate) mod peeking;
pub(crate) mod seven_zip;
pub(crate) mod tar;
mod windows;
pub(crate) mod zip;
