//! Reads an archive as it arrives from a pipe.
//!
//! The `receiver` goes from frame to frame, and hands each block to its caller in a `delivery`. All other bytes go into
//! an `image` of the archive. Once the pipe has ended, the usual reader opens that image, so it alone decides which
//! snapshots there are and what is damaged.

pub(crate) mod delivery;
mod image;
pub(crate) mod receiver;
