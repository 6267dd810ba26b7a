//! Copies some snapshots into a new archive, leaving behind every byte that they do not use.
//!
//! A block that is wholly in use is copied as it is. The used parts of the others are cut into
//! fragments, and packed again in the order that a fresh archive would have.
//!
//! The new archive has ids of its own, and nothing in common with a copy of the old. An unfinished snapshot
//! gets no commit there either, so that it can still be read but is never taken for a complete one.

mod coverage;
mod moves;
mod plan;
mod sequence;
mod steps;
mod usage;
mod waiting;
mod write;

pub(crate) use self::plan::{DropReason, Rewrite};
