//! A codec together with its level and options, and the `NAME:key=value,...` syntax for it.

use std::fmt;

use super::{Codec, Encoder, Parameter, lzmix, lzsplit, store};

const DEFAULT_LEVEL: u8 = 3;
const MAX_LEVEL: u8 = 9;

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
    /// The codec that a level stands for: `store` at 0, `lzsplit` at 1 to 8 and `lzmix` at 9.
    pub fn from_level(level: u8) -> Result<Self, MethodError> {
        match level {
            0 => Ok(Self::new(&store::CODEC, level)),
            1..MAX_LEVEL => Ok(Self::new(&lzsplit::CODEC, level)),
            MAX_LEVEL => Ok(Self::new(&lzmix::CODEC, level)),
            _ => Err(MethodError::Level(level)),
        }
    }

    /// A codec with its default options, at the nearest level that it has.
    pub fn new(codec: &'static Codec, level: u8) -> Self {
        Self {
            codec,
            level: level.clamp(*codec.levels.start(), *codec.levels.end()),
            values: codec.parameters.iter().map(|option| option.default).collect(),
        }
    }

    /// Reads `NAME[:key=value,...]`. A value may end in `k` or `m`, for 2^10 or 2^20.
    pub fn parse(text: &str, level: u8) -> Result<Self, MethodError> {
        if level > MAX_LEVEL {
            return Err(MethodError::Level(level));
        }
        let (name, options) = text.split_once(':').unwrap_or((text, ""));
        let codec = Codec::by_name(name).ok_or_else(|| MethodError::UnknownCodec {
            name: name.to_owned(),
            valid: join(Codec::all().map(Codec::name)),
        })?;
        let mut method = Self::new(codec, level);
        for option in options.split(',').filter(|option| !option.is_empty()) {
            let (key, value) = option.split_once('=').unwrap_or((option, ""));
            method.set(key.trim(), value.trim())?;
        }
        Ok(method)
    }

    pub(crate) fn set(&mut self, name: &str, value: &str) -> Result<(), MethodError> {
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

    /// The value of one of the codec's options; for any other option, its default.
    pub(crate) fn value(&self, parameter: &Parameter) -> u32 {
        let index = self.codec.parameters.iter().position(|own| own.name == parameter.name);
        index.map_or(parameter.default, |index| self.values[index])
    }

    pub(crate) fn encoder(&self) -> Box<dyn Encoder> {
        (self.codec.encoder)(self)
    }

    pub(crate) fn block_size(&self) -> usize {
        (self.codec.block_size)(self)
    }

    pub(crate) fn memory(&self, block_length: usize) -> usize {
        (self.codec.memory)(self, block_length)
    }
}

impl Default for Method {
    fn default() -> Self {
        Self::new(&lzsplit::CODEC, DEFAULT_LEVEL)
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

fn join<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let list = names.collect::<Vec<_>>().join(", ");
    if list.is_empty() { "none".to_owned() } else { list }
}
