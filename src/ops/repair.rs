//! `repair`: a copy mended by parity, or else one with all that can be saved.

use std::os::unix::fs::FileExt;
use std::path::Path;

use super::check::{Checked, own_entries};
use super::options::Settings;
use super::rewrite::Rewrite;
use super::{prune, verify};
use crate::archive::medium::Medium;
use crate::archive::reader::Reader;
use crate::archive::source::read_header;
use crate::archive::{parity, scan};
use crate::common::error::{Context, Error, Result};
use crate::common::monitor::Task;
use crate::common::report::Report;
use crate::disk::sink::{self, NewFile, Sink};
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
    let mending = parity::mend(&damaged, &task, |offset, bytes| copy.patch(offset, bytes))?;

    let mended = copy.medium()?;
    let looks_whole = mending.is_complete && read_header(&mended)?.is_some();
    let is_whole = if looks_whole && mending.has_parity && ends_with_protected_commit(&mended) {
        true
    } else {
        match Reader::new(mended, &settings.password) {
            Ok(reader) => match copy.finish_by_commits(reader, settings, &task)? {
                None => true,
                Some(reader) => return salvage(&reader, copy, force, settings, &task),
            },
            Err(Error::PasswordNeeded { .. }) if looks_whole => true,
            Err(Error::PasswordNeeded { .. }) => {
                task.problem(damaged.damage("the copy is still damaged; with the password, repair would keep only what is intact"));
                false
            }
            Err(error) => return Err(error),
        }
    };
    let written = copy.medium()?.end.0;
    copy.file.publish()?;
    Ok(Repaired {
        is_whole,
        mended: copy.mended,
        report: task.finish(Report { written, ..Report::default() }),
    })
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
    fn patch(&mut self, offset: Offset, bytes: &[u8]) -> std::io::Result<()> {
        self.mended += bytes.len() as u64;
        self.file.file().write_all_at(bytes, offset.0)
    }

    fn medium(&self) -> Result<Medium> {
        Medium::new(self.original, self.file.file().try_clone().context("read back", self.path)?)
    }

    /// Restores what intact commits imply: the header, and parity of which no frame is left.
    /// Returns the copy's reader if it is still damaged.
    fn finish_by_commits(
        &mut self,
        reader: Reader,
        settings: &Settings,
        task: &Task,
    ) -> Result<Option<Reader>> {
        let (medium, path) = (&reader.source.medium, self.path);
        if reader.source.header_is_damaged {
            self.patch(Offset(0), &Header { encrypted: reader.source.cipher.is_some() }.encode())
                .context("write", path)?;
        }
        let scan = scan::scan(medium, Offset::FIRST_FRAME..medium.end, scan::Depth::Payloads);
        for run in verify::runs(&reader, &reader.snapshots(&mut Vec::new())) {
            if scan.is_intact(run.group.start..run.group.end) && scan.has_room_for(run) {
                parity::examine(medium, run, true, |offset, bytes| self.patch(offset, bytes))
                    .context("write", path)?;
            }
        }
        let reader = reader.with_same_key(self.medium()?);
        Ok(verify::verify(&reader, settings, &task.quiet())?.is_repairable.map(|_| reader))
    }
}

/// Writes a sound archive of every entry that is intact, in every snapshot that can be made out.
fn salvage(
    reader: &Reader,
    Copy { file, path, mended, .. }: Copy,
    force: bool,
    settings: &Settings,
    task: &Task,
) -> Result<Repaired> {
    // The reader keeps its content, and the name is free for the next attempt.
    drop(file);
    let medium = &reader.source.medium;
    let mut problems = reader.problems();
    let mut snapshots = reader.snapshots(&mut problems);
    task.problems(&problems);
    snapshots.extend(reader.abandoned().cloned());
    snapshots.sort_by_key(|snapshot| snapshot.number);
    if snapshots.is_empty() {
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
    let scan = scan::scan(medium, Offset::FIRST_FRAME..medium.end, scan::Depth::Heads);
    let stated = snapshots
        .iter()
        .rev()
        .find_map(|snapshot| snapshot.committed())
        .map(|last| last.commit.recovery.as_ref().map_or(0, |recovery| recovery.percent));
    let percent = stated.or(scan.runs.last().map(|run| run.group.percent)).unwrap_or(0);
    let mut file = NewFile::create(path, force)?;
    Rewrite::plan(reader, &snapshots, &|entry| checked.entry(entry).is_ok(), task)?
        .write(&mut file, path, percent, settings)?;
    let written = prune::verify_copy(reader, &file, settings, task)?;
    file.publish()?;
    task.problem(medium.damage("it could not be mended whole; the copy holds all that was intact"));
    Ok(Repaired {
        is_whole: false,
        mended,
        report: task.finish(Report { written, ..Report::default() }),
    })
}
