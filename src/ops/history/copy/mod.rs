//! `copy`: sends a second copy of an archive the snapshots that it lacks. Frames move as they are stored, so it needs no key.

mod following;
mod format_1;
mod request;
mod shipments;
mod source;
mod target;
mod transfer;

use std::path::Path;

use self::request::Copying;
pub use self::request::{Copied, CopyOptions};
use self::source::Source;
use self::target::Target;
use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::stored::Frames;
use crate::common::error::{Error, Refusal, Result};
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, ProblemKind};
use crate::format::header::Version;
use crate::ops::destination::privacy::Privacy;
use crate::ops::destination::{encryption, naming};
use crate::ops::history::protect;
use crate::ops::options::Settings;
use crate::store;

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
    let frames = Frames::open(raw)?;
    let (raw, header) = (&frames.raw, frames.header);
    if frames.header_is_damaged {
        let flaw = raw.bytes.folder().and_then(|folder| folder.packs.first()?.flaws.first());
        return Err(source::refuse(raw, flaw.map_or("its header is damaged", |it| it)));
    }
    encryption::refuse_unless(header.encrypted, &raw.path, settings)?;
    naming::check_archive_name(to)
        .or_else(|error| if store.is_taken()? { Ok(()) } else { Err(error) })?;
    if options.force && !header.encrypted {
        encryption::refuse_to_replace(store, to, settings)?;
    }
    let (is_encrypted, privacy) = (header.encrypted, Privacy::of_archive(raw));
    let copying = Copying { to, store, is_encrypted, privacy, options, settings, reporter };
    let copied = match header.version {
        Version::One => {
            format_1::copy(frames.raw, &copying, |new| run(Frames::open(new)?, &copying))?
        }
        Version::Two => run(frames, &copying)?,
    };
    Ok(Copied { report: reporter.finish(copied.report), ..copied })
}

/// For an archive of format 2.
fn run(frames: Frames, copying: &Copying) -> Result<Copied> {
    let source = Source::open(frames, copying.settings, copying.reporter)?;
    let leaving = source.register.describe_leaving(&source.frames);
    copying.reporter.problems(leaving.filter(|_| !copying.options.prune).as_slice());
    let target = Target::open(&source, copying)?;
    let lacks_parity = target.old.as_ref().map(|(frames, _)| protect::is_due(frames));
    let mut copied = match transfer::send(&source, target, copying) {
        Err(error) if error.is_lack_of_room() && lacks_parity.is_some() && copying.prunes() => {
            send_after_pruning(&source, copying)?.ok_or(error)?
        }
        copied => copied?,
    };
    if let Some(lacks_parity) = lacks_parity {
        following::follow(&source, lacks_parity, copying, &mut copied)?;
    }
    copying.reporter.problems(&source.frames.rebuilt(ProblemKind::Caution));
    Ok(copied)
}

/// For a copy that has no room for new snapshots beside those that it is to drop. None if that would leave it empty.
fn send_after_pruning(source: &Source, copying: &Copying) -> Result<Option<Copied>> {
    let mut pruned = Copied::of(0, 0);
    match following::follow(source, false, copying, &mut pruned) {
        Err(Error::Refused { why: Refusal::WouldDropAll, .. }) => return Ok(None),
        // What it has freed so far may be enough.
        Err(error) if error.is_lack_of_room() => {}
        result => result?,
    }
    let mut copied = transfer::send(source, Target::open(source, copying)?, copying)?;
    copied.report.written += pruned.report.written;
    Ok(Some(Copied { dropped: pruned.dropped, ..copied }))
}
