//! One cache line of the hash table of bit histories: the four slots that a search compares.

use bytemuck::{Pod, Zeroable};

/// The check, then a history for each node of a nibble's binary tree, the root first.
pub(super) type Slot = [u8; 16];

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(super) struct Line(pub(super) [Slot; 4]);
