//! Seeded data of several kinds.

pub(crate) struct Random(pub(crate) u64);

impl Random {
    pub(crate) fn below(&mut self, limit: usize) -> usize {
        self.0 =
            self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (((self.0 >> 32) * limit as u64) >> 32) as usize
    }

    /// Below `1 << bits`, with each magnitude equally likely.
    pub(crate) fn skewed(&mut self, bits: usize) -> usize {
        let limit = 2 << self.below(bits);
        self.below(limit)
    }

    pub(crate) fn bytes(&mut self, length: usize) -> Vec<u8> {
        (0..length).map(|_| self.below(256) as u8).collect()
    }
}

/// Words from a skewed vocabulary, each of which favours a few successors.
pub(crate) fn prose(seed: u64, length: usize) -> Vec<u8> {
    let mut random = Random(seed);
    let (mut text, mut word) = (Vec::new(), 0);
    while text.len() < length {
        word = if random.below(3) == 0 {
            random.skewed(12)
        } else {
            (word * 31 + random.skewed(3)) % 4096
        };
        let mut spelling = Random(word as u64);
        text.extend((0..2 + spelling.below(7)).map(|_| b'a' + spelling.skewed(4) as u8));
        text.push(b' ');
    }
    text.truncate(length);
    text
}

/// Stretches of prose, noise, runs, copies and drifting records.
pub(crate) fn mixed(seed: u64, length: usize) -> Vec<u8> {
    let mut random = Random(seed);
    let mut data = Vec::new();
    while data.len() < length {
        let count = 1 + random.skewed(15);
        match random.below(6) {
            0 => data.extend(prose(random.below(1 << 20) as u64, count)),
            1 => data.extend(random.bytes(count / 4)),
            2 => data.extend((0..count).map(|_| random.skewed(3) as u8)),
            kind => {
                let offset = 1 + random.skewed(if kind == 3 { 18 } else { 6 });
                let (rarity, drift) = (2 + random.skewed(10), random.below(3));
                for _ in 0..count {
                    let copied: u8 =
                        data.get(data.len().wrapping_sub(offset)).copied().unwrap_or(0);
                    let change =
                        if random.below(rarity) == 0 { drift + random.below(2) } else { 0 };
                    data.push(copied.wrapping_add(change as u8));
                }
            }
        }
    }
    data.truncate(length);
    data
}
