//! The trees that are backed up: finding, choosing and reading their files.

mod gitignore;
pub(crate) mod inputs;
pub(crate) mod listing;
pub(crate) mod markers;
pub(crate) mod mount_points;
mod open;
pub(crate) mod places;
pub(crate) mod read;
pub(crate) mod special;
mod stamp;
pub(crate) mod walk;
