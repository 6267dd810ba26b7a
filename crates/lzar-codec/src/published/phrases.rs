//! The phrase dictionary of `lz78` and `lzw`: a trie for the encoder, spans for the decoder.
//!
//! The trie lives in an open-addressed table. A phrase's slot follows from a hash of its bytes,
//! not from its parent's slot, so the processor can fetch the slots for the next bytes before
//! the current one has arrived. The slot then proves the phrase by naming its parent and last byte.

use super::bits::width;
use super::table::zero;
use crate::{Method, Parameter};

pub(super) const BITS: Parameter = Parameter {
    name: "bits",
    summary: "Width of the widest code: the dictionary holds 2^bits phrases",
    range: 9..=20,
    default: 16,
};

/// The table has 2^this slots for each phrase. More means fewer collisions but more cache misses.
const SPARSENESS: u32 = 2;
/// Bounds the work on input made to collide. A phrase that finds no slot keeps its code, and is
/// merely never used.
const MAX_PROBES: usize = 64;

/// The most that the trie, or the decoder's smaller list of spans, allocates.
pub(super) fn memory(method: &Method, _length: usize) -> usize {
    8 << (method.value(&BITS) + SPARSENESS)
}

/// Where a phrase first appeared in the output.
#[derive(Clone, Copy, Default)]
pub(super) struct Span {
    pub(super) start: u32,
    pub(super) length: u32,
}

/// The longest known phrase at some position.
pub(super) struct Longest {
    /// Its code, or the root's if no byte was added to the root.
    pub(super) code: u32,
    /// The position after it.
    pub(super) end: usize,
    /// The slot and key for the phrase extended by the byte at `end`.
    vacancy: Option<(usize, u32)>,
}

#[derive(Default)]
pub(super) struct Trie {
    /// The parent's node shifted over the last byte, or zero if free. Roots are nodes 1 to 256,
    /// and slots are the nodes after them.
    keys: Vec<u32>,
    codes: Vec<u32>,
}

const FIRST_SLOT_NODE: u32 = 257;

impl Trie {
    /// Empties the trie and sizes it for codes of `bits` bits and an input of this length.
    pub(super) fn reset(&mut self, bits: u32, input_length: usize) {
        let slots = 1 << (bits.min(width(input_length)) + SPARSENESS);
        zero(&mut self.keys, slots);
        self.codes.resize(slots, 0);
    }

    /// Follows the bytes from `start` down from a root, which is its own code.
    #[inline]
    pub(super) fn longest(&self, root: u8, input: &[u8], start: usize) -> Longest {
        let mask = self.keys.len() - 1;
        let mut node = u32::from(root) + 1;
        let mut hash = u64::from(node) << 8;
        let (mut end, mut vacancy) = (start, None);
        'bytes: while let Some(&byte) = input.get(end) {
            hash = (hash.rotate_left(23) ^ u64::from(byte)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
            let key = node << 8 | u32::from(byte);
            let mut slot = (hash >> 40) as usize & mask;
            let mut probes = 1;
            while self.keys[slot] != key {
                if self.keys[slot] == 0 {
                    vacancy = Some((slot, key));
                    break 'bytes;
                }
                if probes == MAX_PROBES {
                    break 'bytes;
                }
                slot = (slot + probes) & mask;
                probes += 1;
            }
            node = slot as u32 + FIRST_SLOT_NODE;
            end += 1;
        }
        let code =
            node.checked_sub(FIRST_SLOT_NODE).map_or(root.into(), |slot| self.codes[slot as usize]);
        Longest { code, end, vacancy }
    }

    /// Gives `code` to `phrase` plus the byte after it.
    #[inline]
    pub(super) fn extend(&mut self, phrase: &Longest, code: u32) {
        if let Some((slot, key)) = phrase.vacancy {
            self.keys[slot] = key;
            self.codes[slot] = code;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn the_trie_agrees_with_a_map_of_strings(input in prop::collection::vec(0..4u8, 0..500)) {
            let (mut trie, mut map) = (Trie::default(), HashMap::from([(&input[..0], 0)]));
            trie.reset(9, input.len());
            let mut start = 0;
            while start < input.len() {
                let end = (start..=input.len()).take_while(|&end| map.contains_key(&input[start..end])).last().unwrap();
                let phrase = trie.longest(0, &input, start);
                prop_assert_eq!((phrase.code, phrase.end), (map[&input[start..end]], end));
                if let Some(longer) = input.get(start..=end) {
                    trie.extend(&phrase, map.len() as u32);
                    map.insert(longer, map.len() as u32);
                }
                start = end + 1;
            }
        }
    }
}
