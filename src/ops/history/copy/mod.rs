//! `copy`: sends a second copy of an archive the snapshots that it lacks. Frames move as they are stored, so it needs no key.

mod following;
mod format_1;
mod source;
mod target;
mod transfer;

use std::path::Path;

use self::source::Source;
use self::target::Target;
use crate::archive::frames::identify::read_header;
use crate::archive::frames::raw::RawArchive;
use crate::common::error::{Refusal, Result};
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, Report};
use crate::format::header::Version;
use crate::ops::destination::privacy::Privacy;
use crate::ops::destination::{encryption, naming};
use crate::ops::history::protect;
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
    fn of(size: u64, written: u64) -> Self {
        let report = Report { written, ..Report::default() };
        Self { size, has_replaced: false, sent: Vec::new(), dropped: Vec::new(), report }
    }
}

/// What each step needs to know.
struct Copying<'a> {
    to: &'a Path,
    store: &'a dyn Store,
    is_encrypted: bool,
    /// Who may read the archive.
    privacy: Privacy,
    options: &'a CopyOptions,
    settings: &'a Settings,
    reporter: &'a Reporter,
}

pub(crate) fn copy(
    from: &Path,
    to: &Path,
    options: &CopyOptions,
    settings: &Settings,
) -> Result<Copied> {
    let reporter = &Reporter::new(&settings.monitor);
    let (origin, store) = (store::locate(from, None)?, &*store::locate(to, options.volume_size)?);
    let raw = RawArchive::new(from, origin.open()?);
    if !store::is_standard_stream(to) && store::is_same_place(to, from, &*raw.bytes) {
        let to = store::without_secrets(to);
        return Err(Refusal::SameFile { input: "archive", output: "copy" }.of(to));
    }
    for oddity in raw.bytes.warnings() {
        reporter.problem(Problem::caution_about(&raw.path, oddity));
    }
    if let Some(missing) = raw.bytes.missing().first() {
        return Err(source::refuse(&raw, missing));
    }
    let header = read_header(&raw.without_read_ahead())?;
    let header = header.ok_or_else(|| source::refuse(&raw, "its header is damaged"))?;
    encryption::refuse_unless(header.encrypted, &raw.path, settings)?;
    naming::check_archive_name(to)
        .or_else(|error| if store.is_taken()? { Ok(()) } else { Err(error) })?;
    if options.force && !header.encrypted {
        encryption::refuse_to_replace(store, to, settings)?;
    }
    let (is_encrypted, privacy) = (header.encrypted, Privacy::of_archive(&raw));
    let copying = Copying { to, store, is_encrypted, privacy, options, settings, reporter };
    let copied = match header.version {
        Version::One => format_1::copy(raw, &copying, |upgraded| copying.run(upgraded))?,
        Version::Two => copying.run(raw)?,
    };
    Ok(Copied { report: reporter.finish(copied.report), ..copied })
}

impl Copying<'_> {
    /// For an archive of format 2.
    fn run(&self, raw: RawArchive) -> Result<Copied> {
        let source = Source::open(raw, self.settings, self.reporter)?;
        let target = Target::open(&source, self)?;
        let lacks_parity = target.old.as_ref().map(|(frames, _)| protect::is_due(frames));
        let mut copied = transfer::send(&source, target, self)?;
        if let Some(lacks_parity) = lacks_parity {
            following::follow(&source, lacks_parity, self, &mut copied)?;
        }
        Ok(copied)
    }

    /// Comes before the first byte is written.
    fn prepare(&self, pending: &mut dyn PendingWrite) -> Result<()> {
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

    fn prunes(&self) -> bool {
        self.options.prune || self.options.force
    }
}
