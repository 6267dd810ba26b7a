//! Pieces under an ANS code.

use super::table::Table;
use crate::codecs::bits::Bits;
use crate::refusal::{Result, must};

pub fn decode(bits: &mut Bits, roots: &mut Table, count: usize) -> Result<Vec<u8>> {
    roots.read_next(bits)?;
    let precision = bits.take(2)? + 9;
    let mut states: Vec<usize> = (0..4).map(|_| bits.take(precision)).collect::<Result<_>>()?;
    let slots = spread(share_out(roots, 1 << precision));
    let mut symbols = Vec::new();
    for index in 0..count {
        let (symbol, rank) = slots[states[index % 4]];
        let width = precision - rank.ilog2() as usize;
        states[index % 4] = (rank << width) - slots.len() + bits.take(width)?;
        symbols.push(symbol as u8);
    }
    must(states == [0; 4], "the states end as 0")?;
    Ok(symbols)
}

/// The count of slots of each symbol.
fn share_out(roots: &Table, slots: usize) -> [usize; 256] {
    let weights = roots.0.map(|root| root * root);
    let mut present: Vec<usize> = (0..256).filter(|&symbol| weights[symbol] > 0).collect();
    present.sort_by_key(|&symbol| (weights[symbol], symbol));
    let (mut counts, mut slots_left, mut weight_left) =
        ([0; 256], slots, weights.iter().sum::<usize>());
    for symbol in present {
        counts[symbol] = ((weights[symbol] * slots_left + weight_left / 2) / weight_left).max(1);
        slots_left -= counts[symbol];
        weight_left -= weights[symbol];
    }
    counts
}

/// The symbol and the rank of each slot.
fn spread(counts: [usize; 256]) -> Vec<(usize, usize)> {
    let total: usize = counts.iter().sum();
    let step = (total * 633 / 1024) | 1;
    let mut slots = vec![(0, 0); total];
    for (index, symbol) in (0..256).flat_map(|symbol| vec![symbol; counts[symbol]]).enumerate() {
        slots[index * step % total].0 = symbol;
    }
    let mut next = counts;
    for (symbol, rank) in &mut slots {
        *rank = next[*symbol];
        next[*symbol] += 1;
    }
    slots
}
