//! The operations, and the few parts that several of them share.

pub(crate) mod cat;
mod cautions;
mod check;
pub(crate) mod create;
pub(crate) mod delete;
pub(crate) mod diff;
pub(crate) mod entry_reader;
#[cfg(feature = "foreign")]
pub(crate) mod export;
pub(crate) mod extract;
#[cfg(feature = "foreign")]
pub(crate) mod import;
pub(crate) mod info;
mod links;
pub(crate) mod options;
mod order;
pub(crate) mod prune;
pub(crate) mod repair;
mod rewrite;
pub(crate) mod stream;
pub(crate) mod transaction;
mod update;
pub(crate) mod verify;
