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
mod coder;
pub(crate) mod filter;
mod lzmix;
mod lzsplit;
pub(crate) mod meter;
mod method;
mod published;
mod registry;
mod store;
mod varint;

pub use coder::DecodeError;
pub(crate) use coder::{Decoder, Encoder};
pub use method::{Codec, CodecId, Method, MethodError, Parameter};

/// The most bytes that a codec takes or yields in one call, and so the largest block.
pub const MAX_LENGTH: usize = 1 << 28;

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
