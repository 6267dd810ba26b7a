//! The operations, and the few parts that several of them share.

pub(crate) mod backup;
pub(crate) mod convert;
pub(crate) mod destination;
pub(crate) mod extract;
pub(crate) mod history;
pub(crate) mod inspect;
#[cfg(feature = "mount")]
pub(crate) mod mount;
pub(crate) mod options;
pub(crate) mod repair;
