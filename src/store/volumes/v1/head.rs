//! The text of a head or a seal.

use crate::common::checksum::Crc;
use crate::store::volumes::names::GenerationId;

/// The content of a head file, which describes a complete generation.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::store::volumes) struct Head {
    pub(super) generation: GenerationId,
    pub(in crate::store::volumes) volume_size: u64,
    /// The generation's length when the head was written. Appending makes it longer.
    pub(super) length: u64,
}

impl Head {
    pub(super) const LENGTH: u64 = 126;

    fn encode(&self) -> Vec<u8> {
        let Self { generation, volume_size, length } = self;
        let text = format!(
            "lzar volumes 1\ngeneration {generation}\nvolume-size {volume_size:020}\nlength {length:020}\n"
        );
        format!("{text}crc {}\n", Crc::of(text.as_bytes())).into_bytes()
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let mut values =
            str::from_utf8(bytes).ok()?.lines().skip(1).map(|line| Some(line.split_once(' ')?.1));
        let head = Self {
            generation: GenerationId::parse(values.next()??)?,
            volume_size: values.next()??.parse().ok()?,
            length: values.next()??.parse().ok().filter(|length| *length < 10u64.pow(16))?,
        };
        (head.encode() == bytes).then_some(head)
    }
}
