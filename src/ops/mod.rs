//! The operations, and the few parts that several of them share.

mod case;
pub(crate) mod cat;
mod cautions;
mod check;
pub(crate) mod completeness;
pub(crate) mod copy;
pub(crate) mod create;
pub(crate) mod delete;
pub(crate) mod diff;
mod emptiness;
mod encryption;
pub(crate) mod entry_reader;
pub(crate) mod erase;
#[cfg(feature = "foreign")]
pub(crate) mod export;
pub(crate) mod extract;
#[cfg(feature = "foreign")]
pub(crate) mod foreign;
#[cfg(feature = "foreign")]
pub(crate) mod import;
pub(crate) mod info;
mod inheritance;
mod links;
#[cfg(feature = "mount")]
pub(crate) mod mount;
mod naming;
mod omissions;
pub(crate) mod options;
mod order;
pub(crate) mod password;
pub(crate) mod planned;
pub(crate) mod preview;
mod privacy;
pub(crate) mod prune;
pub(crate) mod repair;
pub(crate) mod retention;
mod revision;
mod revival;
mod rewrite;
pub(crate) mod stream;
mod survey;
pub(crate) mod transaction;
mod update;
pub(crate) mod verify;
