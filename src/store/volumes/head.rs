//! The text of a head, which describes a generation.

use super::names::GenerationId;
use crate::common::checksum::Crc;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Head {
    pub(super) generation: GenerationId,
    pub(super) volume_size: u64,
    /// How many its creator wrote before the head.
    pub(super) volumes: u64,
    pub(super) replaces: Option<GenerationId>,
    /// The length of the one that it replaces, if that is of format 1 and this has all its snapshots. Otherwise 0.
    pub(super) upgrades: u64,
}

impl Head {
    /// No head is longer.
    pub(super) const LONGEST: u64 = 256;

    pub(super) fn encode(&self) -> Vec<u8> {
        let Self { generation, volume_size, volumes, replaces, upgrades } = self;
        let replaces = replaces.map_or("none".into(), |old| old.to_string());
        let text = format!(
            "lzar volumes 2\ngeneration {generation}\nvolume-size {volume_size}\nvolumes {volumes}\nreplaces {replaces}\nupgrades {upgrades}\n"
        );
        format!("{text}crc {}\n", Crc::of(text.as_bytes())).into_bytes()
    }

    pub(super) fn decode(bytes: &[u8]) -> Option<Self> {
        let mut values =
            str::from_utf8(bytes).ok()?.lines().skip(1).map(|line| Some(line.split_once(' ')?.1));
        let head = Self {
            generation: GenerationId::parse(values.next()??)?,
            volume_size: values.next()??.parse().ok()?,
            volumes: values.next()??.parse().ok()?,
            replaces: GenerationId::parse(values.next()??),
            upgrades: values.next()??.parse().ok()?,
        };
        (head.encode() == bytes).then_some(head)
    }
}
