//! The one list of codecs, and the ways to choose from it: by id, by name and by level.

use super::method::{Codec, CodecId, MAX_LEVEL, Method, MethodError, join};
use super::published::{lz77, lz78, lzka, lzp, lzpp, lzss, lzw};
use super::{lzmix, lzsplit, store};

const DEFAULT_LEVEL: u8 = 3;

static CODECS: [&Codec; 10] = [
    &store::CODEC,
    &lzsplit::CODEC,
    &lzmix::CODEC,
    &lz77::CODEC,
    &lzss::CODEC,
    &lz78::CODEC,
    &lzw::CODEC,
    &lzp::CODEC,
    &lzpp::CODEC,
    &lzka::CODEC,
];

impl Codec {
    /// Every codec, in the order of their ids.
    pub fn all() -> impl Iterator<Item = &'static Codec> {
        CODECS.iter().copied()
    }

    /// The codec with this id, if this release knows it.
    pub fn by_id(id: CodecId) -> Option<&'static Codec> {
        Self::all().find(|codec| codec.id == id)
    }

    /// The codec with this name, if there is one.
    pub fn by_name(name: &str) -> Option<&'static Codec> {
        Self::all().find(|codec| codec.name == name)
    }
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
}

impl Default for Method {
    fn default() -> Self {
        Self::new(&lzsplit::CODEC, DEFAULT_LEVEL)
    }
}
