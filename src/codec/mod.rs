//! The codecs, on slices.
//!
//! ```
//! use lzar::codec::{self, Method};
//!
//! let text = b"to be or not to be, to be or not to be";
//! let method = Method::parse("lzss:window=1024", 3)?;
//! let packed = codec::compress(&method, text);
//! assert_eq!(codec::decompress(method.codec(), &packed, text.len())?, text);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

pub(crate) mod block;
pub(crate) mod buffer;
pub(crate) mod filter;
mod lzmix;
mod lzsplit;
pub(crate) mod meter;
mod method;
mod published;
mod registry;
mod store;

pub use method::{Method, MethodError};
pub use registry::{Codec, CodecId, Parameter};

/// The most bytes that a codec takes or yields in one call, and so the largest block.
pub const MAX_LENGTH: usize = 1 << 28;

/// Why compressed bytes could not be decoded.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DecodeError {
    /// The input ends before the output is complete.
    #[error("the compressed data ends early")]
    Truncated,
    /// The input breaks the named rule of its bitstream.
    #[error("the compressed data is invalid: {0}")]
    Invalid(&'static str),
}

/// Compresses blocks one after another, keeping its allocations between them.
pub(crate) trait Encoder: Send {
    /// Appends the stream for `input` to `output`. The stream carries its parameters but not the
    /// length of `input`, and does not depend on earlier calls.
    fn encode(&mut self, input: &[u8], output: &mut Vec<u8>);
}

/// Decodes blocks one after another, keeping its allocations between them.
pub(crate) trait Decoder: Send {
    /// Fills all of `output`, whose earlier content does not matter, from all of `input`.
    fn decode(&mut self, input: &[u8], output: &mut [u8]) -> Result<(), DecodeError>;
}

/// Compresses `input` to the codec's bare stream, with no filter, length or checksum.
///
/// # Panics
///
/// If `input` is longer than [`MAX_LENGTH`].
pub fn compress(method: &Method, input: &[u8]) -> Vec<u8> {
    assert!(input.len() <= MAX_LENGTH, "input exceeds codec::MAX_LENGTH");
    let mut output = Vec::new();
    method.encoder().encode(input, &mut output);
    output
}

/// Decodes a stream that [`compress`] made from `length` bytes.
pub fn decompress(codec: &Codec, input: &[u8], length: usize) -> Result<Vec<u8>, DecodeError> {
    if length > MAX_LENGTH {
        return Err(DecodeError::Invalid("the length is over the limit"));
    }
    let mut output = vec![0; length];
    (codec.decoder)().decode(input, &mut output)?;
    Ok(output)
}
