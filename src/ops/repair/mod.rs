//! `repair`: a copy mended by parity, or else one with all that can be saved.

mod format_1;
mod salvage;
mod working_copy;

use std::path::Path;

use self::working_copy::{KeylessCheck, WorkingCopy};
use crate::archive::frames::identify::read_header;
use crate::archive::frames::raw::{Lookup, RawArchive};
use crate::archive::frames::stored::Frames;
use crate::archive::recovery::pack_check;
use crate::archive::recovery::pack_mending::MendedArchive;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::register::Register;
use crate::common::error::{Context, Error, Refusal, Result};
use crate::common::monitor::Reporter;
use crate::common::report::Report;
use crate::ops::destination::privacy::Privacy;
use crate::ops::destination::{encryption, key_trust, naming};
use crate::ops::history::upgrade;
use crate::ops::inspect::verify;
use crate::ops::options::Settings;
use crate::store::{self, NewFile, PendingWrite, Sink};

/// How to repair.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct RepairOptions {
    /// Replace a file that has the name of the copy. The damaged archive itself is never replaced.
    pub force: bool,
    /// Make the copy a folder of volumes of at most this many bytes.
    pub volume_size: Option<u64>,
    /// Accept a key that has been removed from the archive, and save the snapshots that it can still open. The copy gets the keys of that time.
    pub removed_key: bool,
}

/// What [`repair`](crate::repair) has written.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[must_use = "the copy may not be whole"]
pub struct Repaired {
    /// Whether the copy is the archive as it was written. If not, the report names what is lost.
    /// Without the password of an encrypted archive, this rests on the CRC32s of its frames alone.
    pub is_whole: bool,
    /// The bytes that were put right from parity.
    pub mended: u64,
    /// The length of the copy, and what was met on the way.
    pub report: Report,
}

pub(crate) fn repair(
    path: &Path,
    output: &Path,
    options: &RepairOptions,
    settings: &Settings,
) -> Result<Repaired> {
    if store::is_standard_stream(output) {
        return Err(Refusal::Pipe.of(output));
    }
    naming::check_archive_name(output)?;
    let (reporter, mut settings) = (&Reporter::new(&settings.monitor), settings.clone());
    settings.password.may_be_removed = options.removed_key;
    let settings = &settings;
    let damaged = RawArchive::new(path, store::locate(path, None)?.open()?).skipping_bad_sectors();
    let is_encrypted = read_header(&damaged).and_then(|_| encryption::is_encrypted(&damaged))?;
    if store::is_same_place(output, path, &*damaged.bytes) {
        return Err(Refusal::SameFile { input: "damaged archive", output: "mended copy" }
            .of(store::without_secrets(output)));
    }
    let store = store::locate(output, options.volume_size)?;
    if options.force && !is_encrypted {
        encryption::refuse_to_replace(&*store, output, settings)?;
    }
    // Mending goes back and forth, so it needs a local file even if the result is to lie elsewhere.
    let (file, elsewhere) = if store::is_one_file(output, options.volume_size) {
        (NewFile::create(output, options.force)?, None)
    } else {
        let pending = store.create(options.force, false)?;
        (NewFile::scratch(&store::beside_or_temporary(output))?, Some(pending))
    };
    let mut copy = WorkingCopy { file, path: output, original: &damaged.path, mended: 0 };
    let (doubts, privacy) = (damaged.bytes.doubts(), Privacy::of_archive(&damaged));
    for missing in damaged.missing() {
        match doubts.contains(&missing.message) {
            true => reporter.problem(missing),
            false => reporter.notice(&missing.path, missing.message),
        }
    }
    privacy
        .impose(&copy.file.files(), output, settings, |audience| copy.file.restrict(audience))?;
    reporter.begin(damaged.end.0);
    damaged.copy_to(&mut copy.file, output, reporter)?;
    // From here on only the copy is read. A failing disk may give other bytes each time.
    let (is_whole, reader) =
        mend(&mut copy, &damaged, settings, reporter).map_err(|error| match error {
            Error::Unreadable { cause, .. } => {
                Error::Io { path: output.into(), action: "read back", cause }
            }
            // The verdict is about a copy with holes where the reads failed.
            Error::Damaged { .. } | Error::NotAnArchive { .. } => damaged.unless_unreadable(error),
            other => other,
        })?;
    if !is_whole {
        reporter.problems(damaged.bad_sector_note().as_slice());
    }
    let mut written = copy.raw()?.end.0;
    match elsewhere {
        Some(mut pending) => {
            privacy.impose(&pending.files(), output, settings, |audience| {
                pending.restrict(audience)
            })?;
            written = into_volumes(&mut copy, reader, &mut *pending, settings, reporter)?;
            pending.publish()?;
        }
        None => {
            drop(reader);
            Box::new(copy.file).publish()?;
        }
    }
    let report = reporter.finish(Report { written, ..Report::default() });
    Ok(Repaired { is_whole: is_whole && doubts.is_empty(), mended: copy.mended, report })
}

/// Mends the copy and checks it, and says whether it is whole. If it is not, it is replaced by a sound
/// archive of all that is intact. The reader is that of a whole copy whose key was needed.
fn mend(
    copy: &mut WorkingCopy,
    damaged: &RawArchive,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<(bool, Option<Reader>)> {
    // The packs of a folder are known by their names.
    let frames = Frames::open(
        if damaged.bytes.folder().is_some() { damaged.clone() } else { copy.raw()? }
            .with_lookup(Lookup::Exact),
    )?;
    let check = if frames.is_format_1() {
        format_1::mend(copy, reporter)?
    } else {
        mend_packs(copy, &frames, reporter)?
    };
    if check == KeylessCheck::Protected && !settings.password.is_given() {
        return Ok((true, None));
    }
    let mut reader = match (Reader::new(copy.raw()?, &settings.password), check) {
        (
            Err(
                Error::WrongPassword { .. }
                | Error::Refused { why: Refusal::WrongIdentity | Refusal::KeyRemoved, .. },
            ),
            KeylessCheck::Protected,
        )
        | (Err(Error::PasswordNeeded { .. }), KeylessCheck::Intact) => return Ok((true, None)),
        (Err(Error::PasswordNeeded { .. }), _) => {
            reporter.problem(damaged.damage("the copy is still damaged; with the password, repair would keep only what is intact"));
            return Ok((false, None));
        }
        (opened, _) => opened?,
    };
    reporter.problems(settings.cautions_about(&reader).as_slice());
    settings.refuse_cautions(copy.original, reporter)?;
    if reader.unpacker.is_format_1() {
        reader = format_1::finish_by_commits(copy, &reader)?;
    }
    if verify::verify(&reader, settings, &reporter.quiet())?.repairable.is_none() {
        return Ok((true, Some(reader)));
    }
    key_trust::check_end(&reader.unpacker, settings)?;
    let mut salvaged = copy.file.start_over()?;
    salvage::salvage(&reader, &mut salvaged, copy.path, settings, reporter)?;
    drop((reader, frames));
    copy.file = salvaged;
    Ok((false, None))
}

fn mend_packs(
    copy: &mut WorkingCopy,
    frames: &Frames,
    reporter: &Reporter,
) -> Result<KeylessCheck> {
    reporter.problems(Register::of(frames)?.describe_leaving(frames).as_slice());
    let mended = MendedArchive::of(&copy.raw()?, frames, reporter)?;
    if mended.has_moved {
        let mut joined = copy.file.start_over()?;
        mended.raw().copy_to(&mut joined, copy.path, reporter)?;
        (copy.file, copy.mended) = (joined, mended.patched());
    } else {
        mended.patches().try_for_each(|(offset, bytes)| copy.patch(offset, bytes))?;
    }
    let raw = copy.raw()?;
    let is_sound = encryption::is_encrypted(&raw)? && pack_check::is_sound(raw, reporter)?;
    Ok(if is_sound { KeylessCheck::Protected } else { KeylessCheck::Doubtful })
}

/// Returns the bytes written. Volumes are of format 2, so format 1 is upgraded first.
fn into_volumes(
    copy: &mut WorkingCopy,
    reader: Option<Reader>,
    volumes: &mut dyn Sink,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<u64> {
    let mut frames = Frames::open(copy.raw()?)?;
    let mut upgraded = None;
    if frames.is_format_1() {
        let reader = reader.map_or_else(|| Reader::unlock(frames, &settings.password), Ok)?;
        let scratch =
            |_| Ok(Box::new(NewFile::scratch(&store::beside_or_temporary(copy.path))?) as _);
        let (file, _) = upgraded.insert(upgrade::quietly(reporter, |it| {
            upgrade::write(&reader, scratch, settings, it)
        })?);
        frames = Frames::open(RawArchive::new(
            copy.original,
            file.bytes().context("read back", copy.path)?,
        ))?;
    }
    let mut serial = 0;
    reporter.begin(frames.raw.end.0);
    for pack in &frames.index.packs {
        serial = pack.table.serial.max(serial + 1);
        volumes.begin_pack(serial).context("write", store::without_secrets(copy.path))?;
        frames.raw.window(pack.range.clone()).copy_to(volumes, copy.path, reporter)?;
    }
    Ok(frames.raw.end.0)
}
