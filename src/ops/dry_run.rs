//! What a dry run finds.

use super::inspect::diff::change::{Change, sorted};
use crate::common::report::Report;

/// What a backup or an extraction would do. Nothing has been changed.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[must_use = "the report has the warnings and cautions that the real run would give"]
pub struct Preview {
    /// In the order of their paths.
    pub changes: Vec<Change>,
    /// What was met on the way. Its figures count the changes.
    pub report: Report,
}

impl Preview {
    /// `finish` adds the problems to the figures.
    pub(crate) fn new(mut changes: Vec<Change>, finish: impl FnOnce(Report) -> Report) -> Self {
        changes.retain(|change| !change.path().as_os_str().is_empty());
        let changes = sorted(changes);
        let bytes = changes.iter().filter_map(Change::size).fold(0, u64::saturating_add);
        let report = finish(Report { entries: changes.len() as u64, bytes, ..Report::default() });
        Self { changes, report }
    }
}
