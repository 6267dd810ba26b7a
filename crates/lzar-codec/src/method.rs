//! What a codec says about itself, and a method: a codec with its level and options chosen.
//!
//! The two types share a file because each is defined by the other. A method names its codec, and
//! a codec makes its encoder from a method. Which codecs exist is known only to `registry`.

use std::fmt;
use std::ops::RangeInclusive;

use super::coder::{Decoder, Encoder};

pub(super) const MAX_LEVEL: u8 = 9;

/// The number by which a block names its codec.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct CodecId(pub u8);

impl CodecId {
    /// Of data that is not compressed.
    pub const STORE: Self = Self(0);
}

/// A compression algorithm with its bitstream.
pub struct Codec {
    pub(crate) id: CodecId,
    pub(crate) name: &'static str,
    pub(crate) summary: &'static str,
    /// The levels that make a difference to it; others are clamped to these.
    pub(crate) levels: RangeInclusive<u8>,
    pub(crate) parameters: &'static [Parameter],
    /// Whether blocks are searched for a filter that suits them.
    pub(crate) filtered: bool,
    /// Whether decoding takes so long that a block is not worth decoding in search of a delta.
    #[doc(hidden)]
    pub decodes_slowly: bool,
    /// The largest block that an archive should hand it.
    pub(crate) block_size: fn(&Method) -> usize,
    /// The most memory that one encoder or decoder takes for a block of this length.
    pub(crate) memory: fn(&Method, usize) -> usize,
    pub(crate) encoder: fn(&Method) -> Box<dyn Encoder>,
    #[doc(hidden)]
    pub decoder: fn() -> Box<dyn Decoder>,
}

/// A numeric option of a codec, as in `lzss:window=4096`.
#[derive(Debug)]
#[non_exhaustive]
pub struct Parameter {
    /// The key before the `=`.
    pub name: &'static str,
    /// What it controls, in one line.
    pub summary: &'static str,
    /// The values allowed.
    pub range: RangeInclusive<u32>,
    /// The value when none is given.
    pub default: u32,
}

impl Codec {
    /// Its id in an archive.
    pub fn id(&self) -> CodecId {
        self.id
    }

    /// Its name on the command line.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// What it is, in one line.
    pub fn summary(&self) -> &'static str {
        self.summary
    }

    /// The levels that it tells apart.
    pub fn levels(&self) -> RangeInclusive<u8> {
        self.levels.clone()
    }

    /// Its options.
    pub fn parameters(&self) -> &'static [Parameter] {
        self.parameters
    }
}

impl fmt::Debug for Codec {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name)
    }
}

/// How to compress: a codec, a level and a value for each of the codec's options.
#[derive(Debug, Clone)]
pub struct Method {
    codec: &'static Codec,
    level: u8,
    values: Vec<u32>,
}

/// Why a level or a codec description was refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum MethodError {
    #[error("there is no level {0}; the levels are 0 to {MAX_LEVEL}")]
    Level(u8),
    #[error("there is no codec {name:?}; the codecs are {valid}")]
    UnknownCodec { name: String, valid: String },
    #[error("{codec} has no option {name:?}; its options are: {valid}")]
    UnknownOption { codec: &'static str, name: String, valid: String },
    #[error("option {name} takes a number from {min} to {max}, not {value:?}")]
    Value { name: &'static str, value: String, min: u32, max: u32 },
}

impl Method {
    /// A codec with its default options, at the nearest level that it has.
    pub fn new(codec: &'static Codec, level: u8) -> Self {
        Self {
            codec,
            level: level.clamp(*codec.levels.start(), *codec.levels.end()),
            values: codec.parameters.iter().map(|option| option.default).collect(),
        }
    }

    /// Sets the codec's option `name` from text, as `name=value` does in [`Method::parse`]. The
    /// value is a decimal number, which may end in `k` or `m`, for 2^10 or 2^20.
    ///
    /// # Errors
    ///
    /// [`MethodError::UnknownOption`] if the codec has no such option, and [`MethodError::Value`]
    /// if `value` is not a number in the option's range. The method is then unchanged.
    pub fn set(&mut self, name: &str, value: &str) -> Result<(), MethodError> {
        let parameters = self.codec.parameters;
        let index = parameters.iter().position(|option| option.name == name).ok_or_else(|| {
            MethodError::UnknownOption {
                codec: self.codec.name,
                name: name.to_owned(),
                valid: join(parameters.iter().map(|option| option.name)),
            }
        })?;
        let Parameter { name, range, .. } = &parameters[index];
        self.values[index] = parse_number(value)
            .filter(|number| range.contains(number))
            .ok_or_else(|| MethodError::Value {
                name,
                value: value.to_owned(),
                min: *range.start(),
                max: *range.end(),
            })?;
        Ok(())
    }

    /// The codec.
    pub fn codec(&self) -> &'static Codec {
        self.codec
    }

    /// The level, within the codec's own range.
    pub fn level(&self) -> u8 {
        self.level
    }

    /// The value that this method has for one of [`Codec::parameters`].
    ///
    /// Options are told apart by name. If the codec has none of that name, the result is the
    /// default of `parameter`.
    pub fn value(&self, parameter: &Parameter) -> u32 {
        let index = self.codec.parameters.iter().position(|own| own.name == parameter.name);
        index.map_or(parameter.default, |index| self.values[index])
    }

    /// The size in bytes, before compression, of the largest block that an archive should hand to
    /// the codec. Blocks are compressed independently, so no match reaches further back than this.
    ///
    /// It depends on the codec, the level and the options, and may change between releases. It is
    /// no limit for [`compress`](super::compress), which takes up to
    /// [`MAX_LENGTH`](super::MAX_LENGTH) bytes.
    pub fn block_size(&self) -> usize {
        (self.codec.block_size)(self)
    }

    #[doc(hidden)]
    pub fn encoder(&self) -> Box<dyn Encoder> {
        (self.codec.encoder)(self)
    }

    /// The most memory, in bytes, that one encoder or decoder takes for a block of this length.
    pub fn memory(&self, block_length: usize) -> usize {
        (self.codec.memory)(self, block_length)
    }
}

/// Writes what [`Method::parse`] reads, leaving out options that have their default.
impl fmt::Display for Method {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.codec.name)?;
        let options = self.codec.parameters.iter().zip(&self.values);
        for (index, (option, value)) in options.filter(|(o, v)| o.default != **v).enumerate() {
            let separator = if index == 0 { ':' } else { ',' };
            write!(formatter, "{separator}{}={value}", option.name)?;
        }
        Ok(())
    }
}

fn parse_number(text: &str) -> Option<u32> {
    let (digits, unit) = match text.as_bytes().last()? {
        b'k' | b'K' => (&text[..text.len() - 1], 1 << 10),
        b'm' | b'M' => (&text[..text.len() - 1], 1 << 20),
        _ => (text, 1),
    };
    digits.parse::<u32>().ok()?.checked_mul(unit)
}

/// Lists the valid names for an error message.
pub(super) fn join<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let list = names.collect::<Vec<_>>().join(", ");
    if list.is_empty() { "none".to_owned() } else { list }
}
