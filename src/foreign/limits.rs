//! How much memory an archive of another format can make its reader take.

/// The most memory that a decompressor may take for what it has decoded.
pub(crate) const MAX_DICTIONARY: u32 = 512 << 20;
/// The same with room for an LZMA decoder's own tables, in KiB.
pub(super) const DECODER_KIBIBYTES: u32 = (MAX_DICTIONARY >> 10) + (8 << 10);
/// The limit of a zstd decoder that the zip or 7z crate has made. Neither lets it be raised.
pub(super) const DEFAULT_ZSTD_WINDOW: u32 = 128 << 20;

/// What a member counts for in the list, besides its text.
pub(crate) const MEMBER_COST: u64 = 256;

/// How large the list of all members, with their names and metadata, may be.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("its list of members takes more than the limit of {} MiB", .0 >> 20)]
pub(crate) struct ListLimit(u64);

impl ListLimit {
    /// It grows with the archive, so that only millions of members with hardly any content can reach it.
    pub(crate) fn for_archive_of(length: u64) -> Self {
        Self(length.saturating_mul(8).max(1 << 30))
    }

    pub(crate) fn check(self, size: u64) -> Result<(), Self> {
        if size <= self.0 { Ok(()) } else { Err(self) }
    }
}
