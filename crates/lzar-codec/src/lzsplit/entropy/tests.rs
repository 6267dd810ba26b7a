use proptest::prelude::*;

use super::histogram::{Histogram, log2};
use super::*;
use crate::lzsplit::tests::samples::Random;

const THOROUGH: Effort =
    Effort { granule: PIECE_UNIT, piece_penalty: 0.0, slower_mode_penalty: 0.0 };

/// Runs `write`, checks that `read` gives `symbols` from all that it wrote, and returns the bits.
fn round_trip(
    symbols: &[u8],
    write: impl FnOnce(&mut BitWriter),
    read: impl FnOnce(&mut BitReader, &mut [u8]) -> Result<(), DecodeError>,
) -> f32 {
    let mut buffer = vec![0; 2 * symbols.len() + 1024];
    let mut writer = BitWriter::new(&mut buffer);
    write(&mut writer);
    let bits = writer.position();
    let mut reader = BitReader::new(writer.finish());
    let mut decoded = vec![0; symbols.len()];
    read(&mut reader, &mut decoded).unwrap();
    assert!(decoded == symbols);
    assert_eq!(reader.position, bits as u64);
    bits as f32
}

fn array_bits(symbols: &[u8]) -> f32 {
    round_trip(
        symbols,
        |writer| ArrayEncoder::new(THOROUGH).write(symbols, &mut History::default(), writer),
        |reader, output| {
            ArrayDecoder::default().read(reader, &mut History::default(), output).map(drop)
        },
    )
}

/// At least two different symbols, from flat to very skewed.
fn symbols() -> impl Strategy<Value = Vec<u8>> {
    (any::<u64>(), 1..=8usize, 0..12u32, 0..5u32).prop_map(|(seed, bits, size, damping)| {
        let mut random = Random(seed);
        let length = random.below(16 << size);
        let drawn =
            (0..length).map(|_| (0..=damping).map(|_| random.skewed(bits)).min().unwrap() as u8);
        [0, 255].into_iter().chain(drawn).collect()
    })
}

proptest! {
    #![proptest_config(crate::seeded(128))]

    #[test]
    fn huffman_codes_round_trip_at_their_stated_cost(symbols in symbols()) {
        let code = huffman::Code::new(&Histogram::of(&symbols), &[0; 256]);
        let bits = round_trip(
            &symbols,
            |writer| code.write(&symbols, &mut [0; 256], writer),
            |reader, output| huffman::Decoder::default().read(reader, &mut [0; 256], output),
        );
        prop_assert_eq!(bits, code.cost());
    }

    #[test]
    fn ans_codes_round_trip_near_their_stated_cost(symbols in symbols()) {
        let model = ans::Model::new(&Histogram::of(&symbols), &[0; 256]);
        let bits = round_trip(
            &symbols,
            |writer| ans::Encoder::default().write(&model, &symbols, &mut [0; 256], writer),
            |reader, output| ans::Decoder::default().read(reader, &mut [0; 256], output),
        );
        prop_assert!(bits < 1.01 * model.cost() + 32.0, "{bits} against {}", model.cost());
    }

    #[test]
    fn arrays_of_several_pieces_round_trip(parts in prop::collection::vec(symbols(), 0..4)) {
        array_bits(&parts.concat());
    }
}

#[test]
fn a_skewed_array_takes_under_a_bit_per_symbol() {
    let mut random = Random(1);
    let symbols: Vec<_> = (0..20_000).map(|_| u8::from(random.below(20) == 0)).collect();
    // The entropy of one in twenty is 0.286 bits.
    assert!(array_bits(&symbols) < 0.3 * 20_000.0);
}

#[test]
fn an_array_is_cut_where_its_alphabet_changes() {
    let mut random = Random(2);
    let symbols: Vec<_> =
        (0..16_384).map(|index| (index / 4096 * 4 + random.below(4)) as u8).collect();
    assert!(array_bits(&symbols) < 2.1 * 16_384.0);
}

#[test]
fn the_logarithm_is_as_close_as_it_says() {
    for value in (1..100_000).map(|value| value as f32) {
        assert!((log2(value) - value.log2()).abs() < 0.0003, "{value}");
    }
}
