//! Each way of finding matches against a brute-force search.

use proptest::prelude::*;

use super::landmarks::Landmarks;
use super::matches::{Finder, MIN_LISTED};
use super::probe::{BATCH, Candidates, Shape, Table};
use super::window::Window;
use crate::lzsplit::cpu::{dispatch, with_portable};
use crate::lzsplit::tests::samples::{Random, mixed, prose};

fn common_length(data: &[u8], position: usize, offset: usize) -> usize {
    let pairs = data[position..].iter().zip(&data[position - offset..]);
    pairs.take_while(|(here, there)| here == there).count()
}

fn probe_all(data: &[u8], shape: Shape) -> Vec<u32> {
    let (mut table, mut candidates) = (Table::new(shape), Candidates::default());
    table.reset(1 << shape.bits, 1 << shape.bits);
    let mut offsets = Vec::new();
    for start in (0..data.len()).step_by(BATCH) {
        dispatch(|cpu| table.probe::<false>(cpu, data, start, &mut candidates));
        for (index, &offset) in candidates.offsets[..BATCH].iter().enumerate() {
            assert_eq!(candidates.marks[index / 8] >> (index % 8) & 1 == 1, offset != 0);
            offsets.push(offset);
        }
    }
    offsets
}

proptest! {
    #![proptest_config(crate::seeded(32))]

    #[test]
    fn matches_start_and_end_where_bytes_differ(seed: u64, length in 2..600usize) {
        let (data, mut random) = (mixed(seed, length), Random(seed));
        for _ in 0..200 {
            let position = 1 + random.below(length - 1);
            let offset = 1 + random.skewed(7) % position;
            let (floor, limit) = (random.below(position + 1), length - random.below(length - position));
            let end = limit.min(position + common_length(&data, position, offset));
            let start = (floor.max(offset)..position).rfind(|&at| data[at] != data[at - offset]);
            let start = start.map_or(floor.max(offset), |at| at + 1);
            let search = || dispatch(|cpu| {
                let window = Window::new(&data, cpu);
                window.match_start(position, offset, floor)..window.match_end(position, offset, limit)
            });
            prop_assert_eq!(search(), start..end);
            prop_assert_eq!(with_portable(search), start..end);
        }
    }

    #[test]
    #[ignore = "takes long"]
    fn a_table_yields_the_nearest_match_of_its_length(seed: u64, bytes in 3..=20usize) {
        let (data, shape) = (prose(seed, 2500), Shape { bytes, bits: 16 });
        let offsets = probe_all(&data, shape);
        prop_assert!(with_portable(|| probe_all(&data, shape)) == offsets);
        let (mut existing, mut missed) = (0, 0);
        for (position, &offset) in offsets[..data.len() - bytes].iter().enumerate() {
            prop_assert!(offset as usize <= position);
            if let Some(nearest) = (1..=position).find(|&offset| common_length(&data, position, offset) >= bytes) {
                existing += 1;
                missed += usize::from(offset as usize != nearest);
            }
        }
        // Collisions lose a few.
        prop_assert!(missed <= 2 + existing / 16, "missed {missed} of {existing}");
    }

    #[test]
    #[ignore = "takes long"]
    fn the_ladder_lists_true_matches_and_nearly_always_the_longest(seed: u64) {
        let data = prose(seed, 2500);
        let mut finder = Finder::new(&[3, 4, 6, 9, 14].map(|bytes| Shape { bytes, bits: 16 }));
        finder.reset(data.len(), data.len());
        dispatch(|cpu| finder.search(cpu, &data, 0..data.len(), &[]));
        let (mut possible, mut found) = (0, 0);
        for position in 0..data.len() {
            let (list, longest) = finder.at(position);
            prop_assert!(list.is_sorted_by(|shorter, longer| shorter.length < longer.length));
            for listed in list.iter().chain([&longest]).filter(|listed| listed.length > 0) {
                prop_assert_eq!(listed.length as usize, common_length(&data, position, listed.offset as usize));
            }
            let best = (1..=position).map(|offset| common_length(&data, position, offset)).max();
            if let Some(best @ MIN_LISTED..) = best {
                possible += best;
                found += longest.length as usize;
            }
        }
        prop_assert!(found * 100 >= possible * 96, "{found} of {possible}");
    }
}

#[test]
fn landmarks_lead_to_nearly_every_repeat_of_128_random_bytes() {
    let mut random = Random(7);
    let mut data = random.bytes(200_000);
    let sources: Vec<_> = (0..200).map(|index| index * 1000 + random.below(800)).collect();
    for &source in &sources {
        data.extend_from_within(source..source + 128);
    }
    data.extend(random.bytes(128));
    let search = || {
        let mut landmarks = Landmarks::default();
        landmarks.reset(data.len());
        dispatch(|cpu| landmarks.search(cpu, &data, &(0..data.len())));
        landmarks.repeats
    };
    let repeats = search();
    assert_eq!(with_portable(search), repeats);
    assert!(repeats.iter().all(
        |repeat| common_length(&data, repeat.range.start, repeat.offset) == repeat.range.len()
    ));
    let is_found = |(index, source): &(usize, &usize)| {
        repeats.iter().any(|repeat| {
            repeat.offset == 200_000 + 128 * index - **source && repeat.range.len() >= 127
        })
    };
    assert!(sources.iter().enumerate().filter(is_found).count() >= 180);
}
