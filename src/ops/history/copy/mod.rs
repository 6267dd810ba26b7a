//! `copy`: brings a second copy of an archive up to date, byte for byte. It needs no key.

mod compare;
mod source;

use std::path::Path;

use self::source::Source;
use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::snapshot_ends::last_commit;
use crate::archive::frames::unpacker::read_header;
use crate::common::error::{Context, Error, Refusal, Result};
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, ProblemKind, Report};
use crate::format::frame::{FrameKind, Offset};
use crate::ops::destination::privacy::Privacy;
use crate::ops::destination::{encryption, naming};
use crate::ops::options::Settings;
use crate::store::{self, Intent, PendingWrite, Store};

/// Unless it replaces another, a copy is made permanent each time this much has been sent, so that it can be
/// resumed.
const RESUME_INTERVAL: u64 = 64 << 20;

/// How to copy.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct CopyOptions {
    /// Replace the copy if it is not an earlier state of the archive, as after a
    /// [`prune`](crate::prune). Snapshots that only the copy has are then gone. All of a copy on a
    /// server is compared first, and a server that cannot keep writers apart is accepted.
    pub force: bool,
    /// Make a new copy a folder of volumes of at most this many bytes.
    pub volume_size: Option<u64>,
}

/// What [`copy`](crate::copy) has done.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[must_use = "the report says if the end of the archive was left out"]
pub struct Copied {
    /// The length of the copy.
    pub size: u64,
    /// Whether an older copy was replaced, and not just added to.
    pub has_replaced: bool,
    /// The bytes that were sent, and what was met on the way.
    pub report: Report,
}

pub(crate) fn copy(
    from: &Path,
    to: &Path,
    options: &CopyOptions,
    settings: &Settings,
) -> Result<Copied> {
    let reporter = Reporter::new(&settings.monitor);
    let (origin, target) = (store::locate(from, None)?, store::locate(to, options.volume_size)?);
    let raw = RawArchive::new(from, origin.open()?);
    if !store::is_standard_stream(to) && store::is_same_place(to, from, &*raw.bytes) {
        let to = store::without_secrets(to);
        return Err(Refusal::SameFile { input: "archive", output: "copy" }.of(to));
    }
    for oddity in raw.bytes.warnings() {
        reporter.problem(Problem::caution_about(&raw.path, oddity));
    }
    let source = Source::new(raw, settings)?;
    encryption::refuse_unless(source.is_encrypted, &source.raw.path, settings)?;
    naming::check_archive_name(to)
        .or_else(|error| if target.is_taken()? { Ok(()) } else { Err(error) })?;
    if options.force && !source.is_encrypted {
        encryption::refuse_to_replace(&*target, to, settings)?;
    }
    let end = source.end_of_snapshots(&reporter)?;
    let OpenCopy { mut pending, sent, checked, has_replaced, mut has_parity } =
        open_target(&*target, to, &source, end, options, &reporter)?;
    reporter.problems(pending.caution()?.as_slice());
    settings.refuse_cautions(to, &reporter)?;
    let privacy = Privacy::of_archive(&source.raw);
    match source.is_encrypted {
        // Its content is safe whoever may read it.
        true => drop(pending.restrict(privacy.audience)),
        false => {
            privacy.impose(&pending.files(), to, settings, |audience| pending.restrict(audience))?
        }
    }
    reporter.begin(end.since(sent));
    if options.force && !has_replaced && sent > Offset(0) {
        let message = "it is not replaced, since it is an earlier state of the archive";
        reporter.problem(Problem::about(ProblemKind::Notice, &store::without_secrets(to), message));
    }
    let (mut settled, mut previous) = (sent, None);
    source.read_checked(checked..end, &reporter, &mut |offset, kind, bytes| {
        let lacking = bytes.get(sent.since(offset) as usize..).unwrap_or_default();
        reporter.check_cancelled()?;
        if kind == Some(FrameKind::Commit) && has_parity && offset + bytes.len() as u64 == end {
            let doubt = "its last snapshot has no parity, and only the password can tell whether that is meant";
            source.expect_reader(doubt, &reporter)?;
        }
        has_parity = kind == Some(FrameKind::Parity) || (has_parity && kind != Some(FrameKind::Commit));
        if needs_sync(std::mem::replace(&mut previous, kind), kind) {
            pending.sync().context("sync", to)?;
        }
        pending.append(lacking).context("write", to)?;
        reporter.advance(lacking.len() as u64);
        if !has_replaced && offset.since(settled) >= RESUME_INTERVAL {
            pending.sync().context("sync", to)?;
            pending.settle()?;
            settled = offset;
        }
        Ok(())
    })?;
    pending.sync().context("sync", to)?;
    reporter.check_cancelled()?;
    pending.publish()?;
    let report = reporter.finish(Report { written: end.since(sent), ..Report::default() });
    Ok(Copied { size: end.max(sent).0, has_replaced, report })
}

/// Whether a writer syncs between frames of these kinds. Neither a commit nor parity may reach the disk
/// before the bytes that it covers, and no later snapshot before them.
fn needs_sync(previous: Option<FrameKind>, next: Option<FrameKind>) -> bool {
    let kinds = [previous, next];
    kinds.contains(&Some(FrameKind::Commit))
        || (previous != next && kinds.contains(&Some(FrameKind::Parity)))
}

/// The copy, ready for more bytes.
struct OpenCopy {
    pending: Box<dyn PendingWrite>,
    /// How much of the archive it has.
    sent: Offset,
    /// The start of a frame at or before that.
    checked: Offset,
    /// Whether the snapshot that ends there has parity.
    has_parity: bool,
    has_replaced: bool,
}

fn open_target(
    target: &dyn Store,
    to: &Path,
    source: &Source,
    end: Offset,
    options: &CopyOptions,
    reporter: &Reporter,
) -> Result<OpenCopy> {
    let afresh = |pending, has_replaced| OpenCopy {
        pending,
        sent: Offset(0),
        checked: Offset(0),
        has_parity: false,
        has_replaced,
    };
    let claim = if target.is_taken()? { target.claim(Intent::Change)? } else { None };
    let Some(claim) = claim else {
        let pending = match target.create(false, false) {
            Err(Error::Refused { why: Refusal::UnsafeServer, .. }) if options.force => {
                target.create(true, false)
            }
            created => created,
        };
        return Ok(afresh(pending?, false));
    };
    let copy = RawArchive::new(to, claim.bytes()?);
    // Whatever is forced, a file that is no archive is not overwritten.
    if copy.end > Offset(0) {
        read_header(&copy)?;
    }
    let last = last_commit(&copy)?;
    let why = compare::divergence(
        source,
        &copy,
        last.map(|(commit, _)| commit),
        options.force,
        reporter,
    )?;
    match why {
        None => Ok(OpenCopy {
            pending: claim.append(copy.end.0, false)?,
            sent: copy.end,
            checked: last.map_or(Offset(0), |(_, end)| end).min(end),
            has_parity: last.is_some_and(|(commit, end)| end > commit.end()),
            has_replaced: false,
        }),
        Some(_) if options.force => Ok(afresh(claim.replace(false)?, true)),
        Some(why) => Err(Error::Diverged { path: copy.path.clone(), why }),
    }
}
