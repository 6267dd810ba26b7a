//! Frees the frames that no snapshot needs, at a cost that follows what is freed.
//!
//! The caller says what is to become of each frame. A folder then gives up its emptiest packs, and a file is
//! either left as it is or copied without its waste. Frames move without being unsealed, so this needs no key.

pub(super) mod plan;
pub(super) mod run;
