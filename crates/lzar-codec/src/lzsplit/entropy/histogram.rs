//! Symbol counts, and estimates of what coding them costs.
//!
//! The estimates use only IEEE additions and products in a fixed order, so they are the same on
//! every machine.

use crate::lzsplit::cpu::dispatch;

/// What a table costs, roughly: a fixed part and a part for each symbol present.
const TABLE_BITS: f32 = 100.0;
const TABLE_BITS_PER_SYMBOL: f32 = 3.5;

#[derive(Clone)]
pub(crate) struct Histogram(pub(crate) [u32; 256]);

impl Default for Histogram {
    fn default() -> Self {
        Self([0; 256])
    }
}

impl Histogram {
    pub(crate) fn of(symbols: &[u8]) -> Self {
        // Separate tables keep a run of one symbol from waiting on its own counter.
        let mut tables = [[0u32; 256]; 4];
        let (groups, tail) = symbols.as_chunks::<8>();
        for group in groups {
            for index in 0..8 {
                tables[index % 4][usize::from(group[index])] += 1;
            }
        }
        for &symbol in tail {
            tables[0][usize::from(symbol)] += 1;
        }
        Self(std::array::from_fn(|symbol| tables.iter().map(|table| table[symbol]).sum()))
    }

    #[inline(always)]
    pub(crate) fn add(&mut self, other: &Self) {
        for (count, other) in self.0.iter_mut().zip(&other.0) {
            *count += other;
        }
    }

    #[inline(always)]
    pub(crate) fn total(&self) -> u32 {
        self.0.iter().sum()
    }

    /// The bits that an ideal code takes.
    pub(crate) fn entropy(&self) -> f32 {
        self.bits(0.0)
    }

    /// The bits that an ideal code and its table take.
    pub(crate) fn cost(&self) -> f32 {
        TABLE_BITS + self.bits(TABLE_BITS_PER_SYMBOL)
    }

    /// The cost of coding these symbols and those of `other` with one table.
    pub(crate) fn joint_cost(&self, other: &Self) -> f32 {
        let mut joint = self.clone();
        joint.add(other);
        joint.cost()
    }

    fn bits(&self, per_symbol: f32) -> f32 {
        dispatch(
            #[inline(always)]
            |_| {
                let log_total = log2(self.total() as f32);
                let mut terms = [0.0; 256];
                for (term, &count) in terms.iter_mut().zip(&self.0) {
                    let count = count as i32 as f32;
                    let table = if count > 0.0 { per_symbol } else { 0.0 };
                    *term = count * (log_total - log2(count)) + table;
                }
                let mut sums = [0.0; 16];
                for group in terms.as_chunks::<16>().0 {
                    for (sum, term) in sums.iter_mut().zip(group) {
                        *sum += term;
                    }
                }
                sums.iter().sum()
            },
        )
    }

    /// The symbols present, as `count << 8 | symbol`, rarest first.
    pub(super) fn sorted<'a>(&self, keys: &'a mut [u32; 256]) -> &'a [u32] {
        let mut present = 0;
        for (symbol, &count) in self.0.iter().enumerate() {
            keys[present % 256] = count << 8 | symbol as u32;
            present += usize::from(count > 0);
        }
        keys[..present].sort_unstable();
        &keys[..present]
    }
}

/// The binary logarithm to within 0.0003, and finite at zero.
#[inline(always)]
pub(crate) fn log2(value: f32) -> f32 {
    let bits = value.to_bits();
    let exponent = ((bits >> 23) as i32 - 127) as f32;
    let x = f32::from_bits(bits & 0x007f_ffff | 0x3f80_0000) - 1.0;
    exponent + x * (1.438_07 + x * (-0.674_77 + x * (0.317_0 - x * 0.080_3)))
}

/// Whether a long array is so even in every sample that counting all of it would be wasted.
pub(super) fn looks_random(symbols: &[u8]) -> bool {
    const SAMPLE: usize = 1 << 10;
    const STRIDE: usize = 16 << 10;
    // A sample of this size from uniform bytes measures 7.81 bits a byte, give or take 0.02.
    let is_even = |part: &[u8]| Histogram::of(&part[..SAMPLE]).entropy() > 7.74 * SAMPLE as f32;
    symbols.len() >= 8 * STRIDE && symbols.chunks_exact(STRIDE).all(is_even)
}
