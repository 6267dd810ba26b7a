//! How a format finds its snapshots.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use super::snapshot::{Found, StoredSnapshot};
use crate::archive::frames::unpacker::Unpacker;
use crate::common::error::Result;
use crate::common::report::Problem;
use crate::format::commit::SnapshotNumber;

/// The snapshots of all series, in the order of their numbers. Only [`Self::find`] and [`Self::abandoned`] give
/// abandoned ones. Damage that is met on the way goes into `problems`.
pub(crate) trait History: Send + Sync + RefUnwindSafe + UnwindSafe {
    fn newest(&self, unpacker: &Unpacker) -> Result<Found>;
    fn before(
        &self,
        unpacker: &Unpacker,
        snapshot: &StoredSnapshot,
        problems: &mut Vec<Problem>,
    ) -> Result<Found>;
    /// The snapshot whose tree [the own catalogs](StoredSnapshot::catalogs) of `snapshot` change.
    fn base_of(
        &self,
        unpacker: &Unpacker,
        snapshot: &StoredSnapshot,
        problems: &mut Vec<Problem>,
    ) -> Result<Found>;
    fn find(
        &self,
        unpacker: &Unpacker,
        number: SnapshotNumber,
        problems: &mut Vec<Problem>,
    ) -> Result<Found>;
    fn abandoned(&self, unpacker: &Unpacker) -> Result<Vec<Arc<StoredSnapshot>>>;
    /// Why the archive does not end with a complete snapshot.
    fn describe_tail(&self, unpacker: &Unpacker) -> Result<Option<Problem>>;
    /// Whether what follows the last intact commit had a commit of its own, which is now damaged.
    fn tail_has_damaged_commit(&self, unpacker: &Unpacker) -> Result<bool>;
}
