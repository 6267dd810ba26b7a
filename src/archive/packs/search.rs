//! Finds the packs of a file from its start, where the footers do not lead back to that.

use std::ops::Range;

use memchr::memmem;

use crate::archive::frames::raw::RawArchive;
use crate::common::error::Result;
use crate::format::frame::{Frame, MARKER, Offset};
use crate::format::header::{self, ArchiveId, Header, Version};
use crate::format::limits;
use crate::format::packs::table::{FOOTER_LENGTH, Footer};

/// Something that shows where packs lie.
enum Landmark {
    /// One of the current pack.
    Frame,
    Header,
    /// With the range of its pack.
    Footer(Range<Offset>),
}

struct Search<'a> {
    raw: &'a RawArchive,
    archive: Option<ArchiveId>,
    packs: Vec<Range<Offset>>,
    /// Of the current pack.
    start: Offset,
    /// The end of a frame that is damaged or cut short. It may hold a copy of this very archive, so no other pack begins before.
    shadow: Offset,
    /// How many more bytes may be checked. Heads that each claim the rest of the file would make the search quadratic.
    budget: u64,
}

/// The ranges tile the file. Those of torn packs, and of mere garbage, are among them.
pub(super) fn from_the_start(
    raw: &RawArchive,
    archive: Option<ArchiveId>,
) -> Result<Vec<Range<Offset>>> {
    let budget = raw.end.0.saturating_mul(8);
    let mut search =
        Search { raw, archive, packs: Vec::new(), start: Offset(0), shadow: Offset(0), budget };
    let mut next = Offset::FIRST_FRAME;
    while let Some((at, landmark)) = search.landmark_after_frames(next)? {
        next = match landmark {
            Landmark::Frame => at,
            Landmark::Header => search.begin_pack(at),
            Landmark::Footer(pack) => {
                // A pack that was finished twice has two footers.
                while pack.start < search.start {
                    search.start = search.packs.pop().map_or(Offset(0), |earlier| earlier.start);
                }
                search.begin_pack(pack.start);
                search.begin_pack(pack.end)
            }
        };
    }
    search.begin_pack(raw.end);
    Ok(search.packs)
}

impl Search<'_> {
    /// Ends the current pack at `start`, and returns where the first frame of the next would lie.
    fn begin_pack(&mut self, start: Offset) -> Offset {
        self.packs.extend((self.start < start).then_some(self.start..start));
        (self.start, self.shadow) = (start, start);
        start + header::LENGTH as u64
    }

    /// Follows the frames from `offset` on, and looks for the next landmark where they end.
    fn landmark_after_frames(&mut self, offset: Offset) -> Result<Option<(Offset, Landmark)>> {
        let pack = self.raw.window(self.start..self.start + limits::PACK_LENGTH);
        let (mut next, mut last) = (Offset(offset.since(self.start)), None);
        while let Some(frame) = pack.head_at(next)? {
            (next, last) = (frame.end(), Some(frame));
        }
        let end = self.start + next.0;
        if let Some(footer @ Landmark::Footer(_)) =
            self.landmark(&self.raw.bytes_at(end..end + FOOTER_LENGTH as u64)?, end)
        {
            return Ok(Some((end, footer)));
        }
        let Some(last) = last else {
            // What follows a footer need not be a header, and may be shorter than one.
            let is_first = next == Offset::FIRST_FRAME;
            return self.next_landmark(if is_first { self.start + 1 } else { offset + 1 });
        };
        self.budget =
            self.budget.saturating_sub(last.length.min(pack.end.since(last.place.offset)));
        let payload = last.payload_offset()..last.end();
        if self.budget == 0
            || (last.end() <= pack.end && pack.crc(payload)?.verifies(last.place.crc))
        {
            return self.next_landmark(end);
        }
        self.shadow = self.shadow.max(end);
        self.next_landmark(self.start + last.place.offset.0 + 1)
    }

    fn next_landmark(&mut self, mut from: Offset) -> Result<Option<(Offset, Landmark)>> {
        let mut length = 4096;
        while from < self.raw.end {
            let window =
                self.raw.bytes_at(from..self.raw.end.min(from + length + header::LENGTH as u64))?;
            let mut candidates = Vec::from_iter(
                memmem::find_iter(&window, &MARKER)
                    .chain(memmem::find_iter(&window, &header::MAGIC)),
            );
            candidates.sort_unstable();
            for at in candidates.into_iter().take_while(|at| (*at as u64) < length) {
                if let Some(landmark) = self.landmark(&window[at..], from + at as u64) {
                    return Ok(Some((from + at as u64, landmark)));
                }
            }
            from = from + length;
            length = (length * 16).min(1 << 20);
        }
        Ok(None)
    }

    /// What `bytes`, which lie at `offset`, start with.
    fn landmark(&mut self, bytes: &[u8], offset: Offset) -> Option<Landmark> {
        let (is_hidden, inside) = (offset < self.shadow, Offset(offset.since(self.start)));
        if inside > Offset::FIRST_FRAME
            && inside.0 < limits::PACK_LENGTH
            && Frame::decode(bytes, inside).is_some()
        {
            return Some(Landmark::Frame);
        }
        let (archive, landmark) = match (Header::decode(bytes), Footer::decode(bytes)) {
            (Ok(header), _) if header.version == Version::Two && !is_hidden => {
                (header.archive, Landmark::Header)
            }
            (_, Some(footer)) => {
                let end = offset + FOOTER_LENGTH as u64;
                let start = Offset(end.0.checked_sub(footer.length)?);
                (end <= self.raw.end && (start == self.start || !is_hidden)).then_some(())?;
                (footer.archive, Landmark::Footer(start..end))
            }
            _ => return None,
        };
        (*self.archive.get_or_insert(archive) == archive).then_some(landmark)
    }
}
