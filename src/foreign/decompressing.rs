//! Decompresses a stream of any number of members or frames, as parallel compressors and `cat` make them.

use std::io::{self, BufRead, Read};

use super::compression::{Compression, is_skippable_frame};
use super::limits::{DECODER_KIBIBYTES, MAX_DICTIONARY};
use super::member::LARGE_ZSTD_WINDOW;
use super::peeking::PeekReader;

const LONGEST_MAGIC: usize = 6;
const LEGACY_LZ4: u8 = 0x02;

/// A stream that is cut short gives an error of the kind `UnexpectedEof`.
pub(crate) struct Decompressing<'a> {
    state: DecoderState<'a>,
    /// Whether bytes follow the last member that are neither another nor zeros.
    pub(crate) has_junk: bool,
}

enum DecoderState<'a> {
    Between(PeekReader<'a>),
    Gzip(Box<flate2::bufread::GzDecoder<PeekReader<'a>>>),
    Bzip2(bzip2::bufread::BzDecoder<PeekReader<'a>>),
    Xz(Box<lzma_rust2::XzReader<PeekReader<'a>>>),
    Zstd(zstd::Decoder<'static, PeekReader<'a>>),
    Lz4(Box<lz4_flex::frame::FrameDecoder<Lz4Input<'a>>>),
    Ended,
    Failed(io::ErrorKind, String),
}

/// Notes when the input ends. The LZ4 decoder treats that as the end of a frame, which is correct only
/// for the legacy format.
struct Lz4Input<'a> {
    input: PeekReader<'a>,
    is_legacy: bool,
    has_ended: bool,
}

impl Read for Lz4Input<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.input.read(buffer)?;
        self.has_ended |= length == 0 && !buffer.is_empty();
        Ok(length)
    }
}

impl<'a> Decompressing<'a> {
    pub(crate) fn new(input: PeekReader<'a>) -> Self {
        Self { state: DecoderState::Between(input), has_junk: false }
    }

    fn begin_member(&mut self, mut input: PeekReader<'a>) -> io::Result<DecoderState<'a>> {
        let start = input.peek(LONGEST_MAGIC)?;
        if is_skippable_frame(start) {
            let mut head = [[0; 4]; 2];
            input.read_exact(head.as_flattened_mut())?;
            let length = u32::from_le_bytes(head[1]).into();
            let is_whole = io::copy(&mut input.by_ref().take(length), &mut io::sink())? == length;
            return if is_whole {
                Ok(DecoderState::Between(input))
            } else {
                Err(io::ErrorKind::UnexpectedEof.into())
            };
        }
        let is_legacy = start.first() == Some(&LEGACY_LZ4);
        Ok(match Compression::of(start) {
            Some(Compression::Gzip) => {
                DecoderState::Gzip(Box::new(flate2::bufread::GzDecoder::new(input)))
            }
            Some(Compression::Bzip2) => DecoderState::Bzip2(bzip2::bufread::BzDecoder::new(input)),
            Some(Compression::Xz) => DecoderState::Xz(Box::new(
                lzma_rust2::XzReader::new_mem_limit(input, true, DECODER_KIBIBYTES),
            )),
            Some(Compression::Zstd) => {
                let mut decoder = zstd::Decoder::with_buffer(input)?.single_frame();
                decoder.window_log_max(MAX_DICTIONARY.ilog2())?;
                DecoderState::Zstd(decoder)
            }
            Some(Compression::Lz4) => {
                let input = Lz4Input { input, is_legacy, has_ended: false };
                DecoderState::Lz4(Box::new(lz4_flex::frame::FrameDecoder::new(input)))
            }
            None => match start.iter().take_while(|byte| **byte == 0).count() {
                0 => {
                    self.has_junk = !start.is_empty();
                    DecoderState::Ended
                }
                padding => {
                    input.consume(padding);
                    DecoderState::Between(input)
                }
            },
        })
    }

    fn decode(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let length = match &mut self.state {
                DecoderState::Between(_) => 0,
                DecoderState::Gzip(decoder) => decoder.read(buffer)?,
                DecoderState::Bzip2(decoder) => decoder.read(buffer)?,
                DecoderState::Xz(decoder) => decoder.read(buffer)?,
                DecoderState::Zstd(decoder) => decoder.read(buffer).map_err(as_from_xz)?,
                DecoderState::Lz4(decoder) => decoder.read(buffer)?,
                DecoderState::Ended => return Ok(0),
                DecoderState::Failed(kind, text) => {
                    return Err(io::Error::new(*kind, text.clone()));
                }
            };
            if length > 0 {
                return Ok(length);
            }
            let input = match std::mem::replace(&mut self.state, DecoderState::Ended) {
                DecoderState::Between(input) => input,
                DecoderState::Gzip(decoder) => decoder.into_inner(),
                DecoderState::Bzip2(decoder) => decoder.into_inner(),
                DecoderState::Zstd(decoder) => decoder.finish(),
                DecoderState::Lz4(decoder) => match decoder.into_inner() {
                    Lz4Input { has_ended: true, is_legacy: false, .. } => {
                        return Err(io::ErrorKind::UnexpectedEof.into());
                    }
                    Lz4Input { input, .. } => input,
                },
                // The xz decoder has gone through all streams by itself.
                _ => return Ok(0),
            };
            self.state = self.begin_member(input)?;
        }
    }
}

/// Gives a window that is over the limit the kind of error that the xz decoder gives such a dictionary.
fn as_from_xz(error: io::Error) -> io::Error {
    match error.to_string().starts_with(LARGE_ZSTD_WINDOW) {
        true => io::Error::new(io::ErrorKind::OutOfMemory, error),
        false => error,
    }
}

impl Read for Decompressing<'_> {
    /// After an error, all further reads give that error.
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if buffer.is_empty() {
            return Ok(0);
        }
        self.decode(buffer)
            .inspect_err(|error| self.state = DecoderState::Failed(error.kind(), error.to_string()))
    }
}
