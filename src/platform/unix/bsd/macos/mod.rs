//! macOS.

pub(crate) mod attributes;
pub(super) mod calls;
