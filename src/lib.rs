//! An archiver for backups.
#![deny(unsafe_code)]

pub mod codec;
