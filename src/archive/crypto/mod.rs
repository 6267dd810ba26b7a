//! Encrypting frames, and deriving keys from passwords.

pub(crate) mod cipher;
mod key_derivation;
