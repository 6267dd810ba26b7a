//! Lists of extents.

use std::collections::BTreeMap;

use super::block_reference::BlockReference;
use super::catalog::content::{ContentColumns, Extent};
use crate::container::header::Format;
use crate::container::limits;
use crate::container::scalars::{Id, IdSet, Scalars};
use crate::refusal::{Refusal, Result, must};

pub struct ExtentList {
    base: Option<Id>,
    pieces: Vec<Piece>,
}

enum Piece {
    Extent(Extent),
    Run { start: u64, end: u64 },
}

pub fn read(bytes: &[u8]) -> Result<ExtentList> {
    let mut fields = Scalars(bytes);
    let age = fields.varint_in(0..=limits::SERIAL, "an age is within the limit")?;
    let base = (age > 0).then(|| fields.id(&mut Id::default())).transpose()?;
    let (count, mut running) = (
        fields.varint_in(0..=limits::BLOCKS, "a list's blocks are within the limit")?,
        Id::default(),
    );
    let blocks =
        (0..count).map(|_| Ok((BlockReference::read(&mut fields, &mut running, Format::Two)?, 0)));
    let blocks = blocks.collect::<Result<_>>()?;
    let (layouts, lengths) = (Scalars(fields.bytes()?), Scalars(fields.bytes()?));
    fields.end()?;
    let mut columns =
        ContentColumns { layouts, lengths, crcs: Scalars(&[]), blocks, extents_left: 0 };
    let (mut pieces, mut size, mut end) = (Vec::new(), 0, 0);
    while !columns.lengths.is_empty() {
        must((pieces.len() as u64) < limits::EXTENTS, "a list's pieces are within the limit")?;
        let (length, mut ahead) = (columns.length(&mut size)?, columns.layouts);
        if base.is_none() || ahead.varint()? != count + 1 {
            pieces.push(Piece::Extent(columns.extent(length)?));
            continue;
        }
        let start = ahead.delta(&mut end)?;
        (columns.layouts, end) = (ahead, start.saturating_add(length));
        must(end <= limits::OFFSET, "a run lies inside its base")?;
        pieces.push(Piece::Run { start, end });
    }
    columns.layouts.end().map(|()| ExtentList { base, pieces })
}

/// The extents that the list `id` gives. It and its bases are added to `used`, which starts out empty.
pub fn extents(id: Id, lists: &BTreeMap<Id, ExtentList>, used: &mut IdSet) -> Result<Vec<Extent>> {
    must(used.insert(id) && used.len() <= 1 + limits::LIST_DEPTH, "lists are not too deep")?;
    let list = lists.get(&id).ok_or(Refusal::Damage("a list that is used is there"))?;
    let base = list.base.map(|base| extents(base, lists, used)).transpose()?.unwrap_or_default();
    let mut all = Vec::new();
    for piece in &list.pieces {
        let (from, to) = match piece {
            Piece::Run { start, end } => (*start, *end),
            Piece::Extent(extent) => {
                all.push(extent.clone());
                continue;
            }
        };
        let mut offset = 0;
        for extent in &base {
            let (Extent::Hole { length: whole } | Extent::Data { length: whole, .. }) = *extent;
            let (skip, length) = (
                from.saturating_sub(offset),
                to.min(offset + whole).saturating_sub(from.max(offset)),
            );
            match *extent {
                _ if length == 0 => {}
                Extent::Hole { .. } => all.push(Extent::Hole { length }),
                Extent::Data { block, start, .. } => {
                    all.push(Extent::Data { block, start: start + skip, length })
                }
            }
            offset += whole;
        }
        must(to <= offset, "a run lies inside its base")?;
    }
    Ok(all)
}
