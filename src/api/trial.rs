//! What a method costs: its memory, and its size and speed on given data.

use std::fmt;
use std::time::{Duration, Instant};

use crate::archive::write::packer::Packer;
use crate::codec::block::{BlockDecoder, BlockEncoder};
use crate::codec::{DecodeError, Decoder, Encoder, Method};

/// The most bytes of memory that each thread takes to write an archive with this method.
pub fn memory_per_thread(method: &Method) -> usize {
    Packer::new(method, None).memory_per_thread(None)
}

/// Compresses and decodes blocks on the calling thread, to measure a method.
pub struct CodecTrial {
    coders: Coders,
    scratch: Vec<u8>,
    stream: Vec<u8>,
}

enum Coders {
    Block(BlockEncoder, BlockDecoder),
    Bare(Box<dyn Encoder>, Box<dyn Decoder>),
}

/// What a [`CodecTrial`] has measured on one block.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct RoundTrip {
    /// The length that the block was compressed to.
    pub compressed: usize,
    /// The time for that.
    pub compressing: Duration,
    /// The time to get the block back.
    pub decoding: Duration,
}

impl CodecTrial {
    /// As in an archive: with a filter where one helps, and stored if it does not shrink.
    pub fn new(method: &Method) -> Self {
        Self::with(Coders::Block(BlockEncoder::new(method), BlockDecoder::default()))
    }

    /// Of the codec's own stream, even where that is longer than the data.
    pub fn bare(method: &Method) -> Self {
        Self::with(Coders::Bare(method.encoder(), (method.codec().decoder)()))
    }

    fn with(coders: Coders) -> Self {
        Self { coders, scratch: Vec::new(), stream: Vec::new() }
    }

    /// Fails if the block does not come back as it was, which is a bug in lzar, or if it is longer
    /// than [`MAX_LENGTH`](crate::codec::MAX_LENGTH). An archive's blocks have [`Method::block_size`].
    pub fn round_trip(&mut self, block: &[u8]) -> Result<RoundTrip, DecodeError> {
        if block.len() > crate::codec::MAX_LENGTH {
            return Err(DecodeError::Invalid("the length is over the limit"));
        }
        let Self { coders, scratch, stream } = self;
        block.clone_into(scratch);
        stream.clear();
        stream.reserve(block.len());
        // Invert the buffer, so that a byte that the decoder fails to write is noticed.
        let spoil = |scratch: &mut [u8]| {
            scratch.iter_mut().zip(block).for_each(|(byte, right)| *byte = !right)
        };
        let (compressing, (decoded, decoding)) = match coders {
            Coders::Block(encoder, decoder) => {
                let (coding, compressing) = timed(|| encoder.encode(scratch, stream));
                spoil(scratch);
                (compressing, timed(|| decoder.decode(coding, stream, scratch)))
            }
            Coders::Bare(encoder, decoder) => {
                let ((), compressing) = timed(|| encoder.encode(scratch, stream));
                spoil(scratch);
                (compressing, timed(|| decoder.decode(stream, scratch)))
            }
        };
        decoded?;
        if scratch != block {
            return Err(DecodeError::Invalid("it decodes to other bytes"));
        }
        Ok(RoundTrip { compressed: stream.len(), compressing, decoding })
    }
}

impl fmt::Debug for CodecTrial {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("CodecTrial").finish_non_exhaustive()
    }
}

fn timed<T>(work: impl FnOnce() -> T) -> (T, Duration) {
    let start = Instant::now();
    (work(), start.elapsed())
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Idle;

    impl Decoder for Idle {
        fn decode(&mut self, _: &[u8], _: &mut [u8]) -> Result<(), DecodeError> {
            Ok(())
        }
    }

    #[test]
    fn a_decoder_that_does_nothing_fails_the_round_trip() {
        let method = Method::parse("lzw", 3).unwrap();
        let mut trial = CodecTrial::bare(&method);
        assert!(trial.round_trip(b"some data").is_ok());
        trial.coders = Coders::Bare(method.encoder(), Box::new(Idle));
        assert!(trial.round_trip(b"some data").is_err());
    }
}
