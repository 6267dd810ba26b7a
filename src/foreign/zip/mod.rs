//! Zip files. The `zip` crate finds the members and decodes them.

mod directory;
mod fields;
mod reader;
mod writer;

pub(crate) use reader::{is_zip, visit};
pub(crate) use writer::ZipSink;

/// Whether a file starts as a zip does that has nothing before it.
pub(crate) fn has_signature(start: &[u8]) -> bool {
    matches!(
        start,
        [b'P', b'K', 3, 4, ..]
            | [b'P', b'K', 5, 6, ..]
            | [b'P', b'K', 7, 8, ..]
            | [b'P', b'K', b'0', b'0', ..]
    )
}
