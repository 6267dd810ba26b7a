//! Where the content of the files that are restored comes from.

use super::names::Named;
use super::plan::Plan;
use super::restorer::Restorer;
use crate::common::error::Result;
use crate::disk::restore::apply::Applier;

pub(super) trait Contents {
    /// Removes what is in the target although it is not among `entries`, if that is wanted. Returns how much is gone.
    fn make_room(&self, _entries: &[Named], _applier: &Applier) -> Result<u64> {
        Ok(0)
    }

    /// Creates or compares each item of `plan`.
    fn restore(&self, plan: &Plan, restorer: &Restorer) -> Result<()>;

    /// Takes all that is its own out of the target, whose folders then get their times.
    fn clear_away(&self) {}
}
