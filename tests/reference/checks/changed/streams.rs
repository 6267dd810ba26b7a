//! Both decoders of a codec give the same verdict on any stream.
//!
//! These tests call lzar's library, since in an archive a CRC would hide what a decoder lets through.

use lzar::codec::{Method, compress, decompress};

use crate::checks::{methods, samples};
use crate::codecs::CODECS;
use crate::common::Random;

/// Changes a few bytes, most often near an end, where the headers and the padding are.
pub fn change(random: &mut Random, bytes: &mut Vec<u8>) {
    for _ in 0..1 + random.below(4) / 3 {
        let near = random.below(bytes.len().clamp(1, 12));
        let Some(last) = bytes.len().checked_sub(1) else {
            return;
        };
        let index =
            [near, last - near, random.below(last + 1), random.below(last + 1)][random.below(4)];
        match random.below(8) {
            0 => drop(bytes.remove(index)),
            1 => bytes.insert(index + 1, [0, random.bytes(1)[0]][random.below(2)]),
            2 => bytes[index] = random.bytes(1)[0],
            3 => bytes[index] = bytes[index].wrapping_add([1, 255][random.below(2)]),
            _ => bytes[index] ^= 1 << random.below(8),
        }
    }
}

#[test]
#[ignore = "takes long"]
fn decoders_accept_the_same_streams_and_give_the_same_bytes() {
    let random = &mut Random::new(1);
    for (name, decode) in CODECS {
        let mut refused = 0;
        for round in 0..if name == "lzsplit" { 200 } else { 24 } {
            let length = random.below(1 << (2 + round % 12));
            let data = samples::mixture(random, length);
            let description = methods::with_options(random, name);
            let method = Method::parse(&description, 1 + random.below(8) as u8).unwrap();
            let intact = compress(&method, &data);
            assert!(decode(&intact, length) == Ok(data), "{description}, round {round}");
            for _ in 0..30 {
                let (mut stream, mut length) = (intact.clone(), length);
                if random.below(8) == 0 {
                    length = (length + random.below(9)).saturating_sub(4);
                } else {
                    change(random, &mut stream);
                }
                let (reference, lzar) =
                    (decode(&stream, length), decompress(method.codec(), &stream, length));
                refused += usize::from(reference.is_err());
                assert!(
                    reference.as_ref().ok() == lzar.as_ref().ok(),
                    "{name}, {length} bytes from {stream:02x?}: {:?} against {:?}",
                    reference.err(),
                    lzar.err()
                );
            }
        }
        assert!(refused > 0, "{name}");
    }
}
