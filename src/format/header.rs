//! The first bytes of an archive, and of the files that people mistake for one.

use super::wire::{WireReader, WireWriter};
use crate::common::checksum::Crc;
use crate::common::error::FileType;

pub(crate) const LENGTH: usize = 24;
/// The high bit, the CRLF and the lone LF each show a different kind of text-mode transfer.
pub(crate) const MAGIC: [u8; 8] = *b"\x89LZA\r\n\x1a\n";
const ENCRYPTED: u32 = 1;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Version {
    One = 1,
    Two = 2,
}

/// Shared by an archive and its copies. It is 0 in format 1.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct ArchiveId(pub(crate) u32);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Header {
    pub(crate) version: Version,
    pub(crate) encrypted: bool,
    pub(crate) archive: ArchiveId,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum HeaderError {
    /// The magic number is missing.
    Foreign,
    Damaged,
    Version(u32),
    Features(u32),
}

impl Header {
    pub(crate) fn encode(self) -> Vec<u8> {
        let required = if self.encrypted { ENCRYPTED } else { 0 };
        let mut bytes = MAGIC.to_vec();
        bytes.extend(
            [self.version as u32, required, self.archive.0].into_iter().flat_map(u32::to_le_bytes),
        );
        bytes.crc(Crc::of(&bytes));
        bytes
    }

    /// Reads the start of a file, which may be shorter or longer than a header.
    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, HeaderError> {
        let (magic, rest) = bytes.split_at(bytes.len().min(MAGIC.len()));
        if magic.is_empty() || !MAGIC.starts_with(magic) {
            return Err(HeaderError::Foreign);
        }
        let mut input = WireReader(rest);
        let mut field = || input.u32().map_err(|_| HeaderError::Damaged);
        let (version, required, archive, crc) = (field()?, field()?, field()?, field()?);
        if !Crc::of(&bytes[..LENGTH - 4]).verifies(Crc(crc)) || version == 0 {
            Err(HeaderError::Damaged)
        } else if version > Version::Two as u32 {
            Err(HeaderError::Version(version))
        } else if required & !ENCRYPTED != 0 {
            Err(HeaderError::Features(required & !ENCRYPTED))
        } else {
            let (version, archive) =
                if version == 1 { (Version::One, 0) } else { (Version::Two, archive) };
            Ok(Self { version, encrypted: required == ENCRYPTED, archive: ArchiveId(archive) })
        }
    }
}

/// How many bytes [`identify`] looks at.
pub(crate) const SIGNATURE_LENGTH: usize = 512;

/// Says what a file without our magic number is, and what to do with it.
pub(crate) fn identify(start: &[u8]) -> Option<FileType> {
    const SIGNATURES: [(usize, &[u8], &str); 15] = [
        (257, b"ustar", "tar"),
        (0, b"PK\x03\x04", "zip"),
        (0, b"PK\x05\x06", "zip"),
        (0, b"7z\xbc\xaf\x27\x1c", "7z"),
        (0, b"Rar!\x1a\x07", "RAR"),
        (0, b"7kSt", "zpaq"),
        (0, b"\x1f\x8b", "gzip"),
        (0, b"\xfd7zXZ\0", "xz"),
        (0, b"\x28\xb5\x2f\xfd", "zstd"),
        (0, b"BZh", "bzip2"),
        (0, b"\x04\x22\x4d\x18", "lz4"),
        (0, b"\x1f\x9d", "compress"),
        (0, b"\x5d\0\0", "lzma"),
        (0, b"LZIP", "lzip"),
        (0, b"\x89LZO", "lzop"),
    ];
    if is_mangled(start) {
        return Some(FileType::TransferredAsText);
    }
    if start.is_empty() {
        return Some(FileType::Empty);
    }
    let found = SIGNATURES.iter().find(|(at, signature, _)| {
        start.get(*at..).is_some_and(|rest| rest.starts_with(signature))
    });
    found.map(|(.., name)| FileType::Format(name))
}

/// Whether the file starts with what a change of line ends or encoding makes of the magic number.
pub(crate) fn is_mangled(start: &[u8]) -> bool {
    let forms: [&[u8]; 4] =
        [b"\x89LZA\n\x1a", b"\x89LZA\r\r\n", b"\x89LZA\r\n\x1a\r\n", b"\xef\xbf\xbdLZA"];
    forms.iter().any(|form| start.starts_with(form))
}
