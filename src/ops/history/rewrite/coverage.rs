//! What each snapshot of the new archive says that it lacks.

use super::plan::{DropReason, Rewrite};
use super::steps::Steps;
use crate::archive::recovery::mending::needs_repair;
use crate::archive::snapshots::coverage;
use crate::common::error::Result;
use crate::common::omission::{Omission, OmittedPath};
use crate::format::coverage::Coverage;
use crate::ops::backup::plan::omissions;

impl Rewrite<'_> {
    /// Whether the user has deleted what the snapshot with this index removes. `earlier` is the one before it in its series.
    pub(super) fn deletes(
        &self,
        index: usize,
        earlier: Option<usize>,
        coverage: &Coverage,
        only_removes: bool,
    ) -> bool {
        let erasures =
            |index: usize| self.snapshots[index].committed().map(|it| &it.needs.erasures);
        match erasures(index) {
            Some(own) => !own.is_empty() && earlier.and_then(erasures) != Some(own),
            // Format 1 has no erasures, and marks the folder only in some cases.
            None => {
                only_removes || coverage.omitted.iter().any(|each| each.reason == Omission::Deleted)
            }
        }
    }

    /// For the snapshot with this index, at which `steps` must be.
    pub(super) fn coverage(&self, index: usize, steps: &Steps) -> Result<Coverage> {
        let unpacker = &self.reader.unpacker;
        let old = coverage::read(unpacker, &self.annotations[index].coverage)?
            .map_err(|fault| needs_repair(&unpacker.raw, fault))?;
        Ok(match self.drop_reason {
            DropReason::Nothing => old,
            DropReason::Lost => {
                let lost = steps
                    .left_out
                    .iter()
                    .map(|(name, last)| OmittedPath::new(name, Omission::Lost, *last));
                Coverage::new(lost.chain(old.omitted).collect(), old.mounts)
            }
            DropReason::Erased(is_erased) => omissions::after_deleting(
                &old,
                steps.left_out.keys().map(|name| &**name),
                is_erased,
            ),
        })
    }
}
