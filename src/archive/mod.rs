//! Reading and writing archives: snapshots, deduplication, the block pipeline, sealing and parity.

mod changes;
pub(crate) mod chunker;
pub(crate) mod cipher;
mod dedup;
pub(crate) mod intake;
pub(crate) mod mending;
pub(crate) mod output;
pub(crate) mod packer;
pub(crate) mod parity;
pub(crate) mod raw;
pub(crate) mod reader;
pub(crate) mod remains;
pub(crate) mod resume;
pub(crate) mod scan;
pub(crate) mod select;
pub(crate) mod slots;
pub(crate) mod snapshot;
pub(crate) mod stream;
pub(crate) mod tree;
pub(crate) mod unpacker;
pub(crate) mod writer;
