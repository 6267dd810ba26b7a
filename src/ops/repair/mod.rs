//! `repair`: a copy mended by parity, or else one with all that can be saved.

use std::path::Path;

use super::destination::privacy::Privacy;
use super::destination::{encryption, naming};
use super::history::replace;
use super::history::rewrite::{DropReason, Rewrite};
use super::inspect::content_check::SpanChecksums;
use super::inspect::verify;
use super::options::Settings;
use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::scan;
use crate::archive::frames::unpacker::read_header;
use crate::archive::recovery::mending::{self, Mending};
use crate::archive::recovery::parity;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::snapshot::commits;
use crate::common::error::{Context, Error, Refusal, Result};
use crate::common::monitor::Reporter;
use crate::common::report::Report;
use crate::format::frame::{FrameKind, Offset};
use crate::format::header::Header;
use crate::store::{self, NewFile, PendingWrite, Sink};

/// How to repair.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct RepairOptions {
    /// Replace a file that has the name of the copy. The damaged archive itself is never replaced.
    pub force: bool,
    /// Make the copy a folder of volumes of at most this many bytes.
    pub volume_size: Option<u64>,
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
    let reporter = Reporter::new(&settings.monitor);
    let damaged = RawArchive::new(path, store::locate(path, None)?.open()?).skipping_bad_sectors();
    read_header(&damaged)?;
    if options.force && !encryption::is_encrypted(&damaged)? {
        let store = store::locate(output, options.volume_size)?;
        encryption::refuse_to_replace(&*store, output, settings)?;
    }
    // Mending goes back and forth, so it needs a local file even if the result is to lie elsewhere.
    let (file, elsewhere) = if store::is_one_file(output, options.volume_size) {
        (NewFile::create(output, options.force)?, None)
    } else {
        let pending = store::locate(output, options.volume_size)?.create(options.force, false)?;
        let beside =
            store::beside(output).map_or_else(|| std::env::temp_dir().join("lzar"), Into::into);
        (NewFile::scratch(&beside)?, Some(pending))
    };
    let mut copy = RepairedCopy { file, path: output, original: &damaged.path, mended: 0 };
    if store::is_same_place(output, path, &*damaged.bytes) {
        return Err(Refusal::SameFile { input: "damaged archive", output: "mended copy" }
            .of(store::without_secrets(output)));
    }
    let (doubts, privacy) = (damaged.bytes.doubts(), Privacy::of_archive(&damaged));
    for missing in damaged.missing() {
        match doubts.contains(&missing.message) {
            true => reporter.problem(missing),
            false => reporter.notice(&missing.path, missing.message),
        }
    }
    privacy
        .impose(&copy.file.files(), output, settings, |audience| copy.file.restrict(audience))?;
    copy_bytes(&damaged, &mut copy.file, output, &reporter)?;
    // From here on only the copy is read. A failing disk may give other bytes each time.
    let is_whole = copy.mend(settings, &reporter).map_err(|error| match error {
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
    let mended = copy.raw()?;
    match elsewhere {
        Some(mut pending) => {
            privacy.impose(&pending.files(), output, settings, |audience| {
                pending.restrict(audience)
            })?;
            copy_bytes(&mended, &mut *pending, output, &reporter)?;
            pending.publish()?;
        }
        None => Box::new(copy.file).publish()?,
    }
    let written = mended.end.0;
    let report = reporter.finish(Report { written, ..Report::default() });
    Ok(Repaired { is_whole: is_whole && doubts.is_empty(), mended: copy.mended, report })
}

/// Copies all bytes, with zeros for those that cannot be read.
fn copy_bytes(
    from: &RawArchive,
    to: &mut dyn Sink,
    output: &Path,
    reporter: &Reporter,
) -> Result<()> {
    reporter.begin(from.end.0);
    from.visit(Offset(0)..from.end, |piece| {
        reporter.check_cancelled()?;
        reporter.advance(piece.len() as u64);
        to.append(piece).context("write", output)
    })
}

/// What can be verified about a mended copy without the key.
#[derive(PartialEq)]
enum KeylessCheck {
    /// Parity covers it up to its last commit, and every frame has its CRC.
    Protected,
    /// Every frame has its CRC, but only the last commit can tell whether parity should follow it.
    Intact,
    Doubtful,
}

impl KeylessCheck {
    fn of(raw: &RawArchive, mending: &Mending) -> Result<Self> {
        let is_intact = mending.is_complete
            && read_header(raw)?.is_some()
            && mending::has_only_intact_frames(raw)?;
        let is_protected = mending.has_parity && ends_with_protected_commit(raw)?;
        Ok(match (is_intact, is_protected) {
            (true, true) => Self::Protected,
            (true, false) => Self::Intact,
            (false, _) => Self::Doubtful,
        })
    }
}

/// Whether the last parity of the file covers up to a commit, as it does after a finished snapshot.
fn ends_with_protected_commit(raw: &RawArchive) -> Result<bool> {
    let Some(run) = scan::run_before(raw, raw.end)? else { return Ok(false) };
    let frame = scan::frame_before(raw, run.group.end, u64::MAX)?;
    Ok(frame.is_some_and(|frame| frame.kind == FrameKind::Commit))
}

struct RepairedCopy<'a> {
    file: NewFile,
    path: &'a Path,
    original: &'a Path,
    mended: u64,
}

impl RepairedCopy<'_> {
    /// Mends the copy and checks it, and says whether it is whole. If it is not, it is replaced by a sound
    /// archive of all that is intact.
    fn mend(&mut self, settings: &Settings, reporter: &Reporter) -> Result<bool> {
        let unmended = self.raw()?;
        let mending =
            mending::mend(&unmended, reporter, |offset, bytes| self.patch(offset, bytes))?;
        let raw = self.raw()?;
        let is_encrypted = read_header(&raw)?.is_some_and(|header| header.encrypted);
        let check =
            if is_encrypted { KeylessCheck::of(&raw, &mending)? } else { KeylessCheck::Doubtful };
        if check == KeylessCheck::Protected && !settings.password.is_given() {
            return Ok(true);
        }
        let reader = match (Reader::new(raw, &settings.password), check) {
            (Err(Error::WrongPassword { .. }), KeylessCheck::Protected)
            | (Err(Error::PasswordNeeded { .. }), KeylessCheck::Intact) => return Ok(true),
            (Err(Error::PasswordNeeded { .. }), _) => {
                reporter.problem(unmended.damage("the copy is still damaged; with the password, repair would keep only what is intact"));
                return Ok(false);
            }
            (opened, _) => opened?,
        };
        reporter.problems(settings.cautions_about(&reader).as_slice());
        settings.refuse_cautions(self.original, reporter)?;
        let reader = self.finish_by_commits(&reader)?;
        let verdict = verify::verify(&reader, settings, &reporter.quiet())?;
        if verdict.repairable.is_some() {
            let mut salvaged = self.file.start_over()?;
            salvage(&reader, &mut salvaged, self.path, settings, reporter)?;
            self.file = salvaged;
        }
        Ok(verdict.repairable.is_none())
    }

    fn patch(&mut self, offset: Offset, bytes: &[u8]) -> Result<()> {
        self.mended += bytes.len() as u64;
        self.file.patch(bytes, offset.0).context("write", self.path)
    }

    fn raw(&mut self) -> Result<RawArchive> {
        Ok(RawArchive::new(self.original, self.file.bytes().context("read back", self.path)?))
    }

    /// Restores what intact commits imply: the header, and parity of which no frame is left.
    /// Returns a reader of the result.
    fn finish_by_commits(&mut self, reader: &Reader) -> Result<Reader> {
        let raw = &reader.unpacker.raw;
        if reader.unpacker.header_is_damaged {
            let header = Header { encrypted: reader.unpacker.cipher.is_some() };
            self.patch(Offset(0), &header.encode())?;
        }
        let scan = scan::all(raw, scan::Depth::Payloads)?;
        for run in verify::runs(reader, &reader.snapshots(&mut Vec::new())?) {
            if scan.is_intact(run.group.start..run.group.end) && scan.has_room_for(run) {
                parity::examine(raw, run, true, |offset, bytes| self.patch(offset, bytes))?;
            }
        }
        Reader::with_key(self.raw()?, reader.unpacker.cipher.clone())
    }
}

/// Writes a sound archive of every entry that is intact, in every snapshot that can be made out.
fn salvage(
    reader: &Reader,
    file: &mut NewFile,
    path: &Path,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<()> {
    let raw = &reader.unpacker.raw;
    let (mut snapshots, problems) = reader.history()?;
    reporter.problems(&problems);
    snapshots.extend(reader.abandoned()?);
    snapshots.sort_by_key(|snapshot| snapshot.number);
    if snapshots.is_empty() {
        return Err(raw.damaged("nothing can be saved: no catalog is intact"));
    }
    let checked = SpanChecksums::of_snapshots(&reader.unpacker, &snapshots, settings, reporter)?;
    for snapshot in &snapshots {
        snapshot.own_entries(&reader.unpacker, |entry| {
            checked.entry(entry).unwrap_or_else(|fault| {
                reporter.damage(&entry.name, format_args!("lost from {}: {fault}", snapshot.number))
            })
        })?;
    }
    let scan = scan::all(raw, scan::Depth::Heads)?;
    let stated = commits(&snapshots).next_back().map(|last| last.commit.parity_percent());
    let percent = stated.or(scan.runs.last().map(|run| run.group.percent)).unwrap_or(0);
    let keep = |_: &_, entry: &_| checked.entry(entry).is_ok();
    let mut rewrite = Rewrite::plan(reader, &snapshots, &keep, reporter)?;
    rewrite.drop_reason = DropReason::Lost;
    rewrite.write(file, path, percent, settings)?;
    replace::verify_copy(reader, file, None, settings, reporter)?;
    if let Some(last) = snapshots.last().filter(|last| last.committed().is_none()) {
        reporter.problem(raw.damage(format_args!(
            "{} has no commit, so in the copy it is marked as one that may lack files",
            last.number
        )));
    }
    reporter
        .problem(raw.damage("it could not be mended whole; the copy holds all that was intact"));
    Ok(())
}
