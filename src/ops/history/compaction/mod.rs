//! Frees the frames that no snapshot needs, at a cost that follows what is freed.
//!
//! The caller says what is to become of each frame. A folder then gives up its emptiest packs, and a file is
//! either left as it is or copied without its waste. Frames move without being unsealed, so only making them
//! shorter needs the key.

pub(super) mod blanking;
mod dead_records;
mod indexes;
pub(super) mod plan;
pub(super) mod run;
pub(super) mod shrinking;
pub(super) mod usage;
