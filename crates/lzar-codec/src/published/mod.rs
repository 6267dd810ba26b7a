//! The seven published algorithms, and the parts that they share.

mod adaptive_huffman;
mod bits;
mod copy;
mod framing;
mod huffman;
mod match_finder;
mod phrases;
mod range_coder;
mod table;
mod windows;

pub(super) mod lz77;
pub(super) mod lz78;
pub(super) mod lzka;
pub(super) mod lzp;
pub(super) mod lzpp;
pub(super) mod lzss;
pub(super) mod lzw;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Method, compress};

    #[test]
    fn coders_depend_on_neither_earlier_calls_nor_the_old_output() {
        let text = |length: u32| -> Vec<u8> {
            (0..length).map(|index| (index * index % 1021 / 40) as u8).collect()
        };
        for codec in [
            &lz77::CODEC,
            &lzss::CODEC,
            &lz78::CODEC,
            &lzw::CODEC,
            &lzp::CODEC,
            &lzpp::CODEC,
            &lzka::CODEC,
        ] {
            let method = Method::new(codec, 3);
            let (mut encoder, mut decoder) = (method.encoder(), (codec.decoder)());
            for input in [9000, 50, 0, 20_000, 9000].map(text) {
                let mut stream = vec![0xFF];
                encoder.encode(&input, &mut stream);
                assert_eq!(stream, [vec![0xFF], compress(&method, &input)].concat(), "{method}");
                let mut output = vec![0xA5; input.len()];
                assert!(decoder.decode(&stream[1..stream.len() - 1], &mut output).is_err());
                output.fill(0xA5);
                decoder.decode(&stream[1..], &mut output).unwrap();
                assert_eq!(output, input, "{method}");
            }
        }
    }
}
