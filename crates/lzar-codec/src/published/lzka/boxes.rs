//! Hash boxes: for each context of three bytes, the literals that followed it and how often.

use crate::DecodeError;
use crate::published::bits::{BitReader, BitWriter};

/// Literals in a box. More of them hit more often, but make each hit longer and slower to code.
const CAPACITY: usize = 16;
/// The count at which all the counts of a box are halved.
const MAX_COUNT: u8 = 255;
pub(super) const BOXES: usize = 1 << 16;

/// The box for the literal that follows `past`.
#[inline]
pub(super) fn box_index(past: &[u8]) -> usize {
    let back =
        |distance| past.len().checked_sub(distance).map_or(0, |index| usize::from(past[index]));
    let hash = (8 * back(3) + 256 * back(2) + back(1)) % 8191;
    hash / 32 * 256 + back(1)
}

/// Literals by falling count. A count of zero marks a free place.
#[derive(Clone, Copy, Default)]
pub(super) struct HashBox {
    literals: [u8; CAPACITY],
    counts: [u8; CAPACITY],
}

/// The nodes of a Huffman tree in the order that they are joined, so each even place and the
/// next are siblings. A node under `CAPACITY` is a rank; `CAPACITY + n` is the parent of pair n.
struct Tree {
    nodes: [u8; 2 * CAPACITY],
    root: usize,
}

impl HashBox {
    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.counts[0] == 0
    }

    #[inline]
    fn len(&self) -> usize {
        self.counts.iter().filter(|&&count| count > 0).count()
    }

    #[inline]
    pub(super) fn rank(&self, literal: u8) -> Option<usize> {
        let rank = self.literals.iter().position(|&other| other == literal)?;
        (self.counts[rank] > 0).then_some(rank)
    }

    /// Counts `literal`. In a full box, a new one takes the place of the last.
    #[inline]
    pub(super) fn record(&mut self, literal: u8) {
        let (mut rank, count) = match self.rank(literal) {
            Some(rank) => (rank, self.counts[rank] + 1),
            None => (self.len().min(CAPACITY - 1), 1),
        };
        while rank > 0 && self.counts[rank - 1] <= count {
            (self.literals[rank], self.counts[rank]) =
                (self.literals[rank - 1], self.counts[rank - 1]);
            rank -= 1;
        }
        (self.literals[rank], self.counts[rank]) = (literal, count);
        if count == MAX_COUNT {
            self.counts = self.counts.map(|count| count.div_ceil(2));
        }
    }

    /// Built for each use: with sorted counts that takes one pass, and a box stays 32 bytes.
    #[inline]
    fn tree(&self) -> Tree {
        let mut leaves_left = self.len();
        let mut tree = Tree { nodes: [0; _], root: 2 * leaves_left - 2 };
        let (mut pair_weights, mut pair) = ([0_u16; CAPACITY], 0);
        for place in 0..=tree.root {
            let leaf = leaves_left.checked_sub(1).map_or(u16::MAX, |rank| self.counts[rank].into());
            let parent = if pair < place / 2 { pair_weights[pair] } else { u16::MAX };
            let is_leaf = leaf <= parent;
            leaves_left -= usize::from(is_leaf);
            tree.nodes[place] = if is_leaf { leaves_left } else { CAPACITY + pair } as u8;
            pair += usize::from(!is_leaf);
            pair_weights[place / 2] += leaf.min(parent);
        }
        tree
    }

    #[inline]
    pub(super) fn write(&self, rank: usize, writer: &mut BitWriter) {
        let tree = self.tree();
        let (mut node, mut code, mut length) = (rank, 0, 0);
        for (place, &other) in tree.nodes[..tree.root].iter().enumerate() {
            if usize::from(other) == node {
                code = code << 1 | place as u32 & 1;
                length += 1;
                node = CAPACITY + place / 2;
            }
        }
        writer.write(code, length);
    }

    /// Reads a literal of this box, which must not be empty.
    #[inline]
    pub(super) fn read(&self, reader: &mut BitReader) -> Result<u8, DecodeError> {
        let tree = self.tree();
        let mut node = usize::from(tree.nodes[tree.root]);
        while let Some(pair) = node.checked_sub(CAPACITY) {
            node = tree.nodes[2 * pair + reader.read(1)?].into();
        }
        Ok(self.literals[node])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn filled(literals: impl IntoIterator<Item = u8>) -> HashBox {
        let mut hash_box = HashBox::default();
        literals.into_iter().for_each(|literal| hash_box.record(literal));
        hash_box
    }

    #[test]
    fn a_frequent_literal_has_a_short_code_and_a_lone_one_none() {
        let hash_box = filled(*b"aaaaaaaabbbbccde");
        for (literal, length) in [(b'a', 1), (b'b', 2), (b'c', 3), (b'd', 4), (b'e', 4)] {
            let mut stream = Vec::new();
            let mut writer = BitWriter::new(&mut stream);
            (0..8).for_each(|_| hash_box.write(hash_box.rank(literal).unwrap(), &mut writer));
            writer.finish();
            assert_eq!(stream.len(), length);
            assert_eq!(hash_box.read(&mut BitReader::new(&stream)), Ok(literal));
        }
        assert_eq!(filled(*b"zz").read(&mut BitReader::new(&[])), Ok(b'z'));
    }

    #[test]
    fn a_full_box_drops_the_oldest_of_its_rarest_literals() {
        let hash_box = filled([0].into_iter().chain(0..=16));
        assert_eq!(
            [0, 16, 2, 1].map(|literal| hash_box.rank(literal)),
            [Some(0), Some(1), Some(15), None]
        );
    }

    #[test]
    fn halving_keeps_every_literal() {
        assert_eq!(filled([1].into_iter().chain([2; 255])).counts[..3], [128, 1, 0]);
    }
}
