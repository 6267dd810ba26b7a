//! Content that is written before it is known where it belongs, and moved there later.

pub(super) mod stage;
pub(super) mod unstage;
