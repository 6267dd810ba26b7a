//! What all operations that write an archive share: opening it, and the checks on its name, its
//! encryption, its keys and its permissions.

pub(crate) mod encryption;
mod existing;
pub(crate) mod key_trust;
pub(crate) mod naming;
pub(crate) mod privacy;
pub(crate) mod request;
pub(crate) mod transaction;
