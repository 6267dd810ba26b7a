//! What a copy is asked to do, and what it answers.

use std::path::Path;

use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::report::Report;
use crate::ops::destination::privacy::Privacy;
use crate::ops::options::Settings;
use crate::store::{self, PendingWrite, Store};

/// How to copy.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct CopyOptions {
    /// Also drop from the copy the snapshots that the archive has dropped.
    pub prune: bool,
    /// The waste that may then stay in the copy, as for [`PruneOptions::max_unused`](crate::PruneOptions::max_unused).
    pub max_unused: Option<u8>,
    /// Make the copy like the archive, whatever it holds. All of it is read and checked, and it is replaced if it is
    /// damaged or has diverged. Otherwise this is `prune`, and what the copy has dropped is sent again.
    pub force: bool,
    /// Make a new copy a folder of volumes of at most this many bytes.
    pub volume_size: Option<u64>,
}

/// What [`copy`](crate::copy) has done.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[must_use = "the report says if snapshots were left out"]
pub struct Copied {
    /// The length of the copy.
    pub size: u64,
    /// Whether an older copy was replaced, and not just added to.
    pub has_replaced: bool,
    /// The numbers of the snapshots that were sent.
    pub sent: Vec<u64>,
    /// The numbers of those that were dropped from the copy.
    pub dropped: Vec<u64>,
    /// The bytes that were sent, and what was met on the way.
    pub report: Report,
}

impl Copied {
    /// For a copy of this size that has got so many bytes.
    pub(super) fn of(size: u64, written: u64) -> Self {
        let report = Report { written, ..Report::default() };
        Self { size, has_replaced: false, sent: Vec::new(), dropped: Vec::new(), report }
    }
}

/// What each step needs to know.
pub(super) struct Copying<'a> {
    pub(super) to: &'a Path,
    pub(super) store: &'a dyn Store,
    pub(super) is_encrypted: bool,
    /// Who may read the archive.
    pub(super) privacy: Privacy,
    pub(super) options: &'a CopyOptions,
    pub(super) settings: &'a Settings,
    pub(super) reporter: &'a Reporter,
}

impl Copying<'_> {
    /// Comes before the first byte is written.
    pub(super) fn prepare(&self, pending: &mut dyn PendingWrite) -> Result<()> {
        let Self { to, privacy, settings, reporter, .. } = self;
        reporter.problems(pending.caution()?.as_slice());
        settings.refuse_cautions(&store::without_secrets(to), reporter)?;
        if !self.is_encrypted {
            return privacy
                .impose(&pending.files(), to, settings, |audience| pending.restrict(audience));
        }
        // Its content is safe whoever may read it.
        let _ = pending.restrict(privacy.audience);
        Ok(())
    }

    pub(super) fn prunes(&self) -> bool {
        self.options.prune || self.options.force
    }
}
