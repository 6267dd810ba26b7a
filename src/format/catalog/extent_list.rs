//! A file's extents in a frame of their own, which may refer to runs of an earlier such list.

use std::ops::Range;

use super::block_table::{BlockTable, take_length};
use crate::format::entry::{Extent, Span};
use crate::format::frame::FrameId;
use crate::format::sets::{read_id, write_id};
use crate::format::wire::{WireReader, WireWriter};
use crate::format::{FormatError, Parsed, limits, require};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Piece {
    Extent(Extent),
    /// The extents that the base has for these bytes of its file, cut to fit.
    Run(Range<u64>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct ExtentList {
    /// How many versions of the file have passed since a list without a base.
    pub(crate) age: u64,
    /// None if its age is 0.
    pub(crate) base: Option<FrameId>,
    pub(crate) pieces: Vec<Piece>,
}

impl Piece {
    fn length(&self) -> u64 {
        match self {
            Self::Extent(extent) => extent.length(),
            Self::Run(run) => run.end - run.start,
        }
    }

    pub(crate) fn extent(&self) -> Option<Extent> {
        if let Self::Extent(extent) = self { Some(*extent) } else { None }
    }

    /// `part` counts from its start.
    fn cut(&self, part: Range<u64>) -> Self {
        let length = part.end - part.start;
        match *self {
            Self::Run(Range { start, .. }) => Self::Run(start + part.start..start + part.end),
            Self::Extent(Extent::Hole(_)) => Self::Extent(Extent::Hole(length)),
            Self::Extent(Extent::Data(block, Span { start, .. })) => Self::Extent(Extent::Data(
                block,
                Span { start: start + part.start as u32, length: length as u32 },
            )),
        }
    }
}

/// The pieces of a list with each run replaced by those of its `base`. There may be at most `most`.
pub(crate) fn lay_over(pieces: &[Piece], base: &[Piece], most: usize) -> Parsed<Vec<Piece>> {
    let (mut starts, mut merged) = (Vec::with_capacity(base.len() + 1), Vec::new());
    starts.push(0);
    base.iter().for_each(|piece| starts.push(starts[starts.len() - 1] + piece.length()));
    for piece in pieces {
        let Piece::Run(run) = piece else {
            merged.push(piece.clone());
            continue;
        };
        require(run.end <= starts[base.len()], "a run lies outside its base")?;
        let first = starts.partition_point(|start| *start <= run.start) - 1;
        let inside =
            base[first..].iter().zip(&starts[first..]).take_while(|(_, start)| **start < run.end);
        merged.extend(inside.map(|(piece, start)| {
            piece.cut(run.start.saturating_sub(*start)..piece.length().min(run.end - start))
        }));
        require(merged.len() <= most, "it has more extents than its file")?;
    }
    Ok(merged)
}

impl ExtentList {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let used = self.pieces.iter().filter_map(|piece| Some(piece.extent()?.data()?.0));
        let (mut table, mut output) = (BlockTable::from_iter(used), Vec::new());
        output.varint(self.age);
        self.base.iter().for_each(|base| write_id(*base, &mut FrameId::default(), &mut output));
        table.write(&mut output);
        let (mut layouts, mut lengths, mut run_end) = (Vec::new(), Vec::new(), 0);
        for piece in &self.pieces {
            match piece {
                Piece::Extent(extent) => table.put(extent, &mut layouts, &mut lengths),
                Piece::Run(run) => {
                    lengths.varint(piece.length());
                    layouts.varint(table.free_code());
                    layouts.delta(run.start, &mut run_end);
                    run_end = run.end;
                }
            }
        }
        output.bytes(&layouts);
        output.bytes(&lengths);
        output
    }

    pub(crate) fn decode(bytes: &[u8]) -> Parsed<Self> {
        let input = &mut WireReader(bytes);
        let age = input.bounded(limits::NUMBER, "its age")?;
        let base = (age > 0).then(|| read_id(input, &mut FrameId::default())).transpose()?;
        let mut table = BlockTable::read(input)?;
        let mut column =
            || input.bytes(limits::DECODED_LENGTH, "a column's length").map(WireReader);
        let (mut layouts, mut lengths) = (column()?, column()?);
        input.finish()?;
        let (mut pieces, mut run_end, mut size) = (Vec::new(), 0, 0u64);
        while !lengths.0.is_empty() {
            let mut ahead = layouts;
            let piece = if base.is_some() && ahead.varint()? == table.free_code() {
                let (length, start) = (take_length(&mut lengths)?, ahead.delta(&mut run_end)?);
                (layouts, run_end) = (ahead, start.saturating_add(length));
                require(run_end <= limits::SIZE, "a run lies outside its base")?;
                Piece::Run(start..run_end)
            } else {
                Piece::Extent(table.take(&mut layouts, &mut lengths)?)
            };
            size += piece.length();
            if size > limits::SIZE || pieces.len() == limits::EXTENTS_IN_CATALOG {
                return Err(FormatError::OverLimit("its file"));
            }
            pieces.push(piece);
        }
        layouts.finish().map(|()| Self { age, base, pieces })
    }
}
