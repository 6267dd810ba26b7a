//! `lzss`: Storer and Szymanski's literals and (offset, length) pairs, eight to a flag byte.
//!
//! The bitstream is in `format-spec/codecs/lzss.md`.

use super::bits::{BitReader, BitWriter, width};
use super::copy::copy_match;
use super::match_finder::MatchFinder;
use super::windows::{DEPTH, LOOKAHEAD, WINDOW, Windows};
use crate::{Codec, CodecId, DecodeError, Decoder, Encoder, Parameter};

pub(crate) static CODEC: Codec = Codec {
    id: CodecId(4),
    name: "lzss",
    summary: "Storer and Szymanski 1982: literals and (offset, length) pairs behind flag bits",
    levels: 3..=3,
    // Every pointer pays for the width of the length field, and few matches are long.
    parameters: &[WINDOW, Parameter { default: 32, ..LOOKAHEAD }, DEPTH],
    filtered: false,
    decodes_slowly: false,
    block_size: Windows::block_size,
    memory: |method, length| MatchFinder::memory(Windows::of(method).window, length),
    encoder: |method| {
        let windows = Windows::of(method);
        // The shortest match that takes fewer bits than its literals, flags included.
        let shortest = (1 + width(windows.window - 1) + width(windows.lookahead - 1)) / 9 + 1;
        Box::new(LzssEncoder {
            windows,
            finder: windows.finder(shortest as usize, method.value(&DEPTH)),
        })
    },
    decoder: || Box::new(LzssDecoder),
};

/// Near the start, the search window holds only the bytes so far.
#[inline]
fn offset_bits(windows: Windows, position: usize) -> u32 {
    width(windows.window.min(position).saturating_sub(1))
}

struct LzssEncoder {
    windows: Windows,
    finder: MatchFinder,
}

impl Encoder for LzssEncoder {
    fn encode(&mut self, input: &[u8], output: &mut Vec<u8>) {
        self.windows.write(output);
        self.finder.reset(input.len());
        let length_bits = width(self.windows.lookahead - 1);
        let mut writer = BitWriter::new(output);
        let mut position = 0;
        while position < input.len() {
            // Each token's two fields, as (value, width), wait here for their flag byte.
            let (mut flags, mut tokens) = (0, [[(0, 0); 2]; 8]);
            for (index, fields) in tokens.iter_mut().enumerate() {
                let found = self.finder.find_lazily(input, position, self.windows.lookahead);
                if found.length > 0 {
                    flags |= 1 << index;
                    fields[0] = (found.distance as u32 - 1, offset_bits(self.windows, position));
                    fields[1] = (found.length as u32 - 1, length_bits);
                } else {
                    fields[0] = (input[position].into(), 8);
                }
                position += found.length.max(1);
                if position == input.len() {
                    break;
                }
            }
            writer.write(flags, 8);
            for &(value, width) in tokens.as_flattened() {
                writer.write(value, width);
            }
        }
        writer.finish();
    }
}

struct LzssDecoder;

impl Decoder for LzssDecoder {
    fn decode(&mut self, mut input: &[u8], output: &mut [u8]) -> Result<(), DecodeError> {
        let windows = Windows::read(&mut input)?;
        let length_bits = width(windows.lookahead - 1);
        let mut reader = BitReader::new(input);
        let (mut position, mut flags, mut flags_left) = (0, 0, 0);
        while position < output.len() {
            if flags_left == 0 {
                (flags, flags_left) = (reader.read(8)?, 8);
            }
            if flags & 1 == 0 {
                output[position] = reader.read(8)? as u8;
                position += 1;
            } else {
                let offset = reader.read(offset_bits(windows, position))?;
                let length = reader.read(length_bits)?;
                windows.check(offset, length)?;
                copy_match(output, position, offset + 1, length + 1)?;
                position += length + 1;
            }
            flags >>= 1;
            flags_left -= 1;
        }
        if flags != 0 {
            return Err(DecodeError::Invalid("an unused flag is set"));
        }
        reader.finish()
    }
}

#[cfg(test)]
mod tests {
    use super::super::bits::pack;
    use super::*;
    use crate::{Method, compress, decompress};

    /// A window of 16 and a lookahead of 8.
    const HEADER: &[u8] = &[15, 0, 0, 7, 0];

    #[test]
    fn eight_tokens_share_a_flag_byte_and_offsets_widen() {
        let literal = |byte: u8| (u32::from(byte), 8);
        let mut fields = vec![(0b100, 8), literal(b'A'), literal(b'B'), (1, 1), (3, 3)];
        fields.extend(b"CDEFG".map(literal));
        fields.extend([(0b1, 8), (4, 4), (2, 3), literal(b'H')]);
        let (text, stream) = (b"ABABABCDEFGCDEH", pack(HEADER, &fields));
        assert_eq!(
            compress(&Method::parse("lzss:window=16,lookahead=8", 3).unwrap(), text),
            stream
        );
        assert_eq!(decompress(&CODEC, &stream, text.len()).unwrap(), text);
    }

    #[test]
    fn refuses_a_flag_for_a_token_after_the_end() {
        let stream = pack(HEADER, &[(0b10, 8), (65, 8)]);
        assert_eq!(
            decompress(&CODEC, &stream, 1),
            Err(DecodeError::Invalid("an unused flag is set"))
        );
    }
}
