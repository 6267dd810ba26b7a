//! Copying where the archive or its copy is still of format 1.

use super::request::{Copied, Copying};
use super::source::{ANOTHER_ARCHIVE, Source};
use crate::archive::frames::raw::{RawArchive, pieces};
use crate::archive::frames::stored::Frames;
use crate::archive::recovery::mending;
use crate::archive::snapshots::reader::Reader;
use crate::archive::v1::{ends, new_ids};
use crate::common::error::{Context, Error, Result};
use crate::common::report::{Problem, ProblemKind};
use crate::format::frame::Offset;
use crate::format::sets::IdSet;
use crate::ops::history::replace::LockedArchive;
use crate::ops::history::upgrade;
use crate::store::{self, Claim, NewFile};

/// A new copy in one file gets the same bytes, which needs no password. Any other is made by `copy_upgraded`,
/// from a temporary archive of format 2.
pub(super) fn copy(
    raw: RawArchive,
    copying: &Copying,
    copy_upgraded: impl FnOnce(RawArchive) -> Result<Copied>,
) -> Result<Copied> {
    let Copying { to, store, options, settings, reporter, .. } = *copying;
    if let Some(series) = settings.series()?.filter(|series| !series.is_empty()) {
        return Err(Error::no_such_series(&raw.path, &series));
    }
    let is_sound = || {
        Ok::<_, Error>(
            ends::commit_ending_at(&raw, raw.end)?.is_some()
                && mending::has_only_intact_frames(&raw)?,
        )
    };
    if store.is_taken()? {
        if is_the_same(&raw, &RawArchive::new(to, store.open()?), copying)? {
            return Ok(Copied::of(raw.end.0, 0));
        }
    } else if store::is_one_file(to, options.volume_size)
        && settings.series.is_none()
        && is_sound()?
    {
        let mut pending = store.create(false, false)?;
        copying.prepare(&mut *pending)?;
        reporter.begin(raw.end.0);
        raw.copy_to(&mut *pending, to, reporter)?;
        pending.sync().context("sync", to)?;
        return pending.publish().map(|()| Copied::of(raw.end.0, raw.end.0));
    }
    let reader = Reader::new(raw, &settings.password)?;
    let scratch = |_| Ok(Box::new(NewFile::scratch(&store::beside_or_temporary(to))?) as _);
    let (mut upgraded, _) = upgrade::quietly(reporter, |reporter| {
        upgrade::write(&reader, scratch, settings, reporter)
    })?;
    let path = &reader.unpacker.raw.path;
    copy_upgraded(RawArchive::new(path, upgraded.bytes().context("read back", to)?))
}

fn is_the_same(archive: &RawArchive, copy: &RawArchive, copying: &Copying) -> Result<bool> {
    if archive.end != copy.end {
        return Ok(false);
    }
    [archive, copy].iter().for_each(|raw| raw.expect(Offset(0)..raw.end));
    for piece in pieces(Offset(0)..archive.end) {
        copying.reporter.check_cancelled()?;
        if archive.bytes_at(piece.clone())? != copy.bytes_at(piece)? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// What a copy of format 1 is to an archive of format 2.
pub(super) enum Verdict {
    /// An earlier state, with no snapshot that a fresh copy would lack.
    Superseded,
    /// An earlier state with such snapshots.
    HasMore,
    Diverged(String),
}

pub(super) fn judge(source: &Source, copy: &Frames, copying: &Copying) -> Result<Verdict> {
    if let Some(missing) = copy.raw.bytes.missing().into_iter().next() {
        return Ok(Verdict::Diverged(missing));
    }
    let ids = new_ids::commit_ids(&copy.raw, copying.reporter)?;
    let offered = IdSet::from_iter(source.offered.values().map(|commit| commit.name.id));
    let dropped = IdSet::from_iter(source.frames.index.ledger.dropped.values().copied());
    let all = IdSet::from_iter(
        source.register.commits.values().map(|commit| commit.name.id).chain(dropped.iter()),
    );
    let may_go = copying.prunes() && copying.settings.series.is_none();
    Ok(if ids.is_empty() || !ids.iter().all(|id| all.contains(*id)) {
        Verdict::Diverged(ANOTHER_ARCHIVE.into())
    } else if ids.iter().all(|id| offered.contains(*id) || (may_go && dropped.contains(*id))) {
        Verdict::Superseded
    } else {
        Verdict::HasMore
    })
}

/// Upgrades the copy where it lies, which takes the password.
pub(super) fn upgrade(
    copy: Frames,
    claim: Box<dyn Claim>,
    Copying { settings, reporter, .. }: &Copying,
) -> Result<()> {
    let message =
        "it has snapshots that the archive has dropped, so it is upgraded by itself first";
    reporter.problem(Problem::about(ProblemKind::Notice, &copy.raw.path, message));
    let reader = Reader::new(copy.raw, &settings.password)?;
    upgrade::convert(LockedArchive { claim, reader, refusal: upgrade::REFUSAL, settings, reporter })
}
