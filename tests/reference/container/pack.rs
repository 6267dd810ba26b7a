//! Packs: every byte of one against its table, and finding them in a file.

use super::frame::{self, Head};
use super::header::{self, Format, Header};
use super::limits;
use super::named_frame::NamedFrame;
use super::scalars::crc;
use super::table::{self, FOOTER_LENGTH, Footer, GAP, Table};
use crate::parity;
use crate::refusal::{Refusal, Result, must};

pub struct Pack<'a> {
    pub length: u64,
    pub archive_id: u32,
    /// None if a gap comes first.
    pub header: Option<Header>,
    pub table: Table,
    /// The kind and the payload of each frame among the items.
    pub frames: Vec<(u8, &'a [u8])>,
}

impl<'a> Pack<'a> {
    pub fn read(bytes: &'a [u8]) -> Result<Self> {
        let (footer, table_head) = footer_and_table(bytes)?;
        let table = table::read(table_head.payload(bytes)?)?;
        let starts_with_gap = table.own.items.first().is_some_and(|item| item.kind == GAP);
        let header = (!starts_with_gap).then(|| header::read(bytes)).transpose()?;

        let (mut frames, mut offset) = (Vec::new(), header.map_or(0, |_| header::LENGTH));
        for item in &table.own.items {
            if item.kind == GAP {
                let gap = frame::span(bytes, offset, item.length)?;
                must(crc(gap) == item.crc, "a gap has its CRC")?;
                offset += item.length;
                continue;
            }
            let head = Head::find(bytes, item.kind, offset, item.crc)?;
            must(head.length == item.length, "a frame has the length in its item")?;
            let payload = head.payload(bytes)?;
            if let Some(expected) = item.id_and_detail {
                let NamedFrame { id, detail, .. } = NamedFrame::read(item.kind, payload)?;
                must((id, detail) == expected, "a frame has the id and detail in its item")?;
            }
            frames.push((item.kind, payload));
            offset = head.end();
        }
        must(offset == table_head.offset, "the items tile the pack")?;

        let end = match table.own.percent {
            0 => table_head.end(),
            percent => parity::check_runs(bytes, 0..table_head.end(), percent)?,
        };
        must(end + FOOTER_LENGTH == footer.pack_length, "the footer follows at once")?;
        if let Some(header) = header {
            must(
                header.format == Format::Two && header.archive_id == footer.archive_id,
                "a header has version 2 and the id in its footer",
            )?;
            must(
                !header.encrypted || frames.first().is_some_and(|(kind, _)| *kind == frame::KEY),
                "the first frame is a key frame",
            )?;
        }
        let Footer { pack_length: length, archive_id, .. } = footer;
        Ok(Self { length, archive_id, header, table, frames })
    }

    pub fn has_true_spares(&self) -> bool {
        use frame::{BLANKED, BLOCK, SPARE};
        let is_member =
            |kind| kind == SPARE || (frame::is_named(kind) && ![BLOCK, BLANKED].contains(&kind));
        let members = Vec::from_iter(self.frames.iter().filter(|(kind, _)| is_member(*kind)));
        members.split_inclusive(|(kind, _)| *kind == SPARE).all(|group| {
            let Some(((SPARE, spare), others)) = group.split_last() else { return true };
            let byte =
                |at| others.iter().fold(0, |sum, (_, payload)| sum ^ payload.get(at).unwrap_or(&0));
            let longest = others.iter().map(|(_, payload)| payload.len()).max().unwrap_or(0);
            (1..=32).contains(&others.len()) && (0..longest).map(byte).eq(spare.iter().copied())
        })
    }
}

pub fn is_torn(bytes: &[u8]) -> bool {
    footer_and_table(bytes).and_then(|(_, table)| table.payload(bytes)).is_err()
}

fn footer_and_table(bytes: &[u8]) -> Result<(Footer, Head)> {
    let footer = Footer::that_ends(bytes)?;
    must(footer.pack_length == bytes.len() as u64, "a pack has the length in its footer")?;
    must(footer.pack_length <= limits::PACK_LENGTH, "a pack is within the limit")?;
    let table = Head::read(bytes, footer.table_offset)?;
    must(table.kind == frame::TABLE, "a footer gives the offset of a table")?;
    Ok((footer, table))
}

pub fn find_in_file(mut file: &[u8]) -> Result<Vec<Pack<'_>>> {
    let mut packs = Vec::new();
    while !file.is_empty() {
        let length = Footer::that_ends(file)?.pack_length as usize;
        let bytes = file.split_off(file.len().wrapping_sub(length)..);
        packs.push(Pack::read(bytes.ok_or(Refusal::Damage("the first pack starts at 0"))?)?);
    }
    packs.reverse();
    Ok(packs)
}
