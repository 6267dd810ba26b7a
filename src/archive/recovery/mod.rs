//! Recovering from damage and from interrupted writes.

pub(crate) mod frame_check;
pub(crate) mod mending;
pub(crate) mod pack_check;
pub(crate) mod pack_mending;
pub(crate) mod parity;
pub(crate) mod torn_keys;
pub(crate) mod torn_write;
