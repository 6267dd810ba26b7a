//! Recognises the compressors that tar streams usually come wrapped in.

#[derive(Debug, Clone, Copy)]
pub(crate) struct Compression {
    pub(crate) format: &'static str,
    /// Writes a file of this format, unpacked, to standard output.
    pub(crate) command: &'static str,
}

/// Only meaningful once `start` has failed as a header: a member's name may begin with `BZh`.
pub(super) fn recognise(start: &[u8]) -> Option<Compression> {
    let (format, command) = match start {
        [0x1f, 0x8b, ..] => ("gzip", "gzip -dc"),
        [0x1f, 0x9d, ..] => ("compress", "gzip -dc"),
        // The parallel compressor pzstd opens with a skippable frame.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => ("zstd", "zstd -dc"),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => ("xz", "xz -dc"),
        [0x5d, 0, 0, ..] => ("lzma", "xz -dc"),
        [b'B', b'Z', b'h', b'1'..=b'9', ..] => ("bzip2", "bzip2 -dc"),
        [0x04, 0x22, 0x4d, 0x18, ..] | [0x02, 0x21, 0x4c, 0x18, ..] => ("lz4", "lz4 -dc"),
        [b'L', b'Z', b'I', b'P', ..] => ("lzip", "lzip -dc"),
        [0x89, b'L', b'Z', b'O', ..] => ("lzop", "lzop -dc"),
        _ => return None,
    };
    Some(Compression { format, command })
}
