//! Carries a plan out.
//!
//! Folders come first, on the calling thread. Then each block is decoded once, in the archive's
//! order, and the workers write its parts to wherever they belong. Hard links follow, and last the
//! folders get their own metadata. All but folders are made under a temporary name, and take their
//! own only when they are complete and checked.
//!
//! The target may have changed since it was planned. So no call follows a symlink, and a name that
//! the plan takes to be free is only made by a call that fails if it is not.

pub(super) mod files;
mod folders;
mod gathered;
pub(super) mod pipeline;
pub(super) mod restorer;
pub(super) mod steps;
mod syncing;
