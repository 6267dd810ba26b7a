//! `codecs/lzp.md`.

use super::bits::Bits;
use super::output::Output;
use super::prefix_code::PrefixCode;
use crate::refusal::{Result, must};

pub fn decode(stream: &[u8], decoded_length: usize) -> Result<Vec<u8>> {
    let mut bits = Bits::new(stream);
    let (order, entropy) = (bits.take(8)?, bits.take(8)?);
    must((2..=8).contains(&order) && entropy <= 1, "the header's fields are in range")?;
    let codes = (entropy == 1).then(|| Codes::read(&mut bits)).transpose()?;
    let mut slots = vec![None; 1 << 16];
    let mut output = Output::new(decoded_length);
    while output.remaining() > 0 {
        let position = output.position();
        if position >= order {
            let slot = &mut slots[slot(&output, order)];
            if let Some(source) = *slot
                && bits.flag()?
            {
                let length = match &codes {
                    Some(codes) => codes.length.decode(&mut bits)?,
                    None => bits.take(4)?,
                };
                output.copy(position - source, length + 1)?;
                continue;
            }
            *slot = Some(position);
        }
        let literal = match &codes {
            Some(codes) => codes.literals[usize::from(output.back(1))].decode(&mut bits)?,
            None => bits.take(8)?,
        };
        output.append(literal as u8)?;
    }
    bits.end()?;
    Ok(output.bytes)
}

fn slot(output: &Output, order: usize) -> usize {
    let back = |distance| usize::from(output.back(distance));
    match order {
        2 => back(1) + (back(2) << 8),
        3 => (back(1) + (back(2) << 7) + (back(3) << 11)) % (1 << 16),
        _ => {
            ((output.order(order) << (64 - 8 * order)).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 48)
                as usize
        }
    }
}

struct Codes {
    length: PrefixCode,
    /// One for each value of the previous byte.
    literals: Vec<PrefixCode>,
}

impl Codes {
    fn read(bits: &mut Bits) -> Result<Self> {
        let (length, shared) = (description(bits)?, description(bits)?);
        let literals =
            (0..256).map(|_| if bits.flag()? { description(bits) } else { Ok(shared.clone()) });
        Ok(Self { length, literals: literals.collect::<Result<_>>()? })
    }
}

fn description(bits: &mut Bits) -> Result<PrefixCode> {
    let mut lengths = Vec::new();
    while lengths.len() < 256 {
        match bits.take(4)? {
            0 => lengths.resize(lengths.len() + bits.take(4)? + 1, 0),
            length => lengths.push(length),
        }
    }
    must(lengths.len() == 256, "a description ends with symbol 255")?;
    must(lengths.iter().all(|&length| length <= 10), "a code word has at most 10 bits")?;
    let code = PrefixCode::new(&lengths);
    must(code.fullness() <= 1.0, "a code has room for its words")?;
    Ok(code)
}
