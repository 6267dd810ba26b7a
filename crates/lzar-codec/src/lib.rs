//! The codecs of the lzar archiver, on slices. The `lzar` crate has them as `lzar::codec`.
//!
//! ```
//! use lzar_codec::{self as codec, Method};
//!
//! let text = b"to be or not to be, to be or not to be";
//! let method = Method::parse("lzss:window=1024", 3)?;
//! let packed = codec::compress(&method, text);
//! assert_eq!(codec::decompress(method.codec(), &packed, text.len())?, text);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
#![deny(unsafe_code)]
#![warn(missing_docs)]

// The hidden items are for the `lzar` crate, and may change with any release.
#[doc(hidden)]
pub mod block;
#[doc(hidden)]
pub mod buffer;
mod coder;
#[doc(hidden)]
pub mod filter;
mod lzmix;
mod lzsplit;
#[doc(hidden)]
pub mod meter;
mod method;
#[doc(hidden)]
pub mod pages;
mod published;
mod registry;
mod store;
mod varint;

pub use coder::DecodeError;
#[doc(hidden)]
pub use coder::{Decoder, Encoder};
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

/// Property tests that run the same cases every time.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config { cases, rng_seed, failure_persistence: None, ..<_>::default() }
}
