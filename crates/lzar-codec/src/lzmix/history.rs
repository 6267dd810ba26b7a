//! Bit histories: what one byte can remember of the bits seen in a context.
//!
//! A history counts zeros and ones and knows which came last. A bit discounts the count of its
//! opposite, so a history favours recent evidence. What a history predicts is not fixed: a cell
//! learns it from the data.
//!
//! Histories are numbered in order of their total count, so the number also says how much is lost
//! by evicting one. Number 0 is the empty history.

/// The most that the larger count may be, by the smaller count.
const LIMITS: [u8; 7] = [40, 24, 14, 10, 8, 7, 6];
const MAX_COUNT: usize = LIMITS[0] as usize;

#[derive(Clone, Copy)]
struct History {
    counts: [u8; 2],
    last: usize,
}

impl History {
    const fn is_allowed(self) -> bool {
        let [zeros, ones] = self.counts;
        let (smaller, larger) = if zeros < ones { (zeros, ones) } else { (ones, zeros) };
        (smaller as usize) < LIMITS.len() && larger <= LIMITS[smaller as usize]
    }

    const fn after(mut self, bit: usize) -> Self {
        let other = 1 - bit;
        self.last = bit;
        self.counts[bit] += 1;
        if self.counts[other] > 2 {
            self.counts[other] = 2 + (self.counts[other] - 2) * 2 / 3;
        }
        if self.counts[other] > 7 {
            self.counts[other] = 7;
        }
        while !self.is_allowed() {
            if self.counts[other] > 1 {
                self.counts[other] -= 1;
            } else {
                self.counts[bit] -= 1;
            }
        }
        self
    }
}

struct Tables {
    next: [[u8; 256]; 2],
    counts: [[u8; 2]; 256],
}

static TABLES: Tables = {
    let mut histories = [History { counts: [0, 0], last: 0 }; 256];
    let mut numbers = [[[0; 2]; MAX_COUNT + 1]; MAX_COUNT + 1];
    let mut length = 1;
    let mut total = 1;
    while total <= MAX_COUNT as u8 {
        let mut rank = 0;
        while rank < 2 * (total + 1) {
            let (ones, last) = (rank / 2, rank as usize % 2);
            let history = History { counts: [total - ones, ones], last };
            if history.is_allowed() && history.counts[last] > 0 && history.counts[1 - last] <= 7 {
                numbers[(total - ones) as usize][ones as usize][last] = length as u8;
                histories[length] = history;
                length += 1;
            }
            rank += 1;
        }
        total += 1;
    }
    let mut tables = Tables { next: [[0; 256]; 2], counts: [[0; 2]; 256] };
    let mut index = 0;
    while index < 2 * length {
        let (number, bit) = (index / 2, index % 2);
        let [zeros, ones] = histories[number].after(bit).counts;
        tables.next[bit][number] = numbers[zeros as usize][ones as usize][bit];
        tables.counts[number] = histories[number].counts;
        index += 1;
    }
    tables
};

/// For each history, the one that follows it after `bit`.
#[inline(always)]
pub(super) fn successors(bit: bool) -> &'static [u8; 256] {
    &TABLES.next[usize::from(bit)]
}

/// The counts of zeros and of ones.
pub(super) fn counts(history: u8) -> [u8; 2] {
    TABLES.counts[usize::from(history)]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(bits: impl IntoIterator<Item = bool>) -> u8 {
        bits.into_iter().fold(0, |history, bit| successors(bit)[usize::from(history)])
    }

    #[test]
    fn no_sequence_of_bits_leads_back_to_the_empty_history() {
        let mut reached = vec![0];
        let mut index = 0;
        while let Some(&history) = reached.get(index) {
            for bit in [false, true] {
                let next = successors(bit)[usize::from(history)];
                assert_ne!(next, 0);
                if !reached.contains(&next) {
                    reached.push(next);
                }
            }
            index += 1;
        }
    }

    #[test]
    fn a_run_saturates_and_a_surprise_discounts_it() {
        assert_eq!(counts(after([true; 100])), [0, 40]);
        assert_eq!(counts(after([true; 100].into_iter().chain([false]))), [1, 7]);
    }

    #[test]
    fn the_order_of_the_last_bits_is_kept() {
        assert_ne!(after([true, false]), after([false, true]));
    }
}
