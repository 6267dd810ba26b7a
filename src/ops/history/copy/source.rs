//! The archive that is copied: how much of it is complete, and its frames once they are checked.

use std::cell::OnceCell;
use std::ops::Range;

use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::scan::{self, Depth};
use crate::archive::frames::snapshot_ends::last_commit;
use crate::archive::frames::unpacker::read_header;
use crate::archive::recovery::mending::unexplained;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::snapshot::commits;
use crate::common::checksum::Crc;
use crate::common::error::{Error, Result, if_it_opens};
use crate::common::monitor::Reporter;
use crate::common::password::Password;
use crate::common::report::{Problem, ProblemKind};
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
    pub(super) fn reader(&self) -> Result<Option<&Reader>> {
        if let Some(reader) = self.reader.get() {
            return Ok(reader.as_ref());
        }
        let reader = if_it_opens(Reader::new(self.raw.reopen(), &self.password))?;
        Ok(self.reader.get_or_init(|| reader).as_ref())
    }

    /// The reader, for a question that only a commit can answer. If it needs a password, `doubt` says why.
    pub(super) fn expect_reader(&self, doubt: &str, reporter: &Reporter) -> Result<&Reader> {
        self.reader()?.ok_or_else(|| {
            reporter.problem(Problem::about(ProblemKind::Notice, &self.raw.path, doubt));
            Reader::new(self.raw.reopen(), &self.password)
                .err()
                .unwrap_or_else(|| refuse(&self.raw, doubt))
        })
    }

    /// Where the copy ends. A last snapshot that is unfinished, or whose parity is, is left out. Its writer
    /// may still take it back, and the copy would then have diverged.
    pub(super) fn end_of_snapshots(&self, reporter: &Reporter) -> Result<Offset> {
        let (raw, mut earlier) = (&self.raw, self.raw.reopen());
        let end = loop {
            match last_commit(&earlier)?
                .ok_or_else(|| refuse(raw, "it has no complete snapshot"))?
            {
                (commit, end) if self.has_its_parity(commit, end)? => break end,
                (commit, _) => earlier.end = commit.id.offset,
            }
        };
        if end < raw.end {
            let kind =
                if raw.bytes.is_growing() { ProblemKind::Notice } else { ProblemKind::Damage };
            let message = format!(
                "the {} bytes after its last complete snapshot are not copied",
                raw.end.since(end)
            );
            reporter.problem(Problem::about(kind, &raw.path, message));
        }
        Ok(end)
    }

    /// Whether all parity that is known to belong after `commit` lies before `end`. Of an encrypted
    /// snapshot with no parity at all, that cannot be known without the password.
    fn has_its_parity(&self, commit: Frame, end: Offset) -> Result<bool> {
        let raw = &self.raw;
        if end > commit.end() {
            return Ok(scan::run_before(raw, end)?.is_none_or(|run| run.group.end == commit.end()));
        }
        if raw.head_at(end)?.is_some_and(|next| next.kind == FrameKind::Parity) {
            return Ok(false);
        }
        let Some(reader) = self.reader()? else { return Ok(true) };
        Ok(reader.unpacker.commit(commit.id)?.ok().is_none_or(|(it, _)| it.recovery.is_none()))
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
            let frame = raw.head_at(offset)?.filter(|frame| frame.end() <= range.end);
            if let Some(frame) = frame {
                bytes.resize(frame.end().since(offset) as usize, 0);
                raw.read_lossy(offset, &mut bytes)?;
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
                let (scan, doubtful) = match &mut irregular {
                    Some(known) => known,
                    unknown => {
                        let start = range.start.max(Offset::FIRST_FRAME);
                        let scan = scan::scan(raw, start..range.end, Depth::Payloads)?;
                        let doubtful = unexplained(raw, &scan)?;
                        unknown.insert((scan, doubtful))
                    }
                };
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
            raw.expect(offset..range.end);
        }
        Ok(())
    }

    /// Whether bytes that are no frames are what a loss of power has left. Only the commit after them
    /// can say so.
    fn lies_in_a_gap(&self, stretch: &Range<Offset>, reporter: &Reporter) -> Result<bool> {
        let doubt = format!(
            "what is at {} is either damage or left by a loss of power, and only the password can tell which",
            stretch.start
        );
        let snapshots = self.expect_reader(&doubt, reporter)?.snapshots(&mut Vec::new())?;
        let mut commits = commits(&snapshots).map(|each| &each.commit);
        let holds = |gap: Range<Offset>| gap.start <= stretch.start && stretch.end <= gap.end;
        commits.find(|it| holds(it.gap_range())).map_or(Ok(false), |it| self.raw.has_intact_gap(it))
    }
}

fn refuse(raw: &RawArchive, why: &str) -> Error {
    raw.damaged(format!("not copied, since {why}"))
}
