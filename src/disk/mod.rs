//! Walking, reading and restoring trees, and the archive's own file: every call to the system.

pub(crate) mod apply;
pub(crate) mod attributes;
pub(crate) mod cleanup;
pub(crate) mod close;
pub(crate) mod expected;
pub(crate) mod file_system;
mod gitignore;
pub(crate) mod inputs;
pub(crate) mod listing;
pub(crate) mod memory;
mod open;
pub(crate) mod owners;
pub(crate) mod read;
pub(crate) mod sink;
pub(crate) mod status;
pub(crate) mod target;
pub(crate) mod walk;
