//! One file for each command: its flags, the call to the library, and its output.

pub(crate) mod backup;
pub(crate) mod bench;
pub(crate) mod cat;
pub(crate) mod codecs;
pub(crate) mod copy;
pub(crate) mod delete;
pub(crate) mod diff;
pub(crate) mod export;
pub(crate) mod extract;
pub(crate) mod import;
pub(crate) mod info;
pub(crate) mod key;
pub(crate) mod list;
pub(crate) mod log;
pub(crate) mod manual;
#[cfg(feature = "mount")]
pub(crate) mod mount;
pub(crate) mod passwd;
pub(crate) mod prune;
pub(crate) mod repair;
pub(crate) mod test;
pub(crate) mod upgrade;
