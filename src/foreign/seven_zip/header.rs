//! Reads the header of a 7z, which is its list of members.
//!
//! The crate allocates for all that a header declares, and a header that is compressed can declare a lot in few bytes.
//! So the header is first measured as it is unpacked, which takes no memory, and only then left to the crate.

use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::path::Path;

use sevenz_rust2::{Archive, BlockDecoder, Password};

use super::SIGNATURE;
use super::error::{HeaderError, WRONG_CRC};
use super::measure::{HeaderScan, id};
use crate::common::checksum::Crc;
use crate::common::error::{Context, Error, Result};
use crate::foreign::limits::{DECODER_KIBIBYTES, ListLimit};
use crate::foreign::member::Flaw;

/// The first bytes of the file, which say where the header is.
const START_LENGTH: usize = 32;
/// What says how a header is packed takes about a hundred bytes.
const LONGEST_PACKING: usize = 4096;

/// The list of members, and whether that is encrypted.
pub(super) fn read(
    input: &mut (impl Read + Seek),
    path: &Path,
    password: &dyn Fn() -> Result<Password>,
) -> Result<(Archive, bool)> {
    let (result, is_encrypted) = match read_with(input, &Password::empty()) {
        Err(HeaderError::NeedsPassword) => (read_with(input, &password()?), true),
        result => (result, false),
    };
    let refusal = match result {
        Ok(archive) => return Ok((archive, is_encrypted)),
        Err(HeaderError::Flawed(Flaw::Damage(why))) if !is_encrypted => {
            let what = format!("the 7z file is damaged or cut short ({why})");
            return Err(Error::Damaged { path: path.into(), what });
        }
        Err(HeaderError::NeedsPassword | HeaderError::Flawed(Flaw::Damage(_))) => {
            return Err(Error::WrongPassword { path: path.into() });
        }
        Err(HeaderError::Flawed(flaw)) => io::Error::other(flaw),
        Err(HeaderError::TooLarge(limit)) => io::Error::other(limit),
    };
    Err(refusal).context("read", path)
}

fn read_with(input: &mut (impl Read + Seek), password: &Password) -> Result<Archive, HeaderError> {
    let length = input.seek(SeekFrom::End(0))?;
    let limit = ListLimit::for_archive_of(length);
    let stored = stored_header(input, length)?;
    let header_length = match &stored[..] {
        // One without members has no header at all, which the crate takes for damage.
        [] if length == START_LENGTH as u64 => return Ok(Archive::default()),
        [id::PACKED_HEADER, packing @ ..] => measure_packed(packing, input, password, limit)?,
        plain => HeaderScan::new(&mut &*plain, plain.len() as u64, limit).measure()?,
    };
    drop(stored);
    let kibibytes = header_length.div_ceil(1024).max(DECODER_KIBIBYTES.into());
    Ok(Archive::read_with_memory_limit(input, password, kibibytes as usize)?)
}

fn stored_header(input: &mut (impl Read + Seek), length: u64) -> Result<Vec<u8>, HeaderError> {
    let mut start = [0; START_LENGTH];
    input.rewind()?;
    input.read_exact(&mut start)?;
    let number = |bytes: &[u8]| bytes.iter().rfold(0, |sum, byte| sum << 8 | u64::from(*byte));
    let check = |bytes: &[u8], stated: &[u8]| match Crc::of(bytes).0.to_le_bytes() == stated {
        true => Ok(()),
        false => Err(HeaderError::damage(WRONG_CRC)),
    };
    check(&start[12..], &start[8..12])?;
    let offset = number(&start[12..20]).saturating_add(START_LENGTH as u64);
    let size = number(&start[20..28]);
    if offset.saturating_add(size) > length {
        return Err(HeaderError::damage("its list of members is missing"));
    }
    let mut header = Vec::new();
    input.seek(SeekFrom::Start(offset))?;
    input.take(size).read_to_end(&mut header)?;
    check(&header, &start[28..]).map(|()| header)
}

/// A header is packed as the content of a member is. So the crate unpacks it when given a list with that one member.
fn measure_packed(
    packing: &[u8],
    input: &mut (impl Read + Seek),
    password: &Password,
    limit: ListLimit,
) -> Result<u64, HeaderError> {
    if packing.len() > LONGEST_PACKING {
        return Err(HeaderError::damage("its list of members is not packed as one block"));
    }
    let blocks = HeaderScan::new(&mut &*packing, packing.len() as u64, limit).length_of_blocks()?;
    let one_member = [id::CONTENTS, id::END, id::END, id::MEMBERS, 1, id::END, id::END];
    let list = [&[id::HEADER, id::DATA], &packing[..blocks], &one_member].concat();
    let archive = Archive::read(&mut Cursor::new(file_with_header(&list)), password)?;
    let mut measured = Err(HeaderError::damage("its list of members is missing"));
    BlockDecoder::new_with_memory_limit(
        1,
        DECODER_KIBIBYTES as usize,
        0,
        &archive,
        password,
        input,
    )
    .for_each_entries(&mut |member, header| {
        measured = HeaderScan::new(header, member.size, limit).measure();
        Ok(false)
    })?;
    measured
}

fn file_with_header(header: &[u8]) -> Vec<u8> {
    let crc = |bytes: &[u8]| Crc::of(bytes).0.to_le_bytes();
    let place = [&[0; 8][..], &(header.len() as u64).to_le_bytes(), &crc(header)].concat();
    [SIGNATURE, &[0, 4], &crc(&place), &place, header].concat()
}
