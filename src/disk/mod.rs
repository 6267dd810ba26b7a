//! The user's trees: walking, choosing, reading and restoring them.

pub(crate) mod access;
pub(crate) mod attributes;
pub(crate) mod cleanup;
pub(crate) mod owners;
pub(crate) mod provenance;
pub(crate) mod restore;
pub(crate) mod source;
