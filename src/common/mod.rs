//! The vocabulary that the layers above share: names, metadata, checksums, errors and threads.

pub(crate) mod checksum;
mod crc_shift;
pub(crate) mod error;
pub(crate) mod metadata;
pub(crate) mod monitor;
pub(crate) mod name;
pub(crate) mod omission;
pub(crate) mod password;
pub(crate) mod pattern;
pub(crate) mod pattern_syntax;
pub(crate) mod random;
pub(crate) mod report;
#[cfg(test)]
pub(crate) mod testing;
pub(crate) mod threads;
