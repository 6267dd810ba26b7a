//! Tables, which give each symbol a value.

use super::fields::golomb;
use crate::codecs::bits::Bits;
use crate::refusal::{Result, must};

pub struct Table(pub [usize; 256]);

impl Default for Table {
    fn default() -> Self {
        Self([0; 256])
    }
}

impl Table {
    /// Reads the table that takes this one's place.
    pub fn read_next(&mut self, bits: &mut Bits) -> Result<()> {
        let (mut present, mut is_present, mut covered) = (Vec::new(), bits.flag()?, 0);
        while covered < 256 {
            let end = covered + golomb(bits, 0)? + 1;
            if is_present {
                present.extend(covered..end);
            }
            (is_present, covered) = (!is_present, end);
        }
        must(
            covered == 256 && present.len() >= 2,
            "runs cover 256 symbols, of which two or more are present",
        )?;

        let (predictor, order) = (bits.take(2)?, bits.take(2)?);
        let (mut values, mut last) = ([0; 256], 0);
        for symbol in present {
            let guess = match predictor {
                0 => 0,
                1 | 2 => symbol.checked_sub(8 * predictor).map_or(0, |index| values[index]),
                _ => self.0[symbol],
            };
            let guess = if guess == 0 { last } else { guess };
            let residue = golomb(bits, order)?;
            must(residue < 256, "a table's residue is under 256")?;
            last = (guess + if residue % 2 == 0 { residue / 2 } else { 256 - residue.div_ceil(2) })
                % 256;
            must(last != 0, "a symbol that is present has a value")?;
            values[symbol] = last;
        }
        self.0 = values;
        Ok(())
    }
}
