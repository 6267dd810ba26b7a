//! Reads what one pack says about itself: through its footer and its table, or else by a scan of its frames.

use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::scan::{self, Depth};
use crate::common::checksum::Crc;
use crate::common::error::Result;
use crate::format::frame::{Frame, FrameKind, HEAD_LENGTH, Offset};
use crate::format::header::Header;
use crate::format::packs::name::{FrameName, LONGEST_NAME};
use crate::format::packs::table::{FOOTER_LENGTH, Footer, Item, Summary, Table};

/// So much of a pack's end is read at first. Most tables lie within it.
const TAIL: u64 = 1024;

/// The footer that ends at `end`, if its pack fits in front of it.
pub(crate) fn footer_before(raw: &RawArchive, end: Offset) -> Result<Option<Footer>> {
    let bytes = raw.bytes_at(Offset(end.0.saturating_sub(FOOTER_LENGTH as u64))..end)?;
    Ok(Footer::decode(&bytes).filter(|footer| footer.length <= end.0))
}

/// The payload of the table of the pack that `pack` is a window on. None if that or the footer is damaged.
pub(super) fn table_payload(pack: &RawArchive) -> Result<Option<Vec<u8>>> {
    let start = Offset(pack.end.0.saturating_sub(TAIL));
    let tail = pack.bytes_at(start..pack.end)?;
    let footer = Footer::decode(&tail[tail.len().saturating_sub(FOOTER_LENGTH)..]);
    let Some(Footer { table, .. }) = footer.filter(|footer| footer.length == pack.end.0) else {
        return Ok(None);
    };
    let mut bytes = match table >= start {
        true => tail[table.since(start) as usize..].to_vec(),
        false => pack.bytes_at(table..pack.end.min(table + 8 * TAIL))?,
    };
    let frame = Frame::decode(&bytes, table)
        .filter(|it| it.kind == FrameKind::Table && it.end() < pack.end);
    let Some(frame) = frame else { return Ok(None) };
    bytes.extend(pack.bytes_at(table + bytes.len() as u64..frame.end())?);
    let payload = bytes[HEAD_LENGTH..][..frame.length as usize].to_vec();
    Ok(Crc::of(&payload).verifies(frame.place.crc).then_some(payload))
}

/// None if it is invalid, or its items do not fit a pack of this length.
pub(super) fn decode_table(payload: &[u8], length: u64) -> Option<(Table, Summary)> {
    Table::decode(payload).ok().filter(|(table, _)| table.end().0 + (payload.len() as u64) < length)
}

/// What a frame calls itself. None if that is invalid.
pub(crate) fn name_of(pack: &RawArchive, frame: Frame) -> Result<Option<FrameName>> {
    if !frame.kind.is_named() {
        return Ok(Some(FrameName::unnamed(frame.kind)));
    }
    let start = frame.payload_offset();
    let bytes = pack.bytes_at(start..frame.end().min(start + LONGEST_NAME as u64))?;
    Ok(FrameName::decode(frame.kind, &bytes).ok().map(|(name, _)| name))
}

/// A table for a torn pack, with its intact frames and with gaps for all the rest.
pub(super) fn rebuild_table(pack: &RawArchive) -> Result<Table> {
    let scan = scan::all(pack, Depth::Payloads)?;
    let mut table =
        Table { percent: scan.runs.last().map_or(0, |run| run.group.percent), ..Table::default() };
    let header = Header::decode(&pack.bytes_at(Offset(0)..Offset::FIRST_FRAME)?);
    let first = scan.frames.first().filter(|first| first.place.offset == Offset::FIRST_FRAME);
    let starts_well = header
        .is_ok_and(|it| first.is_some_and(|first| it.encrypted == (first.kind == FrameKind::Key)));
    let gap = |start: Offset, end: Offset| {
        let item = |crc| Item { name: None, length: end.since(start), crc };
        (start < end).then(|| pack.crc(start..end).map(item)).transpose()
    };
    let mut end = Offset(0);
    for frame in &scan.frames {
        if frame.kind == FrameKind::Table {
            let stated = Table::decode(&pack.bytes_at(frame.payload_offset()..frame.end())?);
            table =
                stated.map_or(table.clone(), |(stated, _)| Table { items: table.items, ..stated });
        } else if let Some(name) = name_of(pack, *frame)? {
            let follows_the_header = starts_well && frame.place.offset == Offset::FIRST_FRAME;
            table.items.extend(if follows_the_header {
                None
            } else {
                gap(end, frame.place.offset)?
            });
            table.items.push(Item { name: Some(name), length: frame.length, crc: frame.place.crc });
            end = frame.end();
        }
    }
    table.items.extend(gap(end, pack.end)?);
    Ok(table)
}
