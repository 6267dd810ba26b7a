//! The spec's limits. A reader checks each before it allocates.

/// The decoded length of a block, catalog or chunk list.
pub(crate) const DECODED_LENGTH: usize = 1 << 28;
/// A frame's payload: the largest stored block, with room for its head and seal.
pub(crate) const PAYLOAD_LENGTH: u64 = DECODED_LENGTH as u64 + 1024;
/// Offsets in the archive and file sizes, so that each fits a signed 64-bit number.
pub(crate) const SIZE: u64 = i64::MAX as u64;
/// Snapshot numbers, link groups and serials, so that there is always a next one.
pub(crate) const NUMBER: u64 = 1 << 62;
pub(crate) const RECORDS_IN_CATALOG: usize = 1 << 16;
/// The names of one catalog together, which front coding could otherwise inflate to 4 GiB.
pub(crate) const NAME_BYTES_IN_CATALOG: usize = 1 << 26;
pub(crate) const EXTENTS_IN_CATALOG: usize = 1 << 23;
/// The lists of extents that one may lie over.
pub(crate) const LIST_DEPTH: usize = 64;
pub(crate) const ATTRIBUTES_IN_CATALOG: usize = 1 << 20;
pub(crate) const CHUNKS_IN_LIST: usize = 1 << 20;
pub(crate) const HINTS_IN_INDEX: usize = 1 << 21;
/// An entry's name, and a symlink's target.
pub(crate) const NAME_LENGTH: usize = 65_535;
pub(crate) const NAME_DEPTH: usize = 4096;
/// The name of a user, a group, an attribute or a key, and a snapshot's label and series.
pub(crate) const LABEL_LENGTH: usize = 255;
pub(crate) const ATTRIBUTES: usize = 1 << 16;
/// The names and values of one entry's attributes together.
pub(crate) const ATTRIBUTE_BYTES: usize = 1 << 24;
pub(crate) const KEY_MEMORY_KIB: u32 = 1 << 20;
pub(crate) const KEY_PASSES: u32 = 16;
pub(crate) const KEY_LANES: u32 = 16;
pub(crate) const HOLDERS: usize = 1 << 10;
/// The ancestors of a key frame.
pub(crate) const KEY_CHANGES: usize = 1 << 12;
/// The witnesses in a keyring.
pub(crate) const FORMER_KEYS: usize = 64;
pub(crate) const PACK_LENGTH: u64 = 1 << 30;
/// So that it fits the ten digits of a volume's name.
pub(crate) const PACK_SERIAL: u64 = 9_999_999_999;
pub(crate) const FRAMES_OF_SPARE: usize = 32;
pub(crate) const IDS_IN_SET: u64 = 1 << 26;
pub(crate) const SOURCES: usize = 64;
pub(crate) const NAMES_OF_SOURCE: usize = 8;
