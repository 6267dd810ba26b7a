//! The public functions, one file for each topic. `lib.rs` gives them their public names.

pub(crate) mod archive;
pub(crate) mod backup;
pub(crate) mod diff;
mod entry;
#[cfg(feature = "foreign")]
pub(crate) mod foreign;
#[cfg(feature = "foreign")]
pub(crate) mod foreign_archive;
pub(crate) mod maintenance;
#[cfg(feature = "mount")]
pub(crate) mod mount;
pub mod process;
pub(crate) mod snapshot;
pub mod text;
pub(crate) mod trial;
