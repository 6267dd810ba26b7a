//! The user's trees: walking, choosing, reading and restoring them.

pub(crate) mod access;
pub(crate) mod apply;
pub(crate) mod attributes;
pub(crate) mod cleanup;
pub(crate) mod expected;
mod gitignore;
pub(crate) mod inputs;
pub(crate) mod listing;
pub(crate) mod markers;
pub(crate) mod mount_points;
mod open;
pub(crate) mod owners;
pub(crate) mod places;
pub(crate) mod provenance;
pub(crate) mod read;
pub(crate) mod special;
mod stamp;
pub(crate) mod target;
pub(crate) mod walk;
