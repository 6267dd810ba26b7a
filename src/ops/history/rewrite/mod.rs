//! Copies some snapshots into a new archive, leaving behind every byte that they do not use.
//!
//! A block that is wholly in use is copied as it is. The used parts of the others are cut into
//! fragments, and packed again in the order that a fresh archive would have.
//!
//! A snapshot that lies in a gap is written into a gap again, so that it can still be read but is
//! never taken for a complete one. No later snapshot may use a block in a gap, so the snapshot before
//! it holds its blocks.

mod coverage;
mod moves;
mod plan;
mod sequence;
mod steps;
mod usage;
mod waiting;
mod write;

pub(crate) use self::plan::{DropReason, Rewrite};
pub(crate) use self::steps::Filter;
