//! The header.

use super::frame::Head;
use super::scalars::{Scalars, crc};
use crate::refusal::{Refusal, Result, must};

pub const LENGTH: u64 = 24;
const MAGIC: [u8; 8] = [0x89, 0x4C, 0x5A, 0x41, 0x0D, 0x0A, 0x1A, 0x0A];

pub struct Header {
    pub encrypted: bool,
}

pub fn read(file: &[u8]) -> Result<Header> {
    let starts_like_one =
        !file.is_empty() && file.iter().zip(MAGIC).all(|(&byte, magic)| byte == magic);
    if !starts_like_one
        && !(LENGTH..file.len() as u64).any(|offset| Head::read(file, offset).is_ok())
    {
        return Err(Refusal::NotAnArchive);
    }
    let mut fields = Scalars(file);
    must(fields.take(8)? == MAGIC, "the header starts with the magic")?;
    let (version, required, _optional) = (fields.u32()?, fields.u32()?, fields.u32()?);
    must(fields.u32()? == crc(&file[..20]), "the header has its CRC")?;
    if version > 1 || required > 1 {
        return Err(Refusal::NewerFormat);
    }
    must(version == 1, "the version is not 0")?;
    Ok(Header { encrypted: required == 1 })
}
