//! The one list of codecs, and what each says about itself.

use std::fmt;
use std::ops::RangeInclusive;

use super::published::{lz77, lz78, lzka, lzp, lzpp, lzss, lzw};
use super::{Decoder, Encoder, Method, lzmix, lzsplit, store};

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

/// The number by which a block names its codec.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct CodecId(pub u8);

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
    /// The largest block that an archive should hand it.
    pub(crate) block_size: fn(&Method) -> usize,
    /// The most memory that one encoder or decoder takes for a block of this length.
    pub(crate) memory: fn(&Method, usize) -> usize,
    pub(crate) encoder: fn(&Method) -> Box<dyn Encoder>,
    pub(crate) decoder: fn() -> Box<dyn Decoder>,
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
