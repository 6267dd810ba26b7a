//! The decoder. For each section it entropy-decodes whole streams first, so that the loop which
//! then runs the sequences reads only plain arrays and hardly branches.

use super::bits::{BitReader, low_bits};
use super::context::{ContextMap, LiteralContext, LiteralMode, MAX_GROUPS, Surroundings};
use super::copy::{Output, SLACK, TOO_LONG};
use super::cpu::{Cpu, dispatch};
use super::entropy::{ArrayDecoder, History};
use super::token::{self, ESCAPE, MAX_SECTION, MIN_MATCH, OFFSET_SYMBOLS, Recent, Stream};
use super::unpack::{BATCH, Batch, Fields};
use crate::buffer::Buffer;
use crate::{DecodeError, Decoder};

const MISMATCH: DecodeError = DecodeError::Invalid("a stream does not match its use");

#[derive(Default)]
pub(super) struct SplitDecoder {
    arrays: ArrayDecoder,
    scratch: Buffer<u32>,
}

/// What carries over from one section of a block to the next.
#[derive(Default)]
struct Carried {
    recent: Recent,
    histories: [History; Stream::COUNT],
}

impl Decoder for SplitDecoder {
    fn decode(&mut self, input: &[u8], output: &mut [u8]) -> Result<(), DecodeError> {
        self.scratch.ensure(scratch_words(output.len()));
        let mut reader = BitReader::new(input);
        let mut carried = Carried::default();
        let mut position = 0;
        while position < output.len() {
            let result = self.read_section(&mut reader, &mut carried, output, position);
            // Whatever went wrong after the input ran out is only a consequence.
            if reader.overran() {
                return Err(DecodeError::Truncated);
            }
            position = result?;
        }
        if !reader.at_end() {
            return Err(DecodeError::Invalid("bytes follow the end of the stream"));
        }
        Ok(())
    }
}

/// The words that hold a section's tokens, and after them its literals or two copies of a shorter stream.
fn words_for_bytes(section: usize) -> usize {
    (section / MIN_MATCH + section + SLACK).div_ceil(4)
}

/// Three words more for each token. They lie last, so that a usual section touches only one huge page.
fn scratch_words(block_length: usize) -> usize {
    let section = block_length.min(MAX_SECTION);
    words_for_bytes(section) + 3 * (section / MIN_MATCH + BATCH)
}

/// Where each group of a stream stands in the array that holds them all.
struct Groups {
    map: ContextMap,
    cursors: [usize; MAX_GROUPS],
    ends: [usize; MAX_GROUPS],
    total: usize,
}

impl Groups {
    /// The next symbol for `context`. Running into the next group shows in [`Self::finish`].
    #[inline(always)]
    fn next(&mut self, symbols: &[u8], context: u8) -> Result<u8, DecodeError> {
        let cursor = &mut self.cursors[self.map.group(context)];
        let symbol = *symbols.get(*cursor).ok_or(MISMATCH)?;
        *cursor += 1;
        Ok(symbol)
    }

    fn finish(&self) -> Result<(), DecodeError> {
        if self.cursors == self.ends { Ok(()) } else { Err(MISMATCH) }
    }
}

struct StreamReader<'a, 'input> {
    reader: &'a mut BitReader<'input>,
    arrays: &'a mut ArrayDecoder,
    histories: &'a mut [History; Stream::COUNT],
}

impl StreamReader<'_, '_> {
    fn groups(&mut self, stream: Stream, symbols: &mut [u8]) -> Result<Groups, DecodeError> {
        let mut groups = Groups {
            map: ContextMap::read(self.reader)?,
            cursors: [0; MAX_GROUPS],
            ends: [0; MAX_GROUPS],
            total: 0,
        };
        let history = &mut self.histories[stream as usize];
        for group in 0..groups.map.group_count {
            groups.cursors[group] = groups.total;
            groups.total += self.arrays.read(self.reader, history, &mut symbols[groups.total..])?;
            groups.ends[group] = groups.total;
        }
        Ok(groups)
    }

    /// Reads the tokens into the start of `tokens`, and returns how many there are.
    fn tokens(&mut self, tokens: &mut [u8], spare: &mut [u8]) -> Result<usize, DecodeError> {
        let mut groups = self.groups(Stream::Tokens, tokens)?;
        if groups.map.group_count > 1 {
            let tokens = &mut tokens[..groups.total];
            spare[..tokens.len()].copy_from_slice(tokens);
            let mut previous = 0;
            for token in tokens {
                previous = groups.next(spare, previous)?;
                *token = previous;
            }
            groups.finish()?;
        }
        Ok(groups.total)
    }

    /// Reads a stream that serves `tokens`, and returns its symbols in the order of their use.
    #[inline(always)]
    fn symbols<'s>(
        &mut self,
        stream: Stream,
        tokens: &[u8],
        spare: &'s mut [u8],
    ) -> Result<&'s [u8], DecodeError> {
        let (grouped, ordered) = spare.split_at_mut(tokens.len());
        let mut groups = self.groups(stream, grouped)?;
        if groups.map.group_count == 1 {
            return Ok(&grouped[..groups.total]);
        }
        let mut count = 0;
        for &token in tokens {
            ordered[count] = token;
            count += usize::from(stream.serves(token));
        }
        for slot in &mut ordered[..count] {
            *slot = groups.next(grouped, *slot)?;
        }
        groups.finish()?;
        Ok(&ordered[..count])
    }
}

impl SplitDecoder {
    /// Decodes the section that starts at `start`, and returns its end.
    fn read_section(
        &mut self,
        reader: &mut BitReader,
        carried: &mut Carried,
        output: &mut [u8],
        start: usize,
    ) -> Result<usize, DecodeError> {
        let length = reader.number();
        if length == 0 || length > MAX_SECTION.min(output.len() - start) {
            return Err(DecodeError::Invalid("a section's length is out of range"));
        }
        let mut streams =
            StreamReader { reader, arrays: &mut self.arrays, histories: &mut carried.histories };
        let most_tokens = length / MIN_MATCH;
        let (bytes, values) = self.scratch.split_at_mut(words_for_bytes(length));
        let (tokens, spare) = bytemuck::cast_slice_mut(bytes).split_at_mut(most_tokens);
        let token_count = streams.tokens(tokens, spare)?;
        let tokens = &tokens[..token_count];

        let (literal_lengths, values) = values.split_at_mut(token_count + BATCH);
        let (match_lengths, values) = values.split_at_mut(token_count + BATCH);
        let offsets = &mut values[..token_count + BATCH];
        let symbols = streams.symbols(Stream::LiteralLengths, tokens, spare)?;
        let literal_length_count = read_lengths(streams.reader, symbols, literal_lengths);
        let symbols = streams.symbols(Stream::MatchLengths, tokens, spare)?;
        let match_length_count = read_lengths(streams.reader, symbols, match_lengths);
        let symbols = streams.symbols(Stream::Offsets, tokens, spare)?;
        let offset_count = read_offsets(streams.reader, symbols, offsets)?;
        if count_uses(tokens) != [literal_length_count, match_length_count, offset_count] {
            return Err(MISMATCH);
        }

        let mode = LiteralMode::read(streams.reader);
        let mut groups = streams.groups(Stream::Literals, &mut spare[..length])?;
        reader.align()?;

        let fields =
            Fields { literal_lengths, match_lengths, offsets, recent: &mut carried.recent };
        let output = Output::new(&mut output[..start + length], start, spare);

        if groups.map.group_count == 1 && !mode.difference {
            let used = dispatch(
                #[inline(always)]
                |cpu| run_plain(cpu, tokens, fields, output),
            )?;
            if used != groups.total {
                return Err(MISMATCH);
            }
        } else {
            let literals = &spare[..groups.total];
            // One copy of the loop for each context keeps the choice out of it.
            macro_rules! run {
                ($($context:ident)*) => {
                    match mode.context {
                        $(LiteralContext::$context => dispatch(
                            #[inline(always)]
                            |cpu| {
                                let mode = LiteralMode { context: LiteralContext::$context, ..mode };
                                run_modelled(cpu, tokens, fields, output, mode, literals, &mut groups)
                            },
                        ),)*
                    }
                };
            }
            run!(Previous Predicted Position Pair)?;
            groups.finish()?;
        }
        Ok(start + length)
    }
}

/// How many symbols the tokens take from the literal length, match length and offset streams.
fn count_uses(tokens: &[u8]) -> [usize; 3] {
    let mut uses = [0; 3];
    dispatch(
        #[inline(always)]
        |_| {
            // Sums that fit a byte vectorise best.
            for part in tokens.chunks(128) {
                let streams = [Stream::LiteralLengths, Stream::MatchLengths, Stream::Offsets];
                for (total, stream) in uses.iter_mut().zip(streams) {
                    let served = part.iter().map(|&token| u8::from(stream.serves(token)));
                    *total += usize::from(served.sum::<u8>());
                }
            }
        },
    );
    uses
}

fn read_lengths(reader: &mut BitReader, symbols: &[u8], lengths: &mut [u32]) -> usize {
    for (symbols, lengths) in symbols.chunks(64).zip(lengths.chunks_mut(64)) {
        let mut largest = 0;
        for (length, &symbol) in lengths.iter_mut().zip(symbols) {
            *length = symbol.into();
            largest = symbol.max(largest);
        }
        if largest == ESCAPE {
            for (length, _) in lengths.iter_mut().zip(symbols).filter(|(_, s)| **s == ESCAPE) {
                *length += reader.number() as u32;
            }
        }
    }
    symbols.len()
}

/// For each alignment, the offset of each symbol without its extra bits.
static OFFSET_BASES: [[u32; 256]; 4] = {
    let mut bases = [[0; 256]; 4];
    let mut index = 0;
    while index < 4 * OFFSET_SYMBOLS {
        bases[index % 4][index / 4] = token::offset_base((index / 4) as u8, index as u32 % 4);
        index += 1;
    }
    bases
};

fn read_offsets(
    reader: &mut BitReader,
    symbols: &[u8],
    offsets: &mut [u32],
) -> Result<usize, DecodeError> {
    if usize::from(symbols.iter().copied().fold(0, u8::max)) >= OFFSET_SYMBOLS {
        return Err(DecodeError::Invalid("an offset symbol is out of range"));
    }
    let alignment = reader.bits(2);
    dispatch(
        #[inline(always)]
        |_| {
            let (mut local, bases) = (*reader, &OFFSET_BASES[alignment]);
            let offset = |symbol: u8, word| {
                let extra = low_bits(word, token::extra_bit_count(symbol)) as u32;
                bases[usize::from(symbol)] + (extra << alignment)
            };
            let (pairs, tail) = symbols.as_chunks::<2>();
            for (&[first, second], offsets) in pairs.iter().zip(offsets.as_chunks_mut().0) {
                let (word, count) = (local.peek(), token::extra_bit_count(first));
                *offsets = [offset(first, word), offset(second, word >> count)];
                local.position += u64::from(count + token::extra_bit_count(second));
            }
            if let [last] = *tail {
                offsets[symbols.len() - 1] = offset(last, local.peek());
                local.position += u64::from(token::extra_bit_count(last));
            }
            *reader = local;
        },
    );
    Ok(symbols.len())
}

/// Runs sequences whose literals are stored in order, and returns how many literals they take.
#[inline(always)]
fn run_plain(
    cpu: Cpu,
    tokens: &[u8],
    mut fields: Fields,
    mut output: Output,
) -> Result<usize, DecodeError> {
    let first_literal = output.next_literal();
    let mut batch = Batch::default();
    for tokens in tokens.chunks(BATCH) {
        fields.unpack(cpu, tokens, output.written(), &mut batch);
        for index in 0..tokens.len() {
            output.sequence(
                batch.literal_lengths[index],
                batch.match_lengths[index],
                batch.offsets[index],
            )?;
        }
    }
    output.finish();
    Ok(output.next_literal().addr() - first_literal.addr())
}

/// Runs sequences whose literals depend on the output before them.
#[inline(always)]
fn run_modelled(
    cpu: Cpu,
    tokens: &[u8],
    mut fields: Fields,
    mut output: Output,
    mode: LiteralMode,
    literals: &[u8],
    groups: &mut Groups,
) -> Result<(), DecodeError> {
    let mut latest = fields.recent.latest();
    let mut batch = Batch::default();
    for tokens in tokens.chunks(BATCH) {
        fields.unpack(cpu, tokens, output.written(), &mut batch);
        for index in 0..tokens.len() {
            let length = batch.literal_lengths[index] as usize;
            run_literals(&mut output, length, latest, mode, literals, groups)?;
            output.sequence(0, batch.match_lengths[index], batch.offsets[index])?;
            latest = batch.offsets[index] as usize;
        }
    }
    let length = output.room();
    run_literals(&mut output, length, latest, mode, literals, groups)
}

#[inline(always)]
fn run_literals(
    output: &mut Output,
    length: usize,
    latest: usize,
    mode: LiteralMode,
    literals: &[u8],
    groups: &mut Groups,
) -> Result<(), DecodeError> {
    if length > output.room() {
        return Err(TOO_LONG);
    }
    for run in 0..length {
        let written = output.written();
        let around = Surroundings::at(written, written.len(), run, latest);
        let symbol = groups.next(literals, mode.context(around))?;
        output.push(symbol.wrapping_add(mode.base(around)));
    }
    Ok(())
}
