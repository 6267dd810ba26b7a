//! Writes frames in order: seals them, keeps up the parity, and commits.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::archive::crypto::cipher::{Cipher, HalfSealed};
use crate::archive::recovery::parity;
use crate::archive::snapshots::coverage::CoverageFrames;
use crate::common::checksum::Crc;
use crate::common::error::{Context, Result};
use crate::format::commit::{Commit, Gap, Link, Recovery, SnapshotNumber};
use crate::format::frame::{Frame, FrameId, FrameKind, Offset};
use crate::format::header::Header;
use crate::format::limits;
use crate::format::parity::{max_group_length, runs};
use crate::store::{Audience, Sink};

/// Where and how writing goes on.
#[derive(Clone, Default)]
pub(crate) struct Position {
    /// 0 for a new archive.
    pub(crate) offset: Offset,
    pub(crate) parent: Option<Link>,
    pub(crate) gap: Option<Gap>,
    pub(crate) cipher: Option<Cipher>,
    /// The share of parity in percent; 0 for none.
    pub(crate) percent: u8,
    /// Where the bytes begin that no parity covers.
    pub(crate) unprotected: Offset,
}

/// All the work on a frame's body that can be done before its place is known, and so on any thread.
pub(crate) struct PreparedBody {
    seal: Option<HalfSealed>,
    crc: Crc,
}

impl PreparedBody {
    /// `body` is left encrypted if there is a cipher.
    pub(crate) fn of(body: &mut [u8], cipher: Option<&Cipher>) -> io::Result<Self> {
        let seal = cipher.map(|cipher| cipher.encrypt(body)).transpose()?;
        Ok(Self { seal, crc: Crc::of(body) })
    }
}

/// The end of an archive that is being written. It knows where each frame lands, and never lets a commit or
/// parity reach the store before the bytes that they cover.
pub(crate) struct Output<'a> {
    sink: &'a mut dyn Sink,
    path: PathBuf,
    position: Position,
    /// Of the snapshot being written.
    start: Offset,
    frames: Vec<Frame>,
    protected: Vec<Range<Offset>>,
    /// Whether the snapshot being written is to get no commit.
    is_in_gap: bool,
    /// How many threads may compute parity.
    pub(crate) threads: usize,
    /// The existing frames that a coverage list can reuse.
    pub(crate) coverage_frames: CoverageFrames,
}

impl<'a> Output<'a> {
    pub(crate) fn new(sink: &'a mut dyn Sink, path: &Path, position: Position) -> Self {
        let start = position.offset.max(Offset::FIRST_FRAME);
        let (frames, protected) = Default::default();
        Self {
            sink,
            path: path.into(),
            position,
            start,
            frames,
            protected,
            is_in_gap: false,
            threads: 1,
            coverage_frames: CoverageFrames::default(),
        }
    }

    pub(crate) fn offset(&self) -> Offset {
        self.position.offset
    }

    pub(crate) fn cipher(&self) -> Option<&Cipher> {
        self.position.cipher.as_ref()
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Keeps all but `audience` from reading what is written from now on.
    pub(crate) fn restrict(&mut self, audience: Audience) -> Result<()> {
        self.sink.restrict(audience)
    }

    /// Writes a frame of the current snapshot. `body` is left sealed.
    pub(crate) fn frame(&mut self, kind: FrameKind, body: &mut Vec<u8>) -> Result<FrameId> {
        let prepared_body = self.prepare(kind, body);
        self.prepared_frame(kind, body, prepared_body)
    }

    /// The same for a body that has been prepared with [`Self::cipher`].
    pub(crate) fn prepared_frame(
        &mut self,
        kind: FrameKind,
        body: &mut Vec<u8>,
        prepared_body: io::Result<PreparedBody>,
    ) -> Result<FrameId> {
        self.begin()?;
        let frame = self.write_prepared(kind, body, prepared_body)?;
        self.frames.push(frame);
        let Position { percent, unprotected, offset, .. } = self.position;
        // A little below the longest group, so that the frame that crosses this limit rarely forces a second
        // group.
        let is_due = percent > 0 && offset.since(unprotected) >= max_group_length(percent) / 8 * 7;
        // No commit would list a run that lies in a gap.
        if is_due && !self.is_in_gap {
            self.protected.push(unprotected..offset);
            self.protect()?;
        }
        Ok(frame.id)
    }

    /// Makes the frames from here to [`Self::end_gap`] part of the next snapshot's gap.
    pub(crate) fn begin_gap(&mut self) {
        self.is_in_gap = true;
    }

    pub(crate) fn end_gap(&mut self) {
        self.frames.clear();
        (self.is_in_gap, self.start) = (false, self.position.offset.max(Offset::FIRST_FRAME));
    }

    /// Starts a new archive. That waits for the first frame, so that a pipe gets nothing on failure.
    fn begin(&mut self) -> Result<()> {
        if self.position.offset == Offset(0) {
            self.append(&Header { encrypted: self.cipher().is_some() }.encode())?;
            self.write_key()?;
        }
        Ok(())
    }

    fn write_key(&mut self) -> Result<()> {
        if let Some(mut payload) = self.cipher().map(|cipher| cipher.key_frame.clone()) {
            let frame = self.write_frame(FrameKind::Key, &mut payload)?;
            self.frames.push(frame);
        }
        Ok(())
    }

    /// Ends the snapshot. A commit is never on disk before the data that it names.
    pub(crate) fn commit(
        &mut self,
        number: SnapshotNumber,
        time: i64,
        base: Option<Link>,
        outdated: Vec<Crc>,
    ) -> Result<Link> {
        self.begin()?;
        // Each snapshot has a copy of the key, far from the first.
        self.write_key()?;
        self.sync()?;
        let Position { percent, unprotected, parent, .. } = self.position;
        let recovery = (percent > 0).then(|| Recovery {
            percent,
            inner: std::mem::take(&mut self.protected),
            last: unprotected,
        });
        let (gap, frames) = (self.position.gap.take(), std::mem::take(&mut self.frames));
        let commit = Commit {
            number,
            time,
            parent,
            base,
            gap,
            recovery,
            start: self.start,
            frames,
            outdated,
        };
        let link =
            Link { number, frame: self.write_frame(FrameKind::Commit, &mut commit.encode())?.id };
        if percent > 0 {
            self.protect()?;
        }
        self.sync()?;
        (self.position.parent, self.start) = (Some(link), self.position.offset);
        Ok(link)
    }

    /// Keeps the snapshots so far, even if the rest of the write fails.
    pub(crate) fn settle(&mut self) -> Result<()> {
        self.sink.settle()
    }

    /// Writes the parity for all that has none. The bytes are synced first, so that damage before
    /// an intact parity frame is never the mere result of a crash.
    fn protect(&mut self) -> Result<()> {
        self.sync()?;
        for run in runs(self.position.unprotected..self.position.offset, self.position.percent) {
            let bytes = parity::compute(run, self.threads, |offset, shard| {
                self.sink.read_back(shard, offset.0)
            });
            self.append(&bytes.context("compute the parity", &self.path)?)?;
        }
        self.position.unprotected = self.position.offset;
        self.sink.release();
        Ok(())
    }

    fn prepare(&self, kind: FrameKind, body: &mut [u8]) -> io::Result<PreparedBody> {
        PreparedBody::of(body, self.cipher().filter(|_| kind.is_sealed()))
    }

    fn write_frame(&mut self, kind: FrameKind, body: &mut Vec<u8>) -> Result<Frame> {
        let prepared_body = self.prepare(kind, body);
        self.write_prepared(kind, body, prepared_body)
    }

    fn write_prepared(
        &mut self,
        kind: FrameKind,
        body: &mut Vec<u8>,
        prepared_body: io::Result<PreparedBody>,
    ) -> Result<Frame> {
        let PreparedBody { seal, crc } = prepared_body.context("encrypt", &self.path)?;
        let (offset, prepared) = (self.position.offset, body.len());
        seal.into_iter().for_each(|seal| seal.finish(kind, offset, body));
        if body.len() as u64 > limits::PAYLOAD_LENGTH {
            return self.over_limit(kind);
        }
        let id = FrameId { offset, crc: crc.update(&body[prepared..]) };
        let frame = Frame { id, kind, length: body.len() as u64 };
        self.append(&frame.encode())?;
        self.append(body)?;
        Ok(frame)
    }

    pub(crate) fn over_limit<T>(&self, kind: FrameKind) -> Result<T> {
        Err(io::Error::other(format!("a {kind} is over the format's limit")))
            .context("write", &self.path)
    }

    fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.sink.append(bytes).context("write", &self.path)?;
        if self.is_in_gap && self.position.offset >= Offset::FIRST_FRAME {
            let Gap { length, crc } = self.position.gap.unwrap_or_default();
            self.position.gap =
                Some(Gap { length: length + bytes.len() as u64, crc: crc.update(bytes) });
        }
        self.position.offset = self.position.offset + bytes.len() as u64;
        Ok(())
    }

    fn sync(&mut self) -> Result<()> {
        self.sink.sync().context("sync", &self.path)
    }
}
