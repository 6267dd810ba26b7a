//! Static, canonical Huffman codes over bytes, and their description in a stream.

use super::bits::{BitReader, BitWriter};
use crate::DecodeError;

/// The longest code. One more bit fits rare bytes a little better, and doubles the decoding
/// tables, of which `lzp` keeps hundreds in the cache.
const MAX_BITS: u32 = 10;
const TABLE_SIZE: usize = 1 << MAX_BITS;
/// The width of a code length, and of the count of unused symbols that follows a length of zero.
const FIELD_BITS: u32 = 4;

/// A code length for each byte, or zero if it has no code.
pub(super) struct Lengths([u8; 256]);

impl Lengths {
    /// The best code within the length limit, by package-merge.
    pub(super) fn from_counts(counts: &[u32; 256]) -> Self {
        let mut symbols: Vec<usize> = (0..256).filter(|&symbol| counts[symbol] > 0).collect();
        symbols.sort_by_key(|&symbol| counts[symbol]);
        let leaves = symbols.iter().map(|&symbol| (u64::from(counts[symbol]), true));
        // Each row holds (weight, is a leaf): the leaves, and the pairs of the row before.
        let mut rows: Vec<Vec<(u64, bool)>> = vec![leaves.clone().collect()];
        for row in 0..MAX_BITS as usize - 1 {
            let packages = rows[row].chunks_exact(2).map(|pair| (pair[0].0 + pair[1].0, false));
            let mut merged: Vec<_> = leaves.clone().chain(packages).collect();
            merged.sort_by_key(|item| item.0);
            rows.push(merged);
        }
        let mut lengths = [0; 256];
        // A lone symbol still takes one bit.
        let mut taken = if symbols.len() < 2 { symbols.len() } else { 2 * symbols.len() - 2 };
        for row in rows.iter().rev() {
            let leaves_taken = row[..taken].iter().filter(|item| item.1).count();
            for &symbol in &symbols[..leaves_taken] {
                lengths[symbol] += 1;
            }
            taken = 2 * (taken - leaves_taken);
        }
        Self(lengths)
    }

    /// The bits that symbols with these counts take.
    pub(super) fn cost(&self, counts: &[u32; 256]) -> u64 {
        self.0
            .iter()
            .zip(counts)
            .map(|(&length, &count)| u64::from(length) * u64::from(count))
            .sum()
    }

    pub(super) fn description_cost(&self) -> u64 {
        self.fields().len() as u64 * u64::from(FIELD_BITS)
    }

    fn fields(&self) -> Vec<u8> {
        let runs = self.0.chunk_by(|&left, &right| left == 0 && right == 0);
        let mut fields = Vec::new();
        for run in runs.flat_map(|run| run.chunks(1 << FIELD_BITS)) {
            fields.push(run[0]);
            if run[0] == 0 {
                fields.push(run.len() as u8 - 1);
            }
        }
        fields
    }

    pub(super) fn write(&self, writer: &mut BitWriter) {
        for field in self.fields() {
            writer.write(field.into(), FIELD_BITS);
        }
    }

    pub(super) fn read(reader: &mut BitReader) -> Result<Self, DecodeError> {
        let (mut lengths, mut symbol, mut space) = ([0; 256], 0, 0);
        while symbol < 256 {
            let length = reader.read(FIELD_BITS)?;
            if length > MAX_BITS as usize {
                return Err(DecodeError::Invalid("a code is too long"));
            }
            lengths[symbol] = length as u8;
            if length == 0 {
                symbol += reader.read(FIELD_BITS)?;
            } else {
                space += TABLE_SIZE >> length;
            }
            symbol += 1;
        }
        if symbol > 256 || space > TABLE_SIZE {
            return Err(DecodeError::Invalid("a code has too many symbols"));
        }
        Ok(Self(lengths))
    }

    pub(super) fn encoding(&self) -> Encoding {
        // Where the codes of each length start, as a share of the table.
        let mut next = [0; MAX_BITS as usize + 2];
        for &length in self.0.iter().filter(|&&length| length > 0) {
            next[usize::from(length) + 1] += TABLE_SIZE >> length;
        }
        for length in 1..next.len() {
            next[length] += next[length - 1];
        }
        Encoding(self.0.map(|length| {
            if length == 0 {
                return (0, 0);
            }
            let start = &mut next[usize::from(length)];
            let code = (*start as u16).reverse_bits() >> (u16::BITS - MAX_BITS);
            *start += TABLE_SIZE >> length;
            (code, length)
        }))
    }

    pub(super) fn decoding(&self) -> Decoding {
        let mut table = [[0; 2]; TABLE_SIZE];
        for (symbol, (code, length)) in self.encoding().0.into_iter().enumerate() {
            if length > 0 {
                for entry in table[code.into()..].iter_mut().step_by(1 << length) {
                    *entry = [symbol as u8, length];
                }
            }
        }
        Decoding(table)
    }
}

/// For each byte, its code in stream order and its length.
pub(super) struct Encoding([(u16, u8); 256]);

impl Encoding {
    #[inline]
    pub(super) fn write(&self, symbol: u8, writer: &mut BitWriter) {
        let (code, length) = self.0[usize::from(symbol)];
        writer.write(code.into(), length.into());
    }
}

/// For each value of the next bits, the byte and the length of its code, or zeros.
#[derive(Clone)]
pub(super) struct Decoding([[u8; 2]; TABLE_SIZE]);

impl Decoding {
    #[inline]
    pub(super) fn read(&self, reader: &mut BitReader) -> Result<u8, DecodeError> {
        let [symbol, length] = self.0[reader.peek() as usize % TABLE_SIZE];
        if length == 0 {
            return Err(DecodeError::Invalid("the bits are no code"));
        }
        reader.skip(length.into())?;
        Ok(symbol)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::bits::pack;
    use super::*;

    fn padded(counts: &[u32]) -> [u32; 256] {
        std::array::from_fn(|symbol| counts.get(symbol).copied().unwrap_or(0))
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        /// Eleven symbols never need more than ten bits.
        #[test]
        fn costs_what_huffmans_own_method_does(counts in prop::collection::vec(1..1000u32, 2..=11)) {
            let (mut weights, mut cost) = (counts.clone(), 0);
            while weights.len() > 1 {
                weights.sort_by(|left, right| right.cmp(left));
                let merged = weights.pop().unwrap() + weights.pop().unwrap();
                cost += u64::from(merged);
                weights.push(merged);
            }
            prop_assert_eq!(Lengths::from_counts(&padded(&counts)).cost(&padded(&counts)), cost);
        }
    }

    #[test]
    fn skewed_counts_get_a_complete_code_within_the_limit() {
        let lengths = Lengths::from_counts(&std::array::from_fn(|symbol| 1 << (symbol % 30))).0;
        assert_eq!(lengths.iter().max(), Some(&10));
        assert_eq!(lengths.iter().map(|length| TABLE_SIZE >> length).sum::<usize>(), TABLE_SIZE);
    }

    #[test]
    fn refuses_each_broken_description() {
        let unused = [0, 15].repeat(16);
        for (fields, rule) in [
            (vec![11], "a code is too long"),
            ([&[1], &unused[..]].concat(), "a code has too many symbols"),
            ([&[1, 1, 1, 0, 12], &unused[2..]].concat(), "a code has too many symbols"),
        ] {
            let stream = pack(&[], &fields.iter().map(|&field| (field, 4)).collect::<Vec<_>>());
            assert_eq!(
                Lengths::read(&mut BitReader::new(&stream)).err(),
                Some(DecodeError::Invalid(rule))
            );
        }
    }
}
