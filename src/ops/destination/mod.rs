//! What all operations that write an archive share: opening it, and the checks on its name, its
//! encryption and its permissions.

pub(crate) mod encryption;
pub(crate) mod naming;
pub(crate) mod privacy;
pub(crate) mod transaction;
