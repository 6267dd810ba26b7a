//! `repair`: a copy mended by parity, or else one with all that can be saved.

use std::path::Path;

use super::check::{Checked, own_entries};
use super::options::Settings;
use super::rewrite::Rewrite;
use super::{prune, verify};
use crate::archive::medium::Medium;
use crate::archive::mending::{self, Mending};
use crate::archive::reader::Reader;
use crate::archive::source::read_header;
use crate::archive::{parity, scan};
use crate::common::error::{Context, Error, Result};
use crate::common::monitor::Task;
use crate::common::report::Report;
use crate::disk::sink::{self, NewFile, Sink, calls};
use crate::format::frame::{FrameKind, Offset};
use crate::format::header::Header;

pub(crate) struct Repaired {
    /// Whether the copy is the archive as it was written.
    pub(crate) is_whole: bool,
    /// The bytes that were put right from parity.
    pub(crate) mended: u64,
    pub(crate) report: Report,
}

pub(crate) fn repair(
    path: &Path,
    output: &Path,
    force: bool,
    settings: &Settings,
) -> Result<Repaired> {
    if sink::is_standard_stream(output) {
        return Err(Error::Usage("the mended copy cannot go to a pipe; name a file".into()));
    }
    let task = Task::new(&settings.monitor);
    let damaged = Medium::new(path, sink::open_seekable(path)?)?;
    read_header(&damaged)?;
    let mut copy =
        Copy { file: NewFile::create(output, force)?, path: output, original: path, mended: 0 };
    if copy.file.would_replace(path, &damaged.file) {
        return Err(Error::Usage("repair does not replace the damaged archive, which may hold more than it can save; name another file".into()));
    }
    task.begin(damaged.end.0);
    damaged.visit(Offset(0)..damaged.end, |piece| {
        task.check_cancelled()?;
        task.advance(piece.len() as u64);
        copy.file.append(piece).context("write", output)
    })?;
    // From here on only the copy is read. A failing disk may give other bytes each time.
    let is_whole = copy.mend(settings, &task).map_err(|error| match error {
        Error::Unreadable { cause, .. } => {
            Error::Io { path: output.into(), action: "read back", cause }
        }
        // The verdict is about a copy with holes where the reads failed.
        Error::Damaged { .. } | Error::NotAnArchive { .. } => {
            damaged.check_readable().err().unwrap_or(error)
        }
        other => other,
    })?;
    if !is_whole {
        task.problems(damaged.doubt().as_slice());
    }
    let written = copy.medium()?.end.0;
    copy.file.publish()?;
    let report = task.finish(Report { written, ..Report::default() });
    Ok(Repaired { is_whole, mended: copy.mended, report })
}

/// How much can be said for a mended copy without the key.
#[derive(PartialEq)]
enum Evidence {
    /// Parity vouches for it up to its last commit, and every frame has its CRC.
    Protected,
    /// Every frame has its CRC, but only the last commit can tell whether parity should follow it.
    Intact,
    Doubtful,
}

impl Evidence {
    fn of(medium: &Medium, mending: &Mending) -> Result<Self> {
        let is_intact = mending.is_complete
            && read_header(medium)?.is_some()
            && mending::has_only_intact_frames(medium);
        let is_protected = mending.has_parity && ends_with_protected_commit(medium);
        medium.check_readable()?;
        Ok(match (is_intact, is_protected) {
            (true, true) => Self::Protected,
            (true, false) => Self::Intact,
            (false, _) => Self::Doubtful,
        })
    }
}

/// Whether the last parity of the file covers up to a commit, as it does after a finished snapshot.
fn ends_with_protected_commit(medium: &Medium) -> bool {
    let run = scan::frame_before(medium, medium.end).and_then(|frame| scan::run_of(medium, frame));
    run.and_then(|run| scan::frame_before(medium, run.group.end))
        .is_some_and(|frame| frame.kind == FrameKind::Commit)
}

struct Copy<'a> {
    file: NewFile,
    path: &'a Path,
    original: &'a Path,
    mended: u64,
}

impl Copy<'_> {
    /// Mends the copy and checks it, and says whether it is whole. If it is not, it gives way to a
    /// sound archive of all that is intact.
    fn mend(&mut self, settings: &Settings, task: &Task) -> Result<bool> {
        let unmended = self.medium()?;
        let mending = mending::mend(&unmended, task, |offset, bytes| self.patch(offset, bytes))?;
        unmended.check_readable()?;
        let medium = self.medium()?;
        let is_encrypted = read_header(&medium)?.is_some_and(|header| header.encrypted);
        medium.check_readable()?;
        let evidence =
            if is_encrypted { Evidence::of(&medium, &mending)? } else { Evidence::Doubtful };
        if evidence == Evidence::Protected && !settings.password.is_given() {
            return Ok(true);
        }
        let reader = match (Reader::new(medium, &settings.password), evidence) {
            (Err(Error::WrongPassword { .. }), Evidence::Protected)
            | (Err(Error::PasswordNeeded { .. }), Evidence::Intact) => return Ok(true),
            (Err(Error::PasswordNeeded { .. }), _) => {
                task.problem(unmended.damage("the copy is still damaged; with the password, repair would keep only what is intact"));
                return Ok(false);
            }
            (opened, _) => opened?,
        };
        reader.source.medium.check_readable()?;
        task.problems(settings.doubt_encryption(&reader).as_slice());
        settings.refuse_cautions(self.original, task)?;
        let reader = self.finish_by_commits(&reader)?;
        let verdict = verify::verify(&reader, settings, &task.quiet())?;
        reader.source.medium.check_readable()?;
        if verdict.is_repairable.is_some() {
            let mut salvaged = self.file.start_over()?;
            salvage(&reader, &mut salvaged, self.path, settings, task)?;
            self.file = salvaged;
        }
        Ok(verdict.is_repairable.is_none())
    }

    fn patch(&mut self, offset: Offset, bytes: &[u8]) -> std::io::Result<()> {
        self.mended += bytes.len() as u64;
        calls::write_at(self.file.file(), bytes, offset.0)
    }

    fn medium(&self) -> Result<Medium> {
        Medium::new(self.original, self.file.file().try_clone().context("read back", self.path)?)
    }

    /// Restores what intact commits imply: the header, and parity of which no frame is left.
    /// Returns a reader of the result.
    fn finish_by_commits(&mut self, reader: &Reader) -> Result<Reader> {
        let (medium, path) = (&reader.source.medium, self.path);
        if reader.source.header_is_damaged {
            self.patch(Offset(0), &Header { encrypted: reader.source.cipher.is_some() }.encode())
                .context("write", path)?;
        }
        let scan = scan::all(medium, scan::Depth::Payloads);
        for run in verify::runs(reader, &reader.snapshots(&mut Vec::new())) {
            if scan.is_intact(run.group.start..run.group.end) && scan.has_room_for(run) {
                parity::examine(medium, run, true, |offset, bytes| self.patch(offset, bytes))
                    .context("write", path)?;
            }
        }
        medium.check_readable()?;
        Ok(reader.with_same_key(self.medium()?))
    }
}

/// Writes a sound archive of every entry that is intact, in every snapshot that can be made out.
fn salvage(
    reader: &Reader,
    file: &mut NewFile,
    path: &Path,
    settings: &Settings,
    task: &Task,
) -> Result<()> {
    let medium = &reader.source.medium;
    let mut problems = reader.problems();
    let mut snapshots = reader.snapshots(&mut problems);
    task.problems(&problems);
    snapshots.extend(reader.abandoned().cloned());
    snapshots.sort_by_key(|snapshot| snapshot.number);
    if snapshots.is_empty() {
        medium.check_readable()?;
        return Err(medium.damaged("nothing can be saved: no catalog is intact"));
    }
    let checked = Checked::of_snapshots(&reader.source, &snapshots, settings, task)?;
    reader.source.check_supported()?;
    for snapshot in &snapshots {
        for entry in own_entries(&reader.source, snapshot) {
            checked.entry(&entry).unwrap_or_else(|fault| {
                task.damage(&entry.name, format_args!("lost from {}: {fault}", snapshot.number))
            });
        }
    }
    let scan = scan::all(medium, scan::Depth::Heads);
    let stated = snapshots
        .iter()
        .rev()
        .find_map(|snapshot| snapshot.committed())
        .map(|last| last.commit.recovery.as_ref().map_or(0, |recovery| recovery.percent));
    let percent = stated.or(scan.runs.last().map(|run| run.group.percent)).unwrap_or(0);
    Rewrite::plan(reader, &snapshots, &|_, entry| checked.entry(entry).is_ok(), task)?
        .write(file, path, percent, settings)?;
    prune::verify_copy(reader, file, settings, task)?;
    if let Some(last) = snapshots.last().filter(|last| last.committed().is_none()) {
        task.problem(medium.damage(format_args!(
            "{} has no commit and may lack files, but counts as complete in the copy; \
             run `lzar add` on the copy before you prune it",
            last.number
        )));
    }
    task.problem(medium.damage("it could not be mended whole; the copy holds all that was intact"));
    Ok(())
}
