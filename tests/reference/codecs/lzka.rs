//! `codecs/lzka.md`.

use std::collections::VecDeque;

use super::bits::{Bits, width};
use super::output::Output;
use crate::refusal::{Refusal, Result, must};

pub fn decode(stream: &[u8], decoded_length: usize) -> Result<Vec<u8>> {
    let mut bits = Bits::new(stream);
    let (dictionary, executable) = (bits.take(16)?, bits.take(8)?);
    must(
        (1024..=32_768).contains(&dictionary) && executable <= 1,
        "the header's fields are in range",
    )?;
    let [mut main, mut zones, mut numbers] = [512 + executable, 512, 256]
        .map(|symbols| Tree::build((0..symbols).map(|symbol| (symbol, 1))));
    let mut boxes = vec![HashBox::default(); 1 << 16];
    let mut recent_matches = VecDeque::new();
    let mut output = Output::new(decoded_length);
    while output.remaining() > 0 {
        let [a, b, c] = [3, 2, 1].map(|distance| usize::from(output.back(distance)));
        let hash_box = &mut boxes[256 * ((8 * a + 256 * b + c) % 8191 / 32) + c];
        let symbol = if !hash_box.0.is_empty() && bits.flag()? {
            Tree::build(hash_box.0.iter().rev().copied()).decode(&mut bits)?.1
        } else {
            main.decode_and_update(&mut bits)?
        };
        let (distance, length) = match symbol {
            ..256 => {
                hash_box.record(symbol);
                output.append(symbol as u8)?;
                continue;
            }
            256..512 => {
                let rest_width = width(dictionary - 1) - 9;
                let zone = zones.decode_and_update(&mut bits)?;
                ((zone << rest_width) + bits.take(rest_width)? + 1, symbol - 252)
            }
            _ => {
                let number = numbers.decode_and_update(&mut bits)?;
                recent_matches
                    .remove(number)
                    .ok_or(Refusal::Damage("a number names a recent match"))?
            }
        };
        must(distance <= dictionary, "a match starts inside the dictionary")?;
        output.copy(distance, length)?;
        recent_matches.push_front((distance, length));
        recent_matches.truncate(256);
    }
    bits.end()?;
    Ok(output.bytes)
}

#[derive(Clone, Copy)]
enum Node {
    Leaf {
        symbol: usize,
    },
    /// Its other child is at the next place.
    Parent {
        even_child: usize,
    },
}

/// The weight and the node at each place.
struct Tree(Vec<(usize, Node)>);

impl Tree {
    /// Takes symbols with their weights.
    fn build(leaves: impl Iterator<Item = (usize, usize)>) -> Self {
        let mut leaves: VecDeque<_> =
            leaves.map(|(symbol, weight)| (weight, Node::Leaf { symbol })).collect();
        let (mut parents, mut places) = (VecDeque::<(usize, Node)>::new(), Vec::new());
        loop {
            let takes_leaf = leaves
                .front()
                .is_some_and(|leaf| parents.front().is_none_or(|parent| parent.0 >= leaf.0));
            let Some(next) = (if takes_leaf { leaves.pop_front() } else { parents.pop_front() })
            else {
                return Self(places);
            };
            places.push(next);
            if places.len() % 2 == 0 {
                let even_child = places.len() - 2;
                parents.push_back((places[even_child].0 + next.0, Node::Parent { even_child }));
            }
        }
    }

    /// Returns the place and the symbol of a leaf.
    fn decode(&self, bits: &mut Bits) -> Result<(usize, usize)> {
        let mut place = self.0.len() - 1;
        loop {
            match self.0[place].1 {
                Node::Leaf { symbol } => return Ok((place, symbol)),
                Node::Parent { even_child } => place = even_child + bits.bit()?,
            }
        }
    }

    fn parent_of(&self, place: usize) -> usize {
        let is_parent = |&(_, node): &(usize, Node)| match node {
            Node::Parent { even_child } => even_child / 2 == place / 2,
            Node::Leaf { .. } => false,
        };
        self.0.iter().rposition(is_parent).unwrap()
    }

    fn decode_and_update(&mut self, bits: &mut Bits) -> Result<usize> {
        let (mut place, symbol) = self.decode(bits)?;
        let root = self.0.len() - 1;
        while place != root {
            let highest = self.0.iter().rposition(|other| other.0 == self.0[place].0).unwrap();
            self.0.swap(place, highest);
            self.0[highest].0 += 1;
            place = self.parent_of(highest);
        }
        self.0[root].0 += 1;
        if self.0[root].0 == 16_384 {
            *self = Self::build(self.0.iter().filter_map(|&(weight, node)| match node {
                Node::Leaf { symbol } => Some((symbol, weight.div_ceil(2))),
                Node::Parent { .. } => None,
            }));
        }
        Ok(symbol)
    }
}

/// Literals with their counts.
#[derive(Clone, Default)]
struct HashBox(Vec<(usize, usize)>);

impl HashBox {
    fn record(&mut self, literal: usize) {
        let found = self.0.iter().position(|&(other, _)| other == literal);
        let count = found.map_or(0, |index| self.0.remove(index).1) + 1;
        self.0.truncate(15);
        let greater = self.0.iter().filter(|&&(_, other)| other > count).count();
        self.0.insert(greater, (literal, count));
        if count == 255 {
            for (_, count) in &mut self.0 {
                *count = count.div_ceil(2);
            }
        }
    }
}
