//! Windows, from version 10 on. The items are those of `unix`, which describes them.

pub(crate) mod accounts;
mod calls;
pub(crate) mod errors;
pub(crate) mod file;
pub(super) mod folder;
pub(crate) mod held;
mod kernel_path;
mod links;
pub(crate) mod lock;
pub(crate) mod memory;
pub(crate) mod mounts;
pub(crate) mod names;
mod naming;
mod opening;
pub(super) mod shell;
#[cfg(feature = "signals")]
pub(crate) mod signals;
mod stat;
pub(super) mod subject;
pub(crate) mod wildcards;
mod wine;

/// One call takes 32,767 units of UTF-16, and no byte of a name makes more than one.
pub(crate) const PATH_MAX: usize = 30_000;
