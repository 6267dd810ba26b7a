//! Tar streams, read and written one member at a time.
//!
//! The `tar` crate supplies the layout of a header block. The rest is here because that crate
//! splits pax records at newlines, reads extension headers of any size into memory, has no
//! negative numbers and does not know the pax forms of sparse files.

mod acl;
mod attributes;

mod encode;
mod error;
mod header;
mod input;
mod overrides;
mod pax;
mod reader;
mod sparse;
#[cfg(test)]
mod tests;
mod visit;
mod writer;

pub(crate) use error::TarError;
pub(crate) use visit::{is_header, visit};
pub(crate) use writer::TarWriter;

/// Headers are this long, and data is padded to a multiple of it.
const BLOCK: usize = 512;

/// The number of zeros that follow `length` bytes of data.
fn padding(length: u64) -> u64 {
    length.wrapping_neg() % BLOCK as u64
}
