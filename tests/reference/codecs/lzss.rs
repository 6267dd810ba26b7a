//! `codecs/lzss.md`.

use super::bits::{Bits, width};
use super::output::Output;
use crate::refusal::{Result, must};

pub fn decode(stream: &[u8], decoded_length: usize) -> Result<Vec<u8>> {
    let mut bits = Bits::new(stream);
    let (window, lookahead) = (bits.take(24)? + 1, bits.take(16)? + 1);
    let mut output = Output::new(decoded_length);
    while output.remaining() > 0 {
        let flags = bits.byte()?;
        for is_pointer in (0..8).map(|token| flags >> token & 1 == 1) {
            if output.remaining() == 0 {
                must(!is_pointer, "a token that does not exist has the flag 0")?;
            } else if is_pointer {
                must(output.position() > 0, "the first token is a literal")?;
                let offset = bits.take(width(window.min(output.position()) - 1))?;
                let length = bits.take(width(lookahead - 1))?;
                must(offset < window && length < lookahead, "a pointer fits the windows")?;
                output.copy(offset + 1, length + 1)?;
            } else {
                output.append(bits.byte()?)?;
            }
        }
    }
    bits.end()?;
    Ok(output.bytes)
}
