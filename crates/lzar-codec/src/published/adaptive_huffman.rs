//! A Huffman code that follows the counts of the symbols coded so far, after Faller, Gallager
//! and Knuth.
//!
//! The nodes lie in an array in order of weight, siblings side by side and the root last. Before
//! a node gains weight it changes places with the last node of its old weight. That keeps the
//! order, and a tree in that order is a Huffman tree.

use super::bits::{BitReader, BitWriter};
use crate::DecodeError;

/// The root's weight at which all weights are halved. A lower one follows changes in the data
/// sooner and knows rare symbols less well. It also keeps every code under 24 bits.
const MAX_WEIGHT: u16 = 1 << 14;
/// Marks a node's content as a symbol and not the place of its first child.
const LEAF: u16 = 1 << 15;

#[derive(Clone)]
pub(super) struct AdaptiveHuffman {
    /// By place, with one more that outweighs all, to end searches.
    weights: Vec<u16>,
    contents: Vec<u16>,
    /// By place; unused for the root.
    parents: Vec<u16>,
    /// By symbol, the place of its leaf.
    leaves: Vec<u16>,
}

impl AdaptiveHuffman {
    /// A code in which each of 1 to 4096 symbols has weight one.
    pub(super) fn new(symbols: usize) -> Self {
        let nodes = 2 * symbols - 1;
        let mut tree = Self {
            weights: vec![u16::MAX; nodes + 1],
            contents: vec![0; nodes],
            parents: vec![0; nodes],
            leaves: vec![0; symbols],
        };
        tree.build((0..symbols as u16).map(|symbol| (1, LEAF | symbol)).collect());
        tree
    }

    fn root(&self) -> usize {
        self.contents.len() - 1
    }

    /// Huffman's construction from (weight, content) leaves in order of weight. Each pair of
    /// places yields a parent, and those parents arise in order of weight too.
    fn build(&mut self, leaves: Vec<(u16, u16)>) {
        let mut leaves = leaves.into_iter().peekable();
        let mut child = 0;
        for place in 0..self.contents.len() {
            let parent_weight =
                (child + 1 < place).then(|| self.weights[child] + self.weights[child + 1]);
            let parent_weight = parent_weight.unwrap_or(u16::MAX);
            let (weight, content) =
                leaves.next_if(|leaf| leaf.0 <= parent_weight).unwrap_or_else(|| {
                    child += 2;
                    (parent_weight, child as u16 - 2)
                });
            self.weights[place] = weight;
            self.put(place, content);
        }
    }

    #[inline]
    fn put(&mut self, place: usize, content: u16) {
        self.contents[place] = content;
        if content & LEAF == 0 {
            self.parents[usize::from(content)..][..2].fill(place as u16);
        } else {
            self.leaves[usize::from(content - LEAF)] = place as u16;
        }
    }

    #[inline]
    fn update(&mut self, mut place: usize) {
        let root = self.root();
        while place != root {
            let weight = self.weights[place];
            if self.weights[place + 1] == weight {
                let last = place
                    + self.weights[place + 1..]
                        .iter()
                        .take_while(|&&other| other == weight)
                        .count();
                let (content, other) = (self.contents[place], self.contents[last]);
                self.put(place, other);
                self.put(last, content);
                place = last;
            }
            self.weights[place] = weight + 1;
            place = self.parents[place].into();
        }
        self.weights[root] += 1;
        if self.weights[root] == MAX_WEIGHT {
            self.halve();
        }
    }

    #[cold]
    fn halve(&mut self) {
        let nodes = self.weights.iter().zip(&self.contents);
        let leaves = nodes.filter(|&(_, content)| content & LEAF != 0);
        self.build(leaves.map(|(weight, &content)| (weight.div_ceil(2), content)).collect());
    }

    #[inline]
    pub(super) fn write(&mut self, symbol: usize, writer: &mut BitWriter) {
        let leaf = usize::from(self.leaves[symbol]);
        let (mut place, mut code, mut length) = (leaf, 0, 0);
        while place != self.root() {
            code = code << 1 | place as u32 & 1;
            length += 1;
            place = self.parents[place].into();
        }
        writer.write(code, length);
        self.update(leaf);
    }

    #[inline]
    pub(super) fn read(&mut self, reader: &mut BitReader) -> Result<usize, DecodeError> {
        let (bits, mut place, mut length) = (reader.peek(), self.root(), 0);
        while self.contents[place] & LEAF == 0 {
            place = usize::from(self.contents[place]) + (bits >> length & 1) as usize;
            length += 1;
        }
        reader.skip(length)?;
        let symbol = self.contents[place] - LEAF;
        self.update(place);
        Ok(symbol.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tree_stays_a_huffman_tree_through_updates_and_halvings() {
        let mut tree = AdaptiveHuffman::new(21);
        for step in 1..3 * u32::from(MAX_WEIGHT) {
            // Each symbol is half as frequent as the one before, and the favourite moves on.
            let symbol = (step.trailing_zeros() + step / 5000) as usize % 21;
            tree.update(tree.leaves[symbol].into());
            assert!(tree.weights.is_sorted() && tree.weights[tree.root()] < MAX_WEIGHT);
            for (place, &content) in tree.contents.iter().enumerate() {
                if content & LEAF == 0 {
                    let children = usize::from(content)..usize::from(content) + 2;
                    assert_eq!(
                        tree.weights[children.clone()].iter().sum::<u16>(),
                        tree.weights[place]
                    );
                    assert_eq!(tree.parents[children], [place as u16; 2]);
                } else {
                    assert_eq!(usize::from(tree.leaves[usize::from(content - LEAF)]), place);
                }
            }
        }
    }
}
