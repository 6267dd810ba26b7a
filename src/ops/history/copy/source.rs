//! The archive that is copied: how much of it is complete, and its frames once they are checked.

use std::cell::OnceCell;
use std::ops::Range;

use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::scan::{self, Depth};
use crate::archive::frames::snapshot_ends::last_commit;
use crate::archive::frames::unpacker::read_header;
use crate::archive::recovery::mending::unexplained;
use crate::archive::snapshots::reader::Reader;
use crate::common::checksum::Crc;
use crate::common::error::{Error, Result};
use crate::common::monitor::Reporter;
use crate::common::password::Password;
use crate::common::report::{Problem, Severity};
use crate::format::frame::{Frame, FrameKind, Offset};
use crate::ops::options::Settings;

pub(super) struct Source {
    pub(super) raw: RawArchive,
    pub(super) is_encrypted: bool,
    /// Only one that has been given. A copy never asks for it.
    password: Password,
    reader: OnceCell<Option<Reader>>,
}

/// Takes bytes at an offset. If they are a whole frame, it is told the kind.
pub(super) type Receiver<'a> = dyn FnMut(Offset, Option<FrameKind>, &[u8]) -> Result<()> + 'a;

impl Source {
    pub(super) fn new(raw: RawArchive, settings: &Settings) -> Result<Self> {
        if let Some(missing) = raw.bytes.missing().first() {
            return Err(refuse(&raw, missing));
        }
        let header = read_header(&raw)?.ok_or_else(|| refuse(&raw, "its header is damaged"))?;
        let password = if settings.password.is_given() {
            settings.password.clone()
        } else {
            Password::default()
        };
        Ok(Self { raw, is_encrypted: header.encrypted, password, reader: OnceCell::new() })
    }

    /// None if its commits cannot be read, as without the right password.
    pub(super) fn reader(&self) -> Option<&Reader> {
        self.reader.get_or_init(|| Reader::new(self.raw.twin(), &self.password).ok()).as_ref()
    }

    /// For what only a commit can tell. `doubt` says why the password is needed, if it is.
    pub(super) fn expect_reader(&self, doubt: &str, reporter: &Reporter) -> Result<&Reader> {
        self.reader().ok_or_else(|| {
            reporter.problem(Problem::about(Severity::Notice, &self.raw.path, doubt));
            Reader::new(self.raw.twin(), &self.password)
                .err()
                .unwrap_or_else(|| refuse(&self.raw, doubt))
        })
    }

    /// An unfinished snapshot at the end is left out, and so is one whose parity is. Its writer may yet
    /// take it back, and the copy would then have diverged.
    pub(super) fn end_of_snapshots(&self, reporter: &Reporter) -> Result<Offset> {
        let (raw, mut earlier) = (&self.raw, self.raw.twin());
        let end = loop {
            let found = last_commit(&earlier);
            let is_whole = found.is_some_and(|(commit, end)| self.has_its_parity(commit, end));
            earlier.check_readable()?;
            match found.ok_or_else(|| refuse(raw, "it has no complete snapshot"))? {
                (_, end) if is_whole => break end,
                (commit, _) => earlier.end = commit.id.offset,
            }
        };
        raw.check_readable()?;
        self.reader
            .get()
            .into_iter()
            .flatten()
            .try_for_each(|it| it.unpacker.raw.check_readable())?;
        if end < raw.end {
            let severity = if raw.bytes.is_growing() { Severity::Notice } else { Severity::Damage };
            let message = format!(
                "the {} bytes after its last complete snapshot are not copied",
                raw.end.since(end)
            );
            reporter.problem(Problem::about(severity, &raw.path, message));
        }
        Ok(end)
    }

    /// Whether all parity that is known to belong after `commit` lies before `end`. Of an encrypted
    /// snapshot with no parity at all, that cannot be known without the password.
    fn has_its_parity(&self, commit: Frame, end: Offset) -> bool {
        let raw = &self.raw;
        if end > commit.end() {
            let last_run = scan::frame_before(raw, end).and_then(|frame| scan::run_of(raw, frame));
            return last_run.is_none_or(|run| run.group.end == commit.end());
        }
        if raw.head_at(end).is_some_and(|next| next.kind == FrameKind::Parity) {
            return false;
        }
        let read = self.reader().and_then(|reader| reader.unpacker.commit(commit.id).ok());
        read.is_none_or(|(commit, _)| commit.recovery.is_none())
    }

    /// Hands `send` the bytes of `range`, each frame only once it has matched its CRC.
    pub(super) fn read_checked(
        &self,
        range: Range<Offset>,
        reporter: &Reporter,
        send: &mut Receiver,
    ) -> Result<()> {
        let raw = &self.raw;
        let (mut offset, mut bytes, mut irregular) = (range.start, Vec::new(), None);
        raw.expect(range.clone());
        while offset < range.end {
            let frame = raw.head_at(offset).filter(|frame| frame.end() <= range.end);
            if let Some(frame) = frame {
                bytes.resize(frame.end().since(offset) as usize, 0);
                raw.read_lossy(offset, &mut bytes);
                let (head, payload) = bytes.split_at(bytes.len() - frame.length as usize);
                if head == frame.encode() && Crc::of(payload) == frame.id.crc {
                    send(offset, Some(frame.kind), &bytes)?;
                    offset = frame.end();
                    continue;
                }
            }
            let end = if offset == Offset(0) {
                Offset::FIRST_FRAME
            } else {
                let (scan, doubtful) = irregular.get_or_insert_with(|| {
                    let start = range.start.max(Offset::FIRST_FRAME);
                    let scan = scan::scan(raw, start..range.end, Depth::Payloads);
                    let doubtful = unexplained(raw, &scan);
                    (scan, doubtful)
                });
                raw.check_readable()?;
                match scan.damaged.iter().find(|stretch| stretch.start == offset) {
                    Some(stretch)
                        if !doubtful.contains(stretch)
                            || self.lies_in_a_gap(stretch, reporter)? =>
                    {
                        stretch.end
                    }
                    _ => return Err(refuse(raw, &format!("it is damaged at {offset}"))),
                }
            };
            raw.visit(offset..end, |piece| {
                send(offset, None, piece)?;
                offset = offset + piece.len() as u64;
                Ok(())
            })?;
            raw.check_readable()?;
            raw.expect(offset..range.end);
        }
        raw.check_readable()
    }

    /// Whether bytes that are no frames are what a loss of power has left. Only the commit after them
    /// can say so.
    fn lies_in_a_gap(&self, stretch: &Range<Offset>, reporter: &Reporter) -> Result<bool> {
        let doubt = format!(
            "what is at {} is either damage or left by a loss of power, and only the password can tell which",
            stretch.start
        );
        let snapshots = self.expect_reader(&doubt, reporter)?.snapshots(&mut Vec::new());
        let mut commits = snapshots.iter().filter_map(|each| Some(&each.committed()?.commit));
        Ok(commits.any(|commit| {
            let place = commit.gap_range();
            place.start <= stretch.start
                && stretch.end <= place.end
                && commit.gap.is_some_and(|gap| self.raw.crc(place) == gap.crc)
        }))
    }
}

fn refuse(raw: &RawArchive, why: &str) -> Error {
    raw.check_readable().err().unwrap_or_else(|| raw.damaged(format!("not copied, since {why}")))
}
