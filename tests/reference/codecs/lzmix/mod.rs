//! `codecs/lzmix.md`: the head, and the loop over the segments.

mod arithmetic_decoder;
mod contexts;
mod gate;
mod history;
mod literals;
mod matches;
mod mixer;
mod notation;
mod squash;

use self::arithmetic_decoder::ArithmeticDecoder;
use self::contexts::{Contexts, Kind};
use self::gate::Gate;
use self::literals::Literals;
use self::matches::Matches;
use self::squash::squash;
use super::output::Output;
use crate::container::scalars::Scalars;
use crate::refusal::{Result, damage, must};

struct Segment {
    /// None if it is stored.
    kind: Option<Kind>,
    threshold: i64,
    length: usize,
}

pub fn decode(stream: &[u8], decoded_length: usize) -> Result<Vec<u8>> {
    let mut stream = Scalars(stream);
    let table_bits = u32::from(stream.u8()?);
    let most_bits = (decoded_length.max(1).ilog2() + 2).clamp(12, 22);
    must((12..=most_bits).contains(&table_bits), "table_bits suits the decoded length")?;
    let segments = read_segments(&mut stream, decoded_length as u64)?;
    let stored_lengths = segments
        .iter()
        .filter(|segment| segment.kind.is_none())
        .map(|segment| segment.length as u64);
    let mut stored = Scalars(stream.take(stored_lengths.sum())?);
    if segments.iter().all(|segment| segment.kind.is_none()) {
        stream.end()?;
        return Ok(stored.0.to_vec());
    }

    let mut decoder = Decoder {
        coder: ArithmeticDecoder::new(stream)?,
        block: Output::new(decoded_length),
        run_probability: 32_768,
        matches: Matches::new(table_bits),
        gate: Gate::new(table_bits),
        literals: Literals::new(table_bits),
        contexts: Contexts::default(),
    };
    for segment in &segments {
        match segment.kind {
            None => decoder.stored_segment(stored.take(segment.length as u64)?)?,
            Some(kind) => decoder.modelled_segment(kind, segment)?,
        }
    }
    decoder.coder.end()?;
    Ok(decoder.block.bytes)
}

fn read_segments(stream: &mut Scalars, mut left: u64) -> Result<Vec<Segment>> {
    let mut segments = Vec::new();
    while left > 0 {
        let byte = stream.u8()?;
        let length = stream.varint_in(left.min(256)..=left, "a segment's length is in range")?;
        left -= length;
        let kind = match (byte & 7, byte >> 3) {
            (0, 0) => None,
            (1, _) => Some(Kind::Text),
            (2, _) => Some(Kind::Code),
            (3, _) => Some(Kind::Binary),
            (4, _) => Some(Kind::Table {
                stride: stream.varint_in(1..=65_536, "a stride is in range")? as usize,
            }),
            _ => return damage("a kind is known, and a stored segment has no threshold"),
        };
        segments.push(Segment { kind, threshold: (byte >> 3).into(), length: length as usize });
    }
    Ok(segments)
}

struct Decoder<'a> {
    coder: ArithmeticDecoder<'a>,
    block: Output,
    run_probability: i64,
    matches: Matches,
    gate: Gate,
    literals: Literals,
    contexts: Contexts,
}

impl Decoder<'_> {
    fn stored_segment(&mut self, bytes: &[u8]) -> Result<()> {
        for (index, &byte) in bytes.iter().enumerate() {
            if index % 32 == 0 {
                self.matches.exchange_long(&self.block, byte);
            }
            self.block.append(byte)?;
        }
        Ok(())
    }

    fn modelled_segment(&mut self, kind: Kind, segment: &Segment) -> Result<()> {
        let mut next_run = self.block.position();
        let end = next_run + segment.length;
        self.contexts.start_segment();
        while self.block.position() < end {
            let position = self.block.position();
            if self.matches.long.length >= 1024 && position >= next_run && position + 256 <= end {
                next_run = position + 256;
                if self.coder.decode(self.run_probability)? == 1 {
                    self.run_probability += (65_535 - self.run_probability) >> 4;
                    self.block.copy(self.matches.long.distance, 256)?;
                    continue;
                }
                self.run_probability -= self.run_probability >> 4;
            }
            self.byte(kind, segment.threshold)?;
        }
        Ok(())
    }

    fn byte(&mut self, kind: Kind, threshold: i64) -> Result<()> {
        let situation = self.contexts.situation(kind, &self.block, &self.matches);
        let verdict = self.gate.predict(&situation, &self.block);
        let logit = verdict.prediction.logit;
        let byte = if logit < 96 * threshold {
            let confidence = ((logit >> 7) + 12).clamp(1, 31) as usize;
            self.literals.decode(&mut self.coder, &situation, confidence)?
        } else if self.coder.decode(squash(logit))? == 1 {
            situation.guess
        } else {
            self.literals.decode(&mut self.coder, &situation, 0)?
        };
        self.gate.learn(kind, &verdict, usize::from(byte == situation.guess));
        self.matches.append(&mut self.block, byte)?;
        self.contexts.update(kind, &self.block);
        Ok(())
    }
}
