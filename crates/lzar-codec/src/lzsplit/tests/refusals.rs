//! Streams written field by field, each of which breaks one rule.

use crate::lzsplit::CODEC;
use crate::lzsplit::bits::BitWriter;
use crate::{DecodeError, decompress};

#[derive(Clone, Copy)]
enum Field<'a> {
    Bits(usize, u32),
    Number(usize),
    Golomb(usize),
    /// A stream of one group, with one raw piece unless it is empty.
    Stream(&'a [u8]),
}
use Field::{Bits, Golomb, Number, Stream};

fn assemble(fields: &[Field]) -> Vec<u8> {
    let mut buffer = [0; 512];
    let mut writer = BitWriter::new(&mut buffer);
    for &field in fields {
        match field {
            Bits(value, count) => writer.bits(value, count),
            Number(value) => writer.number(value),
            Golomb(value) => writer.golomb(value, 0),
            Stream(symbols) => {
                writer.flag(false);
                writer.number(symbols.len());
                if !symbols.is_empty() {
                    writer.bits(1, 3);
                    writer.aligned_bytes(symbols);
                }
            }
        }
    }
    writer.finish().to_vec()
}

#[track_caller]
fn assert_refused(fields: &[Field], length: usize, rule: &'static str) {
    assert_eq!(decompress(&CODEC, &assemble(fields), length), Err(DecodeError::Invalid(rule)));
}

/// A section of one sequence with no long lengths.
fn section<'a>(
    length: usize,
    token: &'a [u8; 1],
    offsets: &'a [u8],
    literals: &'a [u8],
) -> Vec<Field<'a>> {
    let (none, modes) = (Stream(&[]), Bits(0, 2 + 3));
    vec![Number(length), Stream(token), none, none, Stream(offsets), modes, Stream(literals)]
}

/// A section of `2 * tokens` bytes up to the table of its first piece of tokens.
fn piece(tokens: usize, mode: usize) -> Vec<Field<'static>> {
    vec![Number(2 * tokens), Bits(0, 1), Number(tokens), Bits(1, 1), Bits(mode, 2)]
}

/// A table that gives the symbols 0 and 1 the same value.
fn pair(value: usize) -> Vec<Field<'static>> {
    vec![Bits(1, 1), Golomb(1), Golomb(253), Bits(0, 4), Golomb(2 * value), Golomb(0)]
}

/// Two literals, and four bytes from a new offset.
const TOKEN: &[u8; 1] = &[0xe2];
const MISMATCH: &str = "a stream does not match its use";

#[test]
fn the_section_that_the_other_tests_spoil_is_valid() {
    let stream = assemble(&section(7, TOKEN, &[1], b"abc"));
    assert_eq!(decompress(&CODEC, &stream, 7).unwrap(), b"abababc");
}

#[test]
fn the_example_of_the_specification_decodes() {
    let page = include_str!("../../../../../format-spec/codecs/lzsplit.md");
    let line = page.lines().find_map(|line| line.strip_prefix("stream: ")).unwrap();
    let stream: Vec<_> =
        line.split(' ').map(|byte| u8::from_str_radix(byte, 16).unwrap()).collect();
    assert_eq!(decompress(&CODEC, &stream, 16).unwrap(), b"abcabcabcabcbbcb");
}

#[test]
fn framing_is_checked() {
    let range = "a section's length is out of range";
    assert_refused(&[Number(0)], 7, range);
    assert_refused(&[Number(8)], 7, range);
    assert_refused(&[Number((1 << 20) + 1)], 2 << 20, range);
    let trailing = [section(7, TOKEN, &[1], b"abc"), vec![Bits(0, 8)]].concat();
    assert_refused(&trailing, 7, "bytes follow the end of the stream");
    assert_refused(&[Bits(0, 8)], 0, "bytes follow the end of the stream");
    assert_refused(&[piece(2, 0), vec![Bits(1, 1)]].concat(), 4, "padding is not zero");
}

#[test]
fn sequences_are_checked() {
    assert_refused(&section(7, TOKEN, &[2], b"abc"), 7, "an offset reaches before the block");
    assert_refused(&section(5, TOKEN, &[1], b"ab"), 5, "a sequence overruns its section");
    assert_refused(&section(7, TOKEN, &[208], b"abc"), 7, "an offset symbol is out of range");
    assert_refused(&section(7, TOKEN, &[], b"abc"), 7, MISMATCH);
    assert_refused(&section(7, TOKEN, &[1], b"ab"), 7, MISMATCH);
    assert_refused(&section(7, TOKEN, &[1], b"abcd"), 7, MISMATCH);
}

#[test]
fn arrays_and_maps_are_checked() {
    assert_refused(&[Number(4), Stream(&[0; 3])], 4, "a stream is too long for its section");
    let whole = [Number(512), Bits(0, 1), Number(256), Bits(0, 1), Number(0)];
    assert_refused(&whole, 512, "a piece is too long for its array");
    let map = [Number(4), Bits(1, 1), Bits(2, 5), Bits(1, 1), Bits(3, 2)];
    assert_refused(&map, 4, "a context names a missing group");
}

#[test]
fn tables_are_checked() {
    let refused =
        |table: Vec<Field<'static>>, rule| assert_refused(&[piece(2, 2), table].concat(), 4, rule);
    refused(vec![Bits(1, 1), Golomb(256)], "a table has too many symbols");
    refused(vec![Bits(1, 1), Golomb(0), Golomb(254)], "a table has fewer than two symbols");
    refused(pair(0), "a table value is out of range");
    refused(pair(128), "a table value is out of range");
    refused(pair(12), "a Huffman code is too long");
    refused(pair(2), "a Huffman code is not complete");
}

#[test]
fn the_ends_of_codes_are_checked() {
    let lanes = [piece(1024, 2), pair(1), vec![Bits(0, 32); 40]].concat();
    assert_refused(&lanes, 2048, "a lane does not end where the next starts");
    let states =
        [piece(2, 3), pair(1), vec![Bits(0, 2), Bits(0, 27), Bits(1, 9), Bits(0, 32)]].concat();
    assert_refused(&states, 4, "an ANS state does not end at zero");
}
