//! The public functions, one file for each topic. `lib.rs` gives them their public names.

pub(crate) mod archive;
pub(crate) mod backup;
pub(crate) mod diff;
mod entry;
#[cfg(feature = "foreign")]
pub(crate) mod foreign;
pub(crate) mod maintenance;
pub mod process;
pub(crate) mod snapshot;
pub mod text;
pub(crate) mod trial;
