//! One file for each command: its flags, the call to the library, and its output.

pub(crate) mod bench;
pub(crate) mod inspect;
pub(crate) mod list;
pub(crate) mod log;
pub(crate) mod maintain;
pub(crate) mod manual;
#[cfg(feature = "mount")]
pub(crate) mod mount;
pub(crate) mod prune;
pub(crate) mod read;
pub(crate) mod tar;
pub(crate) mod write;
