//! Both readers undo filters alike, also with parameters that lzar's writer does not choose.

use std::path::Path;

use super::streams::change;
use crate::checks::listing::lzar;
use crate::checks::making::writer::{format_1_archive, stored_body, varint};
use crate::checks::samples;
use crate::common::{Random, Sandbox};
use crate::container::frame;
use crate::container::scalars::Scalars;
use crate::filters::Filter;

#[test]
#[ignore = "takes long"]
fn readers_accept_the_same_spans_and_undo_them_alike() {
    let (sandbox, random, path) = (Sandbox::new(), &mut Random::new(3), Path::new("filtered.lza"));
    let mut refused = 0;
    for round in 0..300 {
        let (mut stream, length) = spans(random, 1 + round % 17);
        if round % 3 == 0 {
            change(random, &mut stream);
        }
        stream.extend(if round % 2 == 0 {
            random.bytes(length)
        } else {
            samples::mixture(random, length)
        });
        let mut rest = Scalars(&stream);
        let filter =
            Filter::read(1, &mut rest, length as u64).ok().filter(|_| rest.0.len() == length);
        let decoded = filter.map(|filter| filter.undo(rest.0.to_vec()));
        let body = stored_body(1, decoded.as_ref().unwrap_or(&vec![0; length]), &stream);
        sandbox.write(path, format_1_archive(&[(frame::BLOCK, &body)], |_| ()));
        let run = lzar(&sandbox, "test", path, &[]);
        if decoded.is_some() {
            run.succeeds();
        } else {
            // Not the wrong CRC, which lzar would meet if it took the parameters.
            run.exits(3).says("the compressed data");
            refused += 1;
        }
    }
    assert!((30..=100).contains(&refused), "{refused}");
}

/// Returns valid parameters, and the length of their block.
fn spans(random: &mut Random, scale: usize) -> (Vec<u8>, usize) {
    let count = 1 + random.below(3);
    let (mut numbers, mut end) = (vec![count], 0);
    for _ in 0..count {
        let (gap, length) = (random.below(9), 1 + random.below(1 << scale));
        end += gap + length;
        let word = [0, 1, 2, 4, 8][random.below(5)];
        let most_words = [4, 64 / word.max(1)][random.below(2)];
        let record = word.max(1) * (1 + random.below(most_words));
        let row = if word == 0 { 0 } else { random.below(2) * random.below(50) };
        numbers.extend([gap, length]);
        numbers.extend(match random.below(4) {
            0 => vec![0, random.below(4)],
            1 => vec![1],
            _ => vec![2, record, word, row, random.below(2)],
        });
    }
    (numbers.into_iter().flat_map(varint).collect(), end + random.below(3))
}
