//! FreeBSD.

pub(crate) mod attributes;
pub(super) mod calls;
