//! Encrypting frames, and the keys for that.

pub(crate) mod cipher;
mod key_derivation;
pub(crate) mod keyring;
pub(crate) mod seal;
mod wrapping;
