//! Pieces under a Huffman code.

use super::table::Table;
use crate::codecs::bits::{Bits, width};
use crate::codecs::prefix_code::PrefixCode;
use crate::refusal::{Result, must};

pub fn decode(bits: &mut Bits, table: &mut Table, count: usize) -> Result<Vec<u8>> {
    table.read_next(bits)?;
    must(table.0.iter().all(|&length| length <= 11), "a code word has at most 11 bits")?;
    let code = PrefixCode::new(&table.0);
    must(code.fullness() == 1.0, "a code is complete")?;

    let (lane, measured_lanes) = (count / 6, if count < 1024 { 0 } else { 5 });
    let lane_sizes: Vec<usize> =
        (0..measured_lanes).map(|_| bits.take(width(11 * lane))).collect::<Result<_>>()?;
    let mut symbols = Vec::new();
    for size in lane_sizes {
        let start = bits.position;
        for _ in 0..lane {
            symbols.push(code.decode(bits)? as u8);
        }
        must(bits.position - start == size, "a lane has the size in its field")?;
    }
    while symbols.len() < count {
        symbols.push(code.decode(bits)? as u8);
    }
    Ok(symbols)
}
