use super::arithmetic::ArithmeticEncoder;
use super::segment::{Head, Kind, Segment};
use super::simd::Portable;
use super::{Lzmix, analysis, encode_planned, model};
use crate::{DecodeError, Decoder, Encoder};

pub(super) struct Random(pub(super) u64);

impl Random {
    pub(super) fn next(&mut self) -> u32 {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.0 >> 32) as u32
    }

    fn below(&mut self, limit: usize) -> usize {
        self.next() as usize % limit
    }
}

fn generate(seed: u64, length: usize, mut piece: impl FnMut(&mut Random, &mut Vec<u8>)) -> Vec<u8> {
    let (mut random, mut data) = (Random(seed), Vec::new());
    while data.len() < length {
        piece(&mut random, &mut data);
    }
    data.truncate(length);
    data
}

fn noise(length: usize) -> Vec<u8> {
    generate(1, length, |random, data| data.push((random.next() >> 24) as u8))
}

fn text(length: usize) -> Vec<u8> {
    let words: Vec<_> =
        "if|Block| |, |(|)|[|]| {\n\t|}\n|größe|42|next_run| = |;\n".split('|').collect();
    generate(2, length, |random, data| data.extend(words[random.below(words.len())].bytes()))
}

/// Instructions of many forms, each with whatever follows it as its operand.
fn code(length: usize) -> Vec<u8> {
    let instructions: [(&[u8], usize); 8] = [
        (&[0x48, 0x8B, 0x44, 0x24], 1),
        (&[0x48, 0x89, 0xDF], 0),
        (&[0x48, 0x8D, 0x05], 4),
        (&[0xE8], 4),
        (&[0x0F, 0x84], 4),
        (&[0x66, 0xC7, 0x00], 2),
        (&[0xC4, 0xE3, 0x7D, 0x39, 0xC1], 1),
        (&[0x48, 0xB8], 8),
    ];
    generate(3, length, |random, data| {
        let (bytes, operand) = instructions[random.below(instructions.len())];
        data.extend(bytes);
        data.extend(&(8 * random.below(40) as u64).to_le_bytes()[..operand]);
    })
}

fn table(length: usize, stride: usize) -> Vec<u8> {
    let row = noise(stride);
    generate(4, length, |random, data| {
        let number = (data.len() / stride) as u8;
        data.extend([number, random.below(4) as u8, 1]);
        data.extend(&row[3..]);
    })
}

fn binary(length: usize) -> Vec<u8> {
    generate(5, length, |random, data| data.push(random.below(24) as u8))
}

/// Every kind of segment, with a stored one that is repeated and runs that both hold and fail.
fn mixture() -> (Head, Vec<u8>) {
    let mut repeats = text(37).repeat(200);
    repeats[3000] = 0;
    let parts = [
        (Kind::Text, 6, text(40_000)),
        (Kind::Stored, 0, noise(1000)),
        (Kind::Code, 3, [code(3000), noise(3000)].concat()),
        (Kind::Table { stride: 12 }, 0, table(2000, 12)),
        (Kind::Binary, 31, binary(1000)),
        (Kind::Table { stride: 1 }, 12, vec![0; 3000]),
        (Kind::Text, 31, [repeats, text(35_000)].concat()),
    ];
    let (mut segments, mut block) = (Vec::new(), Vec::new());
    for (kind, threshold, bytes) in parts {
        segments.push(Segment { kind, threshold, range: block.len()..block.len() + bytes.len() });
        block.extend(bytes);
    }
    (Head { table_bits: 12, segments }, block)
}

fn encode(block: &[u8]) -> Vec<u8> {
    let mut stream = Vec::new();
    Lzmix.encode(block, &mut stream);
    stream
}

fn decode(stream: &[u8], length: usize, fill: u8) -> Result<Vec<u8>, DecodeError> {
    let mut block = vec![fill; length];
    Lzmix.decode(stream, &mut block).map(|()| block)
}

/// The size of the stream, which is checked to decode to `block`.
fn round_trip(block: &[u8]) -> usize {
    let stream = encode(block);
    assert!(decode(&stream, block.len(), 0xA5).as_deref() == Ok(block));
    stream.len()
}

#[test]
fn short_blocks_round_trip() {
    for length in 0..40 {
        round_trip(&text(length));
        round_trip(&code(length));
    }
}

#[test]
fn every_kind_of_segment_round_trips_whatever_the_output_held() {
    let (head, block) = mixture();
    let mut stream = Vec::new();
    encode_planned(&head, &block, &mut stream);
    for fill in [0, 0xFF] {
        assert!(decode(&stream, block.len(), fill).as_ref() == Ok(&block));
    }
}

/// Archives hold these bytes. Only a new codec may change what the model predicts.
#[test]
fn the_bitstream_is_pinned() {
    let (head, block) = mixture();
    let mut stream = Vec::new();
    encode_planned(&head, &block, &mut stream);
    assert_eq!((stream.len(), crc32fast::hash(&stream)), (12_175, 3_975_884_846));
}

#[test]
fn the_example_of_the_specification_decodes() {
    let stream = [
        0x0C, 0x61, 0x18, 0x9E, 0xE1, 0x3B, 0x69, 0xCA, 0xE3, 0xF0, 0xBB, 0x9C, 0xFD, 0x3F, 0xF9,
        0xDB, 0x6C, 0x47, 0xBC, 0x25,
    ];
    assert_eq!(decode(&stream, 24, 0).unwrap(), b"abracadabra abracadabra\n");
}

#[test]
fn portable_arithmetic_gives_the_same_stream() {
    let (head, block) = mixture();
    let (mut detected, mut portable) = (Vec::new(), Vec::new());
    encode_planned(&head, &block, &mut detected);
    let mut coder = ArithmeticEncoder::new(&block, &mut portable);
    model::code_block(Portable, &mut coder, &head);
    coder.finish();
    assert!(detected.ends_with(&portable));
}

#[test]
fn segments_follow_the_content() {
    let block = [text(8192), noise(8192), code(8192), table(8192, 24), binary(8192)].concat();
    let kinds: Vec<_> =
        analysis::plan(&block).segments.iter().map(|segment| segment.kind).collect();
    assert_eq!(
        kinds,
        [Kind::Text, Kind::Stored, Kind::Code, Kind::Table { stride: 24 }, Kind::Binary]
    );
}

#[test]
fn noise_is_stored_but_a_second_copy_of_it_is_not() {
    let noise = noise(50_001);
    assert_eq!(round_trip(&noise), noise.len() + 5);
    assert!(round_trip(&noise.repeat(3)) < noise.len() + 2000);
}

#[test]
fn evenly_spread_bytes_in_order_are_not_taken_for_noise() {
    let ramp: Vec<u8> = (0..4096).map(|index| index as u8).collect();
    assert!(round_trip(&ramp) < 500);
}

#[test]
fn zeros_and_short_periods_cost_next_to_nothing() {
    assert!(round_trip(&vec![0; 1 << 20]) < 40);
    assert!(round_trip(&b"period".repeat(100_000)) < 40);
}

#[test]
fn a_cut_or_extended_stream_is_refused() {
    let block = text(300);
    let mut stream = encode(&block);
    for length in 0..stream.len() {
        assert_eq!(decode(&stream[..length], block.len(), 0), Err(DecodeError::Truncated));
    }
    stream.push(0);
    let trailing = Err(DecodeError::Invalid("bytes follow the end of the stream"));
    assert_eq!(decode(&stream, block.len(), 0), trailing);
    assert_eq!(decode(&[12, 0, 1, b'x', 0], 1, 0), trailing);
}

#[test]
fn the_last_bytes_of_the_code_have_one_valid_value() {
    let mut stream = encode(b"abc");
    *stream.last_mut().unwrap() += 1;
    assert_eq!(
        decode(&stream, 3, 0),
        Err(DecodeError::Invalid("the arithmetic code does not end at zero"))
    );
}

#[test]
fn decoding_stops_when_the_input_runs_out() {
    let mut block = vec![0xA5; 1 << 21];
    let stream = [&[12, 0x31, 0x80, 0x80, 0x80, 1], &noise(20)[..]].concat();
    assert_eq!(Lzmix.decode(&stream, &mut block), Err(DecodeError::Truncated));
    assert!(block[1 << 20..].iter().all(|&byte| byte == 0xA5));
}

#[test]
fn a_bad_head_is_refused_by_its_rule() {
    let number = "a length or stride is out of range";
    let cases: [(&[u8], &str); 9] = [
        (&[11], "the table size is out of range"),
        (&[13], "the table size is out of range"),
        (&[12, 5, 100], "unknown kind of segment"),
        (&[12, 8, 100], "unknown kind of segment"),
        (&[12, 1, 99], "a segment is too short"),
        (&[12, 1, 0], number),
        (&[12, 1, 101], number),
        (&[12, 1, 0xE4, 0], number),
        (&[12, 4, 100, 0x81, 0x80, 4], number),
    ];
    for (stream, rule) in cases {
        assert_eq!(decode(stream, 100, 0), Err(DecodeError::Invalid(rule)), "{stream:?}");
    }
}

#[test]
#[ignore = "takes long"]
fn an_arbitrary_code_decodes_alike_into_any_buffer() {
    let mut random = Random(6);
    for round in 0..200 {
        let kind =
            [Kind::Text, Kind::Code, Kind::Binary, Kind::Table { stride: 1 + random.below(700) }]
                [round % 4];
        let segment = Segment { kind, threshold: random.below(32) as u8, range: 0..2000 };
        let mut stream = Vec::new();
        Head { table_bits: 12, segments: vec![segment] }.write(&mut stream);
        stream.extend(
            (0..random.below(300)).map(
                |_| {
                    if round % 25 == 0 { 0xFF } else { random.next() as u8 }
                },
            ),
        );
        let [zeros, ones] = [0, 0xFF].map(|fill| {
            let mut block = vec![fill; 2000];
            (Lzmix.decode(&stream, &mut block), block)
        });
        assert_eq!(zeros.0, ones.0);
        let mut rest = zeros.1.iter().zip(&ones.1).skip_while(|(zero, one)| zero == one);
        assert!(rest.all(|pair| pair == (&0, &0xFF)));
    }
}
