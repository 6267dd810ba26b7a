//! Static entropy coding of byte arrays, in pieces that each have their own code.

mod ans;
pub(super) mod histogram;
mod huffman;
mod partition;
mod table;
#[cfg(test)]
mod tests;

use self::histogram::Histogram;
pub(super) use self::partition::Effort;
use self::partition::PIECE_UNIT;
use self::table::Values;
use super::bits::{BitReader, BitWriter};
use crate::DecodeError;

const MODE_BITS: u32 = 2;
const RAW: usize = 0;
const CONSTANT: usize = 1;
const HUFFMAN: usize = 2;
const ANS: usize = 3;

/// The last tables of a stream, from which the next ones may be predicted.
#[derive(Clone)]
pub(super) struct History {
    huffman: Values,
    ans: Values,
}

impl Default for History {
    fn default() -> Self {
        Self { huffman: [0; 256], ans: [0; 256] }
    }
}

pub(super) struct ArrayEncoder {
    effort: Effort,
    pieces: Vec<partition::Piece>,
    ans: ans::Encoder,
}

impl ArrayEncoder {
    pub(super) fn new(effort: Effort) -> Self {
        Self { effort, pieces: Vec::new(), ans: ans::Encoder::default() }
    }

    /// Writes the length of `symbols` and then their pieces.
    pub(super) fn write(&mut self, symbols: &[u8], history: &mut History, writer: &mut BitWriter) {
        writer.number(symbols.len());
        if histogram::looks_random(symbols) {
            writer.flag(true);
            return write_raw(symbols, writer);
        }
        partition::split(symbols, self.effort, &mut self.pieces);
        let mut rest = symbols;
        for piece in self.pieces.iter().filter(|piece| piece.length > 0) {
            let symbols;
            (symbols, rest) = rest.split_at(piece.length);
            writer.flag(rest.is_empty());
            if !rest.is_empty() {
                writer.number(piece.length / PIECE_UNIT - 1);
            }
            let penalty = self.effort.slower_mode_penalty * symbols.len() as f32;
            write_piece(symbols, &piece.histogram, penalty, &mut self.ans, history, writer);
        }
    }
}

fn write_raw(symbols: &[u8], writer: &mut BitWriter) {
    writer.bits(RAW, MODE_BITS);
    writer.aligned_bytes(symbols);
}

fn write_piece(
    symbols: &[u8],
    histogram: &Histogram,
    penalty: f32,
    ans: &mut ans::Encoder,
    history: &mut History,
    writer: &mut BitWriter,
) {
    if histogram.0[usize::from(symbols[0])] as usize == symbols.len() {
        writer.bits(CONSTANT, MODE_BITS);
        return writer.bits(symbols[0].into(), 8);
    }
    let raw_cost = 8.0 * symbols.len() as f32 - penalty;
    let entropy = histogram.entropy();
    if entropy >= raw_cost {
        return write_raw(symbols, writer);
    }
    let code = huffman::Code::new(histogram, &history.huffman);
    let best_cost = raw_cost.min(code.cost());
    if entropy + penalty < code.payload_cost() {
        let model = ans::Model::new(histogram, &history.ans);
        if model.cost() + penalty < best_cost {
            writer.bits(ANS, MODE_BITS);
            return ans.write(&model, symbols, &mut history.ans, writer);
        }
    }
    if best_cost == raw_cost {
        return write_raw(symbols, writer);
    }
    writer.bits(HUFFMAN, MODE_BITS);
    code.write(symbols, &mut history.huffman, writer);
}

#[derive(Default)]
pub(super) struct ArrayDecoder {
    huffman: huffman::Decoder,
    ans: ans::Decoder,
}

impl ArrayDecoder {
    /// Reads an array into the start of `output`, and returns its length.
    pub(super) fn read(
        &mut self,
        reader: &mut BitReader,
        history: &mut History,
        output: &mut [u8],
    ) -> Result<usize, DecodeError> {
        let length = reader.number();
        let mut rest = output
            .get_mut(..length)
            .ok_or(DecodeError::Invalid("a stream is too long for its section"))?;
        while !rest.is_empty() {
            let mut piece_length = rest.len();
            if !reader.flag() {
                piece_length = (reader.number() + 1).saturating_mul(PIECE_UNIT);
                if piece_length >= rest.len() {
                    return Err(DecodeError::Invalid("a piece is too long for its array"));
                }
            }
            let piece;
            (piece, rest) = rest.split_at_mut(piece_length);
            match reader.bits(MODE_BITS) {
                RAW => piece.copy_from_slice(reader.aligned_bytes(piece_length)?),
                CONSTANT => piece.fill(reader.bits(8) as u8),
                HUFFMAN => self.huffman.read(reader, &mut history.huffman, piece)?,
                _ => self.ans.read(reader, &mut history.ans, piece)?,
            }
        }
        Ok(length)
    }
}
