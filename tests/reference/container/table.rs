//! Tables, with their summaries, and footers.

use super::scalars::{Id, Scalars, crc};
use super::{frame, limits};
use crate::refusal::{Result, must};

pub const GAP: u8 = 0;
pub const HIGHEST_PACK_SERIAL: u64 = 9_999_999_999;
pub const FOOTER_LENGTH: u64 = 20;
pub const FOOTER_MARKER: [u8; 4] = [0xF7, 0x7A, 0x66, 0];

pub struct Table {
    pub own: Description,
    /// The length and the description of packs before this one, the nearest first.
    pub summary: Vec<(u64, Description)>,
}

#[derive(PartialEq)]
pub struct Description {
    pub serial: u64,
    pub snapshot: u64,
    pub percent: u8,
    pub items: Vec<Item>,
}

#[derive(PartialEq)]
pub struct Item {
    pub kind: u8,
    pub length: u64,
    pub crc: u32,
    pub id_and_detail: Option<(Id, u64)>,
}

pub fn read(body: &[u8]) -> Result<Table> {
    let mut fields = Scalars(body);
    let mut table = Table { own: read_description(&mut fields)?, summary: Vec::new() };
    while !fields.is_empty() {
        let length = fields.varint_in(0..=limits::PACK_LENGTH, "a pack is within the limit")?;
        table.summary.push((length, read_description(&mut fields)?));
    }
    Ok(table)
}

fn read_description(fields: &mut Scalars) -> Result<Description> {
    let serial = fields.varint_in(0..=HIGHEST_PACK_SERIAL, "a pack's serial has ten digits")?;
    let snapshot =
        fields.varint_in(0..=limits::SNAPSHOT_NUMBER, "a snapshot number is within the limits")?;
    let percent = fields.u8()?;
    must(percent <= 100, "the percent is at most 100")?;
    let mut running = Id::default();
    let items =
        (0..fields.varint()?).map(|_| read_item(fields, &mut running)).collect::<Result<_>>()?;
    Ok(Description { serial, snapshot, percent, items })
}

fn read_item(fields: &mut Scalars, running: &mut Id) -> Result<Item> {
    let (kind, length, crc) = (fields.u8()?, fields.varint()?, fields.u32()?);
    must(
        kind == GAP || frame::is_known(kind) && !matches!(kind, frame::PARITY | frame::TABLE),
        "an item has a valid kind",
    )?;
    let id_and_detail =
        if frame::is_named(kind) { Some((fields.id(running)?, fields.varint()?)) } else { None };
    Ok(Item { kind, length, crc, id_and_detail })
}

pub struct Footer {
    pub archive_id: u32,
    pub table_offset: u64,
    pub pack_length: u64,
}

impl Footer {
    pub fn that_ends(bytes: &[u8]) -> Result<Self> {
        let footer = &bytes[bytes.len().saturating_sub(FOOTER_LENGTH as usize)..];
        let mut fields = Scalars(footer);
        must(fields.take(4)? == FOOTER_MARKER, "a pack ends with a footer")?;
        let (archive_id, table_offset, pack_length) =
            (fields.u32()?, fields.u32()?.into(), fields.u32()?.into());
        must(fields.u32()? == crc(&footer[..16]), "a footer has its CRC")?;
        Ok(Self { archive_id, table_offset, pack_length })
    }
}
