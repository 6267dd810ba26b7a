//! The greatest value of each quantity.

pub const DECODED_LENGTH: u64 = 1 << 28;
pub const PAYLOAD: u64 = (1 << 28) + 1024;
/// Also of an extent's length and a file's size.
pub const OFFSET: u64 = (1 << 63) - 1;
pub const SNAPSHOT_NUMBER: u64 = 1 << 62;
pub const LINK_GROUP: u64 = 1 << 62;
pub const SERIAL: u64 = 1 << 62;
pub const NUMBER_IN_SET: u64 = 1 << 62;
pub const PACK_LENGTH: u64 = 1 << 30;
pub const IDS_IN_SET: u64 = 1 << 26;
pub const RECORDS: u64 = 1 << 16;
pub const OWNERS: u64 = 1 << 16;
pub const NAME_BYTES_IN_CATALOG: u64 = 1 << 26;
pub const EXTENTS: u64 = 1 << 23;
pub const BLOCKS: u64 = 1 << 23;
pub const ATTRIBUTES_IN_CATALOG: u64 = 1 << 20;
pub const CHUNKS: u64 = 1 << 20;
pub const HINTS: u64 = 1 << 21;
/// Also of a symlink target.
pub const NAME_BYTES: u64 = 65_535;
pub const NAME_PARTS: usize = 4096;
/// Of a label, and of the name of a series, a user, a group or an attribute.
pub const SHORT_NAME_BYTES: u64 = 255;
pub const ATTRIBUTES_OF_ENTRY: u64 = 1 << 16;
pub const ATTRIBUTE_BYTES_OF_ENTRY: u64 = 1 << 24;
pub const ARGON2_MEMORY: u32 = 1 << 20;
pub const ARGON2_PASSES: u32 = 16;
pub const ARGON2_LANES: u32 = 16;
pub const HOLDERS: u64 = 1 << 10;
pub const ANCESTORS: u64 = 1 << 12;
pub const LIST_DEPTH: usize = 64;
