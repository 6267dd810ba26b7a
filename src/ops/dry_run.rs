//! What a dry run finds.

use std::path::Path;

use crate::common::name;
use crate::common::report::Report;
use crate::platform::os_str;

/// What a backup or an extraction would do. Nothing has been changed.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[must_use = "the report has the warnings and cautions that the real run would give"]
pub struct Preview {
    /// In the order of their paths.
    pub changes: Vec<PlannedChange>,
    /// What was met on the way. Its figures count the changes.
    pub report: Report,
}

/// A path that would change, in the new snapshot or in the target folder.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PlannedChange {
    name: Box<[u8]>,
    effect: Effect,
    size: Option<u64>,
}

/// What would happen to a path.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Effect {
    /// It is not there yet.
    Add,
    /// Its content or its metadata would be replaced.
    Modify,
    /// It would be gone.
    Remove,
}

impl PlannedChange {
    pub(crate) fn new(name: &[u8], effect: Effect, size: Option<u64>) -> Self {
        Self { name: name.into(), effect, size }
    }

    /// Its name in the snapshot, or under the target.
    pub fn path(&self) -> &Path {
        os_str(&self.name).as_ref()
    }

    /// What would happen to it.
    pub fn effect(&self) -> Effect {
        self.effect
    }

    /// The size that it would have. None if it would be gone, or is a stream that was not read.
    pub fn size(&self) -> Option<u64> {
        self.size
    }
}

impl Preview {
    /// `finish` adds the problems to the figures.
    pub(crate) fn new(
        mut changes: Vec<PlannedChange>,
        finish: impl FnOnce(Report) -> Report,
    ) -> Self {
        changes.retain(|change| !change.name.is_empty());
        changes.sort_by(|left, right| name::compare(&left.name, &right.name));
        let bytes = changes.iter().filter_map(PlannedChange::size).fold(0, u64::saturating_add);
        let report = finish(Report { entries: changes.len() as u64, bytes, ..Report::default() });
        Self { changes, report }
    }
}
