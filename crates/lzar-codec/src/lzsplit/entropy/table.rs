//! The description of a code: which symbols are present, and a small value for each.

use crate::DecodeError;
use crate::lzsplit::bits::{BitReader, BitWriter, golomb_length};

/// A code length or a weight for each symbol; zero where it is absent.
pub(super) type Values = [u8; 256];

const PREDICTOR_BITS: u32 = 2;
const ORDER_BITS: u32 = 2;

/// The value that `symbol` is expected to have, given the last value that was coded.
#[inline(always)]
fn predict(predictor: usize, symbol: usize, values: &Values, previous: &Values, last: u8) -> u8 {
    let earlier = |distance| values.get(symbol.wrapping_sub(distance)).map_or(0, |value| *value);
    let guess = match predictor {
        0 => 0,
        1 => earlier(8),
        2 => earlier(16),
        _ => previous[symbol],
    };
    std::hint::select_unpredictable(guess == 0, last, guess)
}

/// Maps the differences 0, -1, 1, -2 ... to 0, 1, 2, 3 ...
#[inline(always)]
fn fold(value: u8, prediction: u8) -> u8 {
    let difference = value.wrapping_sub(prediction) as i8;
    (difference << 1 ^ difference >> 7) as u8
}

/// A table with the cheapest way to write it.
pub(super) struct Table {
    pub(super) values: Values,
    predictor: usize,
    order: u32,
    /// The bits that it takes.
    pub(super) cost: u32,
}

impl Table {
    pub(super) fn new(values: Values, previous: &Values) -> Self {
        let mut lasts = [0; 256];
        for symbol in 1..256 {
            let value = values[symbol - 1];
            lasts[symbol] = if value == 0 { lasts[symbol - 1] } else { value };
        }
        let residuals: [Values; 4] = std::array::from_fn(
            #[inline(always)]
            |predictor| {
                std::array::from_fn(|symbol| {
                    let prediction = predict(predictor, symbol, &values, previous, lasts[symbol]);
                    if values[symbol] == 0 { 0 } else { fold(values[symbol], prediction) }
                })
            },
        );
        let spread =
            |residuals: &Values| residuals.iter().map(|&r| u32::from(r.min(24))).sum::<u32>();
        let predictor = (0..4).min_by_key(|&index| spread(&residuals[index])).unwrap_or(0);
        let absent = values.iter().filter(|value| **value == 0).count() as u32;
        let (cost, order) = (0..1 << ORDER_BITS)
            .map(|order| {
                (residual_cost(&residuals[predictor], order) - absent * (order + 1), order)
            })
            .min()
            .unwrap_or_default();
        let run_cost: u32 = runs(&values).map(|run| golomb_length(run as u32 - 1, 0)).sum();
        Self { values, predictor, order, cost: 1 + run_cost + PREDICTOR_BITS + ORDER_BITS + cost }
    }

    pub(super) fn write(&self, previous: &mut Values, writer: &mut BitWriter) {
        writer.flag(self.values[0] != 0);
        runs(&self.values).for_each(|run| writer.golomb(run - 1, 0));
        writer.bits(self.predictor, PREDICTOR_BITS);
        writer.bits(self.order as usize, ORDER_BITS);
        let mut last = 0;
        for (symbol, &value) in self.values.iter().enumerate().filter(|(_, value)| **value != 0) {
            let prediction = predict(self.predictor, symbol, &self.values, previous, last);
            writer.golomb(fold(value, prediction).into(), self.order);
            last = value;
        }
        *previous = self.values;
    }
}

/// The sum of the Golomb code lengths, as counts over thresholds so that it vectorises.
fn residual_cost(residuals: &Values, order: u32) -> u32 {
    let at_least =
        |threshold: u8| residuals.iter().map(|&r| u16::from(r >= threshold)).sum::<u16>();
    let longer = (1..=8 - order)
        .map(|step| u32::from(at_least((((1u32 << step) - 1) << order) as u8)))
        .take_while(|count| *count > 0);
    256 * (order + 1) + 2 * longer.sum::<u32>()
}

fn runs(values: &Values) -> impl Iterator<Item = usize> {
    values.chunk_by(|a, b| (*a == 0) == (*b == 0)).map(<[u8]>::len)
}

/// Replaces `previous` by the next table, which has at least two symbols.
pub(super) fn read(reader: &mut BitReader, previous: &mut Values) -> Result<(), DecodeError> {
    let mut symbols = [0u8; 256];
    let (mut start, mut count) = (0, 0);
    let mut present = reader.flag();
    while start < 256 {
        let end = start + reader.golomb(0) + 1;
        if end > 256 {
            return Err(DecodeError::Invalid("a table has too many symbols"));
        }
        if present {
            for symbol in start..end {
                symbols[count] = symbol as u8;
                count += 1;
            }
        }
        (start, present) = (end, !present);
    }
    if count < 2 {
        return Err(DecodeError::Invalid("a table has fewer than two symbols"));
    }
    let predictor = reader.bits(PREDICTOR_BITS);
    let order = reader.bits(ORDER_BITS) as u32;
    let mut values = [0; 256];
    let mut last = 0;
    for symbol in symbols[..count].iter().map(|&symbol| usize::from(symbol)) {
        let residual = reader.golomb(order);
        let difference = (residual >> 1 ^ (residual & 1).wrapping_neg()) as u8;
        last = predict(predictor, symbol, &values, previous, last).wrapping_add(difference);
        if residual > 255 || last == 0 {
            return Err(DecodeError::Invalid("a table value is out of range"));
        }
        values[symbol] = last;
    }
    *previous = values;
    Ok(())
}
