//! Tests of whole streams, and the data that the tests of the parts share.

mod noise;
mod refusals;
pub(crate) mod samples;

use proptest::prelude::*;

use self::samples::{Random, mixed, prose};
use super::cpu::with_portable;
use super::parse::STRETCH;
use super::token::MAX_SECTION;
use super::{CODEC, SplitDecoder};
use crate::{DecodeError, Decoder, Method, compress, decompress};

fn encode(level: u8, data: &[u8]) -> Vec<u8> {
    compress(&Method::new(&CODEC, level), data)
}

/// Returns the size of the stream.
fn round_trip(level: u8, data: &[u8]) -> usize {
    let stream = encode(level, data);
    let decoded = decompress(&CODEC, &stream, data.len());
    assert!(decoded.is_ok_and(|decoded| decoded == data), "level {level}, {} bytes", data.len());
    stream.len()
}

proptest! {
    #![proptest_config(crate::seeded(40))]

    #[test]
    fn any_short_input_round_trips(level in 1..=8u8, data in prop::collection::vec(0..4u8, 0..400)) {
        round_trip(level, &data);
    }

    #[test]
    #[ignore = "takes long"]
    fn mixed_data_round_trips(level in 1..=8u8, seed: u64, length in 0..3 * STRETCH) {
        round_trip(level, &mixed(seed, length));
    }
}

proptest! {
    #![proptest_config(crate::seeded(16))]

    #[test]
    fn portable_code_writes_and_reads_the_same_bytes(level in 1..=8u8, seed: u64, length in 0..2 * STRETCH) {
        let data = mixed(seed, length);
        let stream = encode(level, &data);
        prop_assert!(with_portable(|| encode(level, &data)) == stream);
        prop_assert!(with_portable(|| decompress(&CODEC, &stream, length)) == Ok(data));
    }

    #[test]
    #[ignore = "takes long"]
    fn earlier_calls_leave_no_trace(level in 1..=8u8, seed: u64, lengths in [0..2 * STRETCH, 0..2 * STRETCH]) {
        let mut encoder = Method::new(&CODEC, level).encoder();
        encoder.encode(&mixed(!seed, lengths[0]), &mut Vec::new());
        let (data, mut stream) = (mixed(seed, lengths[1]), Vec::new());
        encoder.encode(&data, &mut stream);
        prop_assert!(stream == encode(level, &data));
    }

    #[test]
    fn damage_gives_one_result_whatever_the_buffers_held(level in 1..=8u8, seed: u64, length in 1..40_000usize) {
        let stream = encode(level, &mixed(seed, length));
        let mut random = Random(seed);
        let mut used = SplitDecoder::default();
        for _ in 0..100 {
            let mut damaged = stream.clone();
            // Half of the damage goes to the start, where the headers are dense.
            let reach = [stream.len(), stream.len().min(64)][random.below(2)];
            damaged[random.below(reach)] ^= 1 << random.below(8);
            let (mut first, mut second) = (vec![0; length], vec![255; length]);
            let result = used.decode(&damaged, &mut first);
            prop_assert_eq!(result, with_portable(|| SplitDecoder::default().decode(&damaged, &mut second)));
            prop_assert!(result.is_err() || first == second);
        }
    }
}

#[test]
fn every_cut_is_reported_as_truncation() {
    let data = mixed(1, 6000);
    for level in [1, 8] {
        let stream = encode(level, &data);
        for length in 0..stream.len() {
            let result = decompress(&CODEC, &stream[..length], data.len());
            assert_eq!(result, Err(DecodeError::Truncated), "cut at {length}");
        }
    }
}

#[test]
#[ignore = "takes long"]
fn inputs_round_trip_across_sections() {
    let data = mixed(2, MAX_SECTION + STRETCH + 1);
    for level in [1, 3, 5, 6] {
        round_trip(level, &data);
    }
}

#[test]
#[ignore = "takes long"]
fn lengths_around_a_stretch_round_trip() {
    for length in [STRETCH - 1, STRETCH, STRETCH + 1, STRETCH + 65] {
        for level in 1..=8 {
            round_trip(level, &mixed(3, length));
        }
    }
}

#[test]
fn every_short_period_shrinks_to_almost_nothing() {
    for period in 1..=40 {
        let data = Random(period as u64).bytes(period).repeat(20_000 / period);
        for level in 1..=8 {
            assert!(round_trip(level, &data) < period + 48, "period {period}, level {level}");
        }
    }
}

#[test]
#[ignore = "takes long"]
fn random_bytes_grow_by_a_few() {
    let data = Random(4).bytes(3 * STRETCH);
    for level in 1..=8 {
        assert!(round_trip(level, &data) <= data.len() + 64, "level {level}");
    }
}

/// Levels 7 and 8 gain mostly from their larger blocks and tables, which short input cannot show.
#[test]
fn each_level_up_to_six_beats_the_one_before_on_prose() {
    let data = prose(5, 5 * STRETCH);
    let sizes: Vec<_> = (1..=6).map(|level| round_trip(level, &data)).collect();
    assert!(sizes.is_sorted_by(|before, after| after < before), "{sizes:?}");
}

#[test]
fn literals_are_coded_by_context_at_high_levels() {
    // Each byte has 8 possible successors: 3 bits with the byte before, and 5 without.
    let mut random = Random(6);
    let mut byte = 0u8;
    let data: Vec<_> = (0..STRETCH)
        .map(|_| {
            byte = byte % 4 * 8 + random.below(8) as u8;
            byte
        })
        .collect();
    assert!(round_trip(8, &data) < data.len() * 38 / 100);
}
