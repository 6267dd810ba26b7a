//! What every codec implements: an encoder, and a decoder that may refuse its input.

/// Compresses blocks one after another, keeping its allocations between them.
pub trait Encoder: Send {
    /// Appends the stream for `input` to `output`. The stream carries its parameters but not the
    /// length of `input`, and does not depend on earlier calls.
    fn encode(&mut self, input: &[u8], output: &mut Vec<u8>);
}

/// Decodes blocks one after another, keeping its allocations between them.
pub trait Decoder: Send {
    /// Fills all of `output`, whose earlier content does not matter, from all of `input`.
    fn decode(&mut self, input: &[u8], output: &mut [u8]) -> Result<(), DecodeError>;
}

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
