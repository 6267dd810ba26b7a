//! The operations that only read: `info`, `cat`, `diff`, `log` and `test`.

pub(crate) mod cat;
pub(crate) mod completeness;
pub(crate) mod content_check;
pub(crate) mod context;
pub(crate) mod diff;
pub(crate) mod info;
#[cfg(feature = "foreign")]
pub(crate) mod piped_check;
pub(crate) mod verify;
