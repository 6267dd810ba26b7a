//! The operations, and the few parts that several of them share.

pub(crate) mod bench;
pub(crate) mod cat;
mod cautions;
mod check;
#[cfg(test)]
mod crash_tests;
pub(crate) mod create;
pub(crate) mod delete;
pub(crate) mod diff;
pub(crate) mod entry_reader;
pub(crate) mod export;
pub(crate) mod extract;
pub(crate) mod import;
pub(crate) mod info;
mod links;
pub(crate) mod options;
mod order;
pub(crate) mod prune;
pub(crate) mod repair;
mod rewrite;
pub(crate) mod session;
#[cfg(test)]
mod simulation;
pub(crate) mod tar;
mod update;
pub(crate) mod verify;
