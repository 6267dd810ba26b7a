//! 7z files. The `sevenz-rust2` crate finds the members and decodes them.

mod error;
mod header;
mod measure;
mod reader;

pub(crate) use reader::visit;

const SIGNATURE: &[u8] = b"7z\xbc\xaf\x27\x1c";

pub(crate) fn has_signature(start: &[u8]) -> bool {
    start.starts_with(SIGNATURE)
}
