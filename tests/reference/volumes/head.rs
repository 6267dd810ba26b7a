//! The head of a generation.

use super::is_generation;
use crate::container::scalars::crc;
use crate::refusal::{Refusal, Result, must};

pub const FORM: &str = "a head has exactly its form";

#[derive(Default)]
pub struct Head<'a> {
    pub volume_size: u64,
    pub volumes: u64,
    pub replaces: Option<&'a str>,
    pub upgrades: u64,
    /// Only in format 1.
    pub length: u64,
}

impl Head<'_> {
    /// What stands for a head with any other text.
    pub fn silent() -> Self {
        Self { volume_size: u64::MAX, ..Self::default() }
    }
}

pub fn read<'a>(name: &str, text: &'a [u8]) -> Result<Head<'a>> {
    let keys = ["lzar volumes", "generation", "volume-size", "volumes", "replaces", "upgrades"];
    let [version, generation, volume_size, volumes, replaces, upgrades] = values(text, keys)?;
    must(version == "2" && generation == name, FORM)?;
    must(replaces == "none" || is_generation(replaces), FORM)?;
    let number = |text: &str| {
        text.parse().ok().filter(|it: &u64| it.to_string() == text).ok_or(Refusal::Damage(FORM))
    };
    Ok(Head {
        volume_size: number(volume_size)?,
        volumes: number(volumes)?,
        replaces: Some(replaces).filter(|name| *name != "none"),
        upgrades: number(upgrades)?,
        length: 0,
    })
}

/// The values of the lines with these keys, which the line with the CRC must follow.
pub fn values<'a, const N: usize>(text: &'a [u8], keys: [&str; N]) -> Result<[&'a str; N]> {
    let text = str::from_utf8(text).or(Err(Refusal::Damage(FORM)))?;
    let (mut values, mut rest) = ([""; N], text);
    for (value, key) in values.iter_mut().zip(keys) {
        let line = rest.strip_prefix(key).and_then(|line| line.strip_prefix(' ')?.split_once('\n'));
        (*value, rest) = line.ok_or(Refusal::Damage(FORM))?;
    }
    let lines = &text.as_bytes()[..text.len() - rest.len()];
    must(rest == format!("crc {:08x}\n", crc(lines)), "a head has its CRC")?;
    Ok(values)
}
