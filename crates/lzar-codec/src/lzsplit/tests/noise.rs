//! Data that does not compress, and what lies between it or repeats it.

use super::samples::{Random, prose};
use super::{encode, round_trip};
use crate::lzsplit::cpu::with_portable;
use crate::lzsplit::levels::level;
use crate::lzsplit::parse::{Care, STRETCH};

fn cares(data: &[u8]) -> Vec<Care> {
    let mut parser = (level(6).parser)(level(6).tables);
    parser.reset(data.len());
    (0..data.len() / STRETCH)
        .map(|index| parser.care_for(data, &(index * STRETCH..(index + 1) * STRETCH)))
        .collect()
}

fn verdicts(data: &[u8]) -> Vec<bool> {
    cares(data).into_iter().map(|care| care == Care::Least).collect()
}

/// Like the members of a zip: each has a header with a name, and a short body that is compressed.
fn members(random: &mut Random, length: usize) -> Vec<u8> {
    let mut data = Vec::new();
    while data.len() < length {
        data.extend(format!("PK\0\0\0\0\0\0 folder/name-{}.class", data.len()).bytes());
        let body = 100 + random.below(300);
        data.extend(random.bytes(body));
    }
    data.truncate(length);
    data
}

fn assert_no_level_is_larger_than_a_lower_one(data: &[u8]) {
    let sizes: Vec<_> = (1..=8).map(|level| round_trip(level, data)).collect();
    for (index, size) in sizes.iter().enumerate() {
        assert!(sizes[..index].iter().all(|lower| size * 200 <= lower * 201), "{sizes:?}");
    }
}

#[test]
fn only_what_has_no_structure_counts_as_noise() {
    let mut random = Random(1);
    let mut value = 0u8;
    let wandering = (0..STRETCH)
        .map(|_| {
            value = value.wrapping_add(random.below(64) as u8);
            value
        })
        .collect();
    let words = random.bytes(8 << 10);
    let shuffled =
        (0..STRETCH / 8).flat_map(|_| words.as_chunks::<8>().0[random.below(1024)]).collect();
    let with_headers = (0..STRETCH / 1024)
        .flat_map(|_| [&b"header: 0123"[..], &random.bytes(1012)].concat())
        .collect();
    let parts: [Vec<u8>; 5] =
        [random.bytes(STRETCH), prose(1, STRETCH), wandering, shuffled, with_headers];
    assert_eq!(verdicts(&parts.concat()), [true, false, false, false, true]);
}

#[test]
fn a_block_with_little_noise_is_not_skimmed() {
    let data = [prose(9, 5 * STRETCH), Random(9).bytes(STRETCH)].concat();
    assert_eq!(verdicts(&data), [false; 6]);
}

#[test]
fn even_bytes_with_short_repeats_or_a_context_are_compressed() {
    let mut random = Random(7);
    let pool = random.bytes(3 * STRETCH);
    let mut drawn = |width: usize, choices: usize| -> Vec<u8> {
        (0..3 * STRETCH / width)
            .flat_map(|_| &pool[random.below(choices) * width..][..width])
            .copied()
            .collect()
    };
    let (ids, hashes) = (drawn(4, 5000), drawn(32, 6000));
    let with_changes =
        pool.iter().enumerate().map(|(at, byte)| byte ^ u8::from(at % 5 == 0)).collect();
    for (repeated, most_percent) in [(ids, 60), (hashes, 12), (with_changes, 25)] {
        let added = round_trip(8, &[&pool[..], &repeated].concat()) - pool.len();
        assert!(added * 100 < repeated.len() * most_percent, "{added} against {most_percent}%");
    }
    // Each byte has 64 possible successors, and all are equally common.
    let mut byte = 0;
    let chained: Vec<_> = (0..8 * STRETCH)
        .map(|_| {
            byte = pool[usize::from(byte)] % 4 * 64 + random.below(64) as u8;
            byte
        })
        .collect();
    assert!(round_trip(8, &chained) * 100 < chained.len() * 78);
}

#[test]
fn a_rare_stretch_of_text_in_a_long_block_of_noise_is_compressed() {
    let (mut random, text) = (Random(8), prose(8, STRETCH));
    let data =
        [random.bytes(40 * STRETCH + 5000), text.clone(), random.bytes(40 * STRETCH)].concat();
    let [among_noise, alone] = [&data, &text].map(|input| input.len() - round_trip(8, input));
    assert!(among_noise * 100 > alone * 85, "{among_noise} bytes saved, and {alone} alone");
}

#[test]
fn text_between_noise_is_compressed_as_if_it_stood_alone() {
    let (mut random, text) = (Random(2), prose(2, 100_000));
    let parts = [&text[..70_000], &text[70_000..95_000], &text[95_000..]];
    let data = parts.map(|part| [&random.bytes(150_000), part].concat()).concat();
    for level in 6..=8 {
        assert!(
            round_trip(level, &data) - 450_000 < round_trip(level, &text) * 115 / 100,
            "level {level}"
        );
    }
    assert!(with_portable(|| encode(6, &data)) == encode(6, &data));
}

#[test]
fn a_repeat_of_noise_is_found_from_either_parser_in_the_other() {
    let mut random = Random(3);
    let (among_text, among_noise, text) =
        (random.bytes(20_000), random.bytes(20_000), prose(3, 2 * STRETCH));
    let mut noise = || random.bytes(STRETCH);
    let first = [
        &text[..40_000],
        &among_text,
        &noise()[..STRETCH - 60_000],
        &noise(),
        &among_noise,
        &noise(),
    ]
    .concat();
    let with = |in_noise: &[u8], in_text: &[u8]| {
        let noise = Random(4).bytes(2 * STRETCH);
        let rest = [in_noise, &noise, &text[40_000..90_000], in_text, &text[90_000..]];
        round_trip(6, &[first.clone(), rest.concat()].concat())
    };
    assert!(with(&among_text, &among_noise) < with(&[], &[]) + 2000);
}

#[test]
fn no_level_is_larger_than_a_lower_one_on_nearly_identical_repeats() {
    let mut random = Random(5);
    for mut copy in [random.bytes(100_000), prose(5, 100_000)] {
        let mut data = Vec::new();
        for _ in 0..6 {
            data.extend(&copy);
            (0..20).for_each(|_| copy[random.below(100_000)] ^= 1 + random.below(255) as u8);
        }
        assert_no_level_is_larger_than_a_lower_one(&data);
    }
}

#[test]
#[ignore = "takes long"]
fn chance_matches_among_cheap_literals_make_no_level_larger() {
    let mut random = Random(6);
    let data: Vec<_> =
        (0..16 * STRETCH).map(|_| (random.below(4) + random.below(4)) as u8).collect();
    assert_no_level_is_larger_than_a_lower_one(&data);
}

#[test]
fn compressed_files_are_kept_from_the_optimal_parser_and_their_repeats_are_found() {
    let mut random = Random(10);
    let (first, text) = (members(&mut random, 20 * STRETCH), prose(10, STRETCH));
    let data = [&first[..], &text, &first[7..]].concat();
    assert_eq!(cares(&data), [Care::Usual; 40]);
    let once = round_trip(5, &first);
    assert!(once * 100 < first.len() * 92, "{once} bytes are left");
    assert!(round_trip(8, &data) < once * 101 / 100 + round_trip(3, &text));
    assert!(with_portable(|| encode(6, &data)) == encode(6, &data));
}

#[test]
fn a_long_list_of_hashes_is_not_taken_for_compressed_files() {
    let mut random = Random(11);
    let numbered: Vec<_> = (0..20 * STRETCH as u32 / 32)
        .flat_map(|number| [&number.to_le_bytes()[..], &random.bytes(28)].concat())
        .collect();
    assert_eq!(cares(&numbered), [Care::Most; 20]);
    let pool = random.bytes(4 * STRETCH);
    let drawn = (0..STRETCH).flat_map(|_| pool.as_chunks::<16>().0[random.below(STRETCH / 4)]);
    let data: Vec<_> = pool.iter().copied().chain(drawn).collect();
    assert_eq!(cares(&data)[5..], [Care::Most; 15]);
}

#[test]
fn the_regular_matches_of_a_table_of_numbers_are_taken() {
    let mut random = Random(12);
    let rows = 100_000;
    let table: String =
        (0..rows).map(|row| format!("{row},0.{:04}\n", random.below(10_000))).collect();
    let bits_per_row = 8 * round_trip(5, table.as_bytes()) / rows;
    // The digits alone take 13.3 bits. With the short matches passed over, a row takes 34.
    assert!(bits_per_row < 30, "{bits_per_row}");
    let digits: Vec<_> = (0..200_000).flat_map(|_| [b'0' + random.below(10) as u8, b',']).collect();
    let [greedy, default] = [1, 3].map(|level| round_trip(level, &digits));
    assert!(default < greedy, "{default} against {greedy}");
}

#[test]
fn noisy_samples_of_16_bits_are_not_taken_for_compressed_files() {
    let (mut random, mut value) = (Random(13), 0u16);
    let samples: Vec<_> = (0..10 * STRETCH)
        .flat_map(|_| {
            value = value.wrapping_add(random.below(8000) as u16).wrapping_sub(4000);
            value.to_le_bytes()
        })
        .collect();
    assert_eq!(cares(&samples), [Care::Most; 20]);
}

#[test]
fn the_tables_keep_their_size_where_much_of_a_block_of_noise_is_repeated_in_short_pieces() {
    const PIECE: usize = 12;
    let mut random = Random(11);
    let (source, after) = (random.bytes(800_000), random.bytes(600_000));
    let pieces =
        (0..300_000 / PIECE).flat_map(|_| &source[random.below(source.len() - PIECE)..][..PIECE]);
    let data = [&source[..], &Vec::from_iter(pieces.copied()), &after].concat();
    let size = round_trip(6, &data);
    assert!(size < 1_599_000, "{size}");
}
