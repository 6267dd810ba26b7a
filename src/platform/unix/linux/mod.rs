//! Linux.

pub(super) mod attributes;
pub(crate) mod calls;
mod file_system;
#[cfg(feature = "mount")]
pub(crate) mod fuse;
pub(super) mod memory;
pub(crate) mod mounts;
