//! Linux.

pub(crate) mod accounts;
pub(crate) mod errors;
pub(crate) mod file;
mod file_system;
pub(super) mod folder;
#[cfg(feature = "mount")]
pub(super) mod fuse;
pub(crate) mod memory;
pub(super) mod names;
pub(super) mod pages;
pub(super) mod shell;
#[cfg(feature = "signals")]
pub(crate) mod signals;
mod stat;
pub(super) mod subject;
