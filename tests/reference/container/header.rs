//! The header.

use super::frame::Head;
use super::scalars::{Scalars, crc};
use super::table::Footer;
use crate::refusal::{Refusal, Result, damage, must};

pub const LENGTH: u64 = 24;
const MAGIC: [u8; 8] = [0x89, 0x4C, 0x5A, 0x41, 0x0D, 0x0A, 0x1A, 0x0A];

#[derive(Clone, Copy, PartialEq)]
pub enum Format {
    One,
    Two,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Header {
    pub format: Format,
    pub encrypted: bool,
    /// In format 1, the optional features.
    pub archive_id: u32,
}

pub fn read(file: &[u8]) -> Result<Header> {
    let starts_like_one =
        !file.is_empty() && file.iter().zip(MAGIC).all(|(&byte, magic)| byte == magic);
    let has_head_or_footer = |offset: usize| {
        Head::read(file, offset as u64).is_ok() || Footer::that_ends(&file[..=offset]).is_ok()
    };
    if !starts_like_one && !(0..file.len()).any(has_head_or_footer) {
        return Err(Refusal::NotAnArchive);
    }
    let mut fields = Scalars(file);
    must(fields.take(8)? == MAGIC, "the header starts with the magic")?;
    let (version, required, archive_id) = (fields.u32()?, fields.u32()?, fields.u32()?);
    must(fields.u32()? == crc(&file[..20]), "the header has its CRC")?;
    let format = match (version, required) {
        (3.., _) | (_, 2..) => return Err(Refusal::NewerFormat),
        (0, _) => return damage("the version is not 0"),
        (1, _) => Format::One,
        (2, _) => Format::Two,
    };
    Ok(Header { format, encrypted: required == 1, archive_id })
}
