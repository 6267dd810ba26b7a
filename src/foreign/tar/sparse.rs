//! The maps of sparse files, in GNU tar's four forms.
//!
//! | Form | Where the offsets and lengths are |
//! |---|---|
//! | old GNU | In the header, and in extra blocks between it and the data |
//! | pax 0.0 | In a pair of records for each region |
//! | pax 0.1 | In one record, separated by commas |
//! | pax 1.0 | At the start of the data, after their count, one a line |

use std::io::Read;

use tar::{GnuExtSparseHeader, GnuHeader, GnuSparseHeader};

use super::error::{TarError, TarFault};
use super::input::TarInput;
use super::pax::decimal;
use super::{BLOCK, header, padding};
use crate::foreign::member::{Kind, Region};

/// Keeps a map within 256 MiB. It takes a file of over 128 GiB to have this many 4 KiB holes.
const MAX_REGIONS: u64 = 1 << 24;

const TOO_MANY_REGIONS: TarFault =
    TarFault::Limit { what: "the number of holes", limit: MAX_REGIONS };

/// A map under construction, from offsets and lengths in turn.
#[derive(Default)]
struct Map {
    regions: Vec<Region>,
    offset: Option<u64>,
    count: u64,
}

impl Map {
    fn push(&mut self, number: u64) -> Result<(), TarFault> {
        let Some(offset) = self.offset.take() else {
            self.offset = Some(number);
            return Ok(());
        };
        self.count += 1;
        if self.count > MAX_REGIONS {
            return Err(TOO_MANY_REGIONS);
        }
        let end = self.regions.last().map_or(0, |last| last.end());
        if number > 0 {
            if offset < end || offset.checked_add(number).is_none() {
                return Err(TarFault::SparseMap);
            }
            self.regions.push(Region { offset, length: number });
        }
        Ok(())
    }

    fn push_fields(&mut self, fields: &[GnuSparseHeader]) -> Result<(), TarFault> {
        for field in fields.iter().take_while(|field| field.numbytes[0] != 0) {
            self.push(header::number(&field.offset, "offset of a region")?)?;
            self.push(header::number(&field.numbytes, "length of a region")?)?;
        }
        Ok(())
    }

    fn into_file(self, size: u64, data_length: u64) -> Result<Kind, TarFault> {
        let Self { regions, offset, .. } = self;
        let fits = offset.is_none()
            && regions.last().is_none_or(|last| last.end() <= size)
            && regions.iter().map(|region| region.length).sum::<u64>() == data_length;
        fits.then_some(Kind::File { size, regions }).ok_or(TarFault::SparseMap)
    }
}

/// The `GNU.sparse.*` records of a member.
#[derive(Default)]
pub(super) struct SparseRecords {
    /// The real name. The header has a different one, for tar programs that would extract the packed
    /// form.
    pub(super) name: Option<Vec<u8>>,
    size: Option<u64>,
    version: (u64, u64),
    map: Map,
}

impl SparseRecords {
    pub(super) fn add(&mut self, key: &[u8], value: &[u8]) -> Result<(), TarFault> {
        let number = |text| decimal(text).ok_or(TarFault::SparseMap);
        match key {
            b"name" => self.name = Some(value.to_vec()),
            b"size" | b"realsize" => self.size = Some(number(value)?),
            b"major" => self.version.0 = number(value)?,
            b"minor" => self.version.1 = number(value)?,
            b"offset" | b"numbytes" if (key == b"offset") == self.map.offset.is_some() => {
                return Err(TarFault::SparseMap);
            }
            b"offset" | b"numbytes" => self.map.push(number(value)?)?,
            b"map" if !value.is_empty() => {
                for text in value.split(|&byte| byte == b',') {
                    self.map.push(number(text)?)?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    /// Describes a file that has `unread` bytes in the stream, and reads its map if that is there.
    pub(super) fn into_file(
        self,
        input: &mut TarInput<impl Read>,
        unread: &mut u64,
    ) -> Result<Kind, TarError> {
        let file = match (self.version, self.size) {
            ((0, 0), None) if self.map.count == 0 => Ok(Kind::dense_file(*unread)),
            (_, None) => Err(TarFault::SparseMap),
            ((0, 0 | 1), Some(size)) => self.map.into_file(size, *unread),
            ((1, 0), Some(size)) => read_lines(input, unread)?.into_file(size, *unread),
            _ => Err(TarFault::SparseVersion),
        };
        file.map_err(|fault| input.invalid(fault))
    }
}

fn read_lines(input: &mut TarInput<impl Read>, unread: &mut u64) -> Result<Map, TarError> {
    const MAX_DIGITS: usize = 20;
    let mut map = Map::default();
    let mut count = None;
    let mut line = Vec::new();
    loop {
        *unread =
            unread.checked_sub(BLOCK as u64).ok_or_else(|| input.invalid(TarFault::SparseMap))?;
        for byte in input.read_block()? {
            if byte != b'\n' && line.len() < MAX_DIGITS {
                line.push(byte);
                continue;
            }
            let step = match (decimal(&line).filter(|_| byte == b'\n'), count) {
                (None, _) => Err(TarFault::SparseMap),
                (Some(number), None) if number > MAX_REGIONS => Err(TOO_MANY_REGIONS),
                (Some(number), None) => {
                    count = Some(number);
                    Ok(())
                }
                (Some(number), Some(_)) => map.push(number),
            };
            step.map_err(|fault| input.invalid(fault))?;
            if count == Some(map.count) {
                return Ok(map);
            }
            line.clear();
        }
    }
}

/// Describes an old GNU sparse file, reading the blocks that continue the map in its header.
pub(super) fn read_old_file(
    input: &mut TarInput<impl Read>,
    header: &GnuHeader,
    data_length: u64,
) -> Result<Kind, TarError> {
    let mut map = Map::default();
    map.push_fields(&header.sparse).map_err(|fault| input.invalid(fault))?;
    let mut continues = header.isextended != [0];
    while continues {
        let mut extension = GnuExtSparseHeader::new();
        input.read_exact(extension.as_mut_bytes())?;
        map.push_fields(&extension.sparse).map_err(|fault| input.invalid(fault))?;
        continues = extension.isextended != [0];
    }
    header::number(&header.realsize, "size")
        .and_then(|size| map.into_file(size, data_length))
        .map_err(|fault| input.invalid(fault))
}

/// Widens `regions` to whole blocks. GNU tar expects each region to start a block of the stream,
/// bsdtar expects no gap between them, and only whole blocks satisfy both.
pub(super) fn aligned(regions: &[Region], size: u64) -> Result<Vec<Region>, TarFault> {
    let mut widened: Vec<Region> = Vec::new();
    let mut previous_end = 0;
    for region in regions {
        if region.offset < previous_end || region.length == 0 || region.end() > size {
            return Err(TarFault::SparseMap);
        }
        previous_end = region.end();
        let offset = region.offset - region.offset % BLOCK as u64;
        let end = region.end().saturating_add(padding(region.end())).min(size);
        match widened.last_mut() {
            Some(last) if last.end() >= offset => last.length = end - last.offset,
            _ => widened.push(Region { offset, length: end - offset }),
        }
    }
    Ok(widened)
}

/// The map in form 1.0, padded to whole blocks.
pub(super) fn to_lines(regions: &[Region], size: u64) -> Vec<u8> {
    // GNU tar takes the size of the file from the end of the last region.
    let ends_in_hole = regions.last().is_none_or(|last| last.end() < size);
    let end_marker = ends_in_hole.then_some(Region { offset: size, length: 0 });
    let mut lines = format!("{}\n", regions.len() + usize::from(ends_in_hole)).into_bytes();
    for Region { offset, length } in regions.iter().chain(&end_marker) {
        lines.extend(format!("{offset}\n{length}\n").bytes());
    }
    lines.resize(lines.len().next_multiple_of(BLOCK), 0);
    lines
}
