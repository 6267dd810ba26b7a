//! Recovering from damage and from interrupted writes.

pub(crate) mod mending;
pub(crate) mod parity;
pub(crate) mod torn_write;
