//! Bit histories, by their numbers.

use std::sync::LazyLock;

/// The two counts, and the last bit.
type History = ([usize; 2], usize);

static HISTORIES: LazyLock<Vec<History>> = LazyLock::new(|| {
    let pairs = (1..=40).flat_map(|sum| (0..=sum).map(move |ones| [sum - ones, ones]));
    let triples =
        pairs.filter(|&count| is_allowed(count)).flat_map(|count| [(count, 0), (count, 1)]);
    let others = triples.filter(|&(count, last)| count[last] >= 1 && count[1 - last] <= 7);
    [([0, 0], 0)].into_iter().chain(others).collect()
});

fn is_allowed([zeros, ones]: [usize; 2]) -> bool {
    let most_for_larger = [40, 24, 14, 10, 8, 7, 6].get(zeros.min(ones));
    most_for_larger.is_some_and(|&most| zeros.max(ones) <= most)
}

pub fn counts(history: usize) -> Option<[usize; 2]> {
    HISTORIES.get(history).map(|&(count, _)| count)
}

pub fn next(history: u8, bit: usize) -> u8 {
    static NEXT: LazyLock<Vec<[u8; 2]>> = LazyLock::new(|| {
        HISTORIES.iter().map(|&(count, _)| [0, 1].map(|bit| after(count, bit))).collect()
    });
    NEXT[usize::from(history)][bit]
}

fn after(mut count: [usize; 2], bit: usize) -> u8 {
    let other = 1 - bit;
    count[bit] += 1;
    if count[other] > 2 {
        count[other] = (2 + (count[other] - 2) * 2 / 3).min(7);
    }
    while !is_allowed(count) {
        count[if count[other] > 1 { other } else { bit }] -= 1;
    }
    HISTORIES.iter().position(|&history| history == (count, bit)).unwrap() as u8
}
