//! A folder of volumes in format 1, which is only read.

pub(super) mod generation;
mod head;
pub(super) mod inventory;
