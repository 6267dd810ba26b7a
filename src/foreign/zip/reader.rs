//! Shows the members of a zip to a visitor, in the order of its directory.

use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use jiff::tz::TimeZone;
use zip::read::ZipFileEntry;
use zip::result::ZipError;
use zip::{CompressionMethod, System, ZipArchive, ZipReadOptions};

use super::directory::ZipHeaders;
use super::fields;
use crate::common::checksum::Crc;
use crate::common::error::{Error, FileType, Result, describe};
use crate::common::metadata::Timestamp;
use crate::common::password::Secret;
use crate::foreign::checked_reader::CheckedReader;
use crate::foreign::decompressing::Decompressing;
use crate::foreign::limits::MAX_DICTIONARY;
use crate::foreign::member::{
    Data, Ending, Flaw, Kind, Member, MemberId, MemberVisitor, ReadOutcome,
};
use crate::foreign::peeking::PeekReader;
use crate::foreign::windows;

/// The flag for PKWARE's own encryption, which is neither the traditional one nor WinZip's AES.
const STRONG_ENCRYPTION: u16 = 1 << 6;
const UTF_8: u16 = 1 << 11;

/// Detects a zip that has other data in front, such as a self-extracting program.
pub(crate) fn is_zip(input: impl Read + Seek) -> bool {
    ZipArchive::new(input).is_ok_and(|archive| !archive.is_empty())
}

pub(crate) fn visit<R: Read + Seek + Clone>(
    input: R,
    path: &Path,
    password: &dyn Fn() -> Result<Secret>,
    visitor: &mut dyn MemberVisitor,
) -> Result<ReadOutcome> {
    let damaged = |error| match error {
        ZipError::UnsupportedArchive(what) if what.contains("multi-disk") => {
            Error::NotAnArchive { path: path.into(), found: FileType::PartOfSplitZip }
        }
        error => Error::Damaged {
            path: path.into(),
            what: format!("the zip file is damaged or cut short ({})", in_words(error)),
        },
    };
    let archive = ZipArchive::new(input.clone()).map_err(damaged)?;
    let mut zip = OpenZip {
        archive,
        central: ZipHeaders(input.clone()),
        local: ZipHeaders(input),
        zone: TimeZone::system(),
        path,
        password,
    };
    let ending = zip.examine().map_err(damaged)?;
    let (directory, mut is_encrypted) = (zip.archive.metadata(), false);
    for index in 0..directory.len() {
        let entry = directory.entry(index).map_err(damaged)?;
        is_encrypted |= entry.encrypted();
        if !visitor.is_done() {
            let header = zip.central.central(entry.central_header_start());
            let header = header.map_err(|error| damaged(error.into()))?;
            let member = zip.describe(&entry, &header.fields);
            zip.show(MemberId(index), &entry, &header.name, member, visitor)?;
        }
    }
    Ok(ReadOutcome { ending, is_encrypted })
}

fn in_words(error: ZipError) -> String {
    match error {
        ZipError::Io(error) => describe(&error),
        ZipError::InvalidArchive(what) if what.contains("Could not find EOCD") => {
            "its directory is missing".into()
        }
        ZipError::InvalidArchive(what) => what.into(),
        other => other.to_string(),
    }
}

struct OpenZip<'a, R> {
    archive: ZipArchive<R>,
    /// Two readers, so that each goes through the file in order.
    central: ZipHeaders<R>,
    local: ZipHeaders<R>,
    zone: TimeZone,
    path: &'a Path,
    password: &'a dyn Fn() -> Result<Secret>,
}

impl<R: Read + Seek> OpenZip<'_, R> {
    fn examine(&mut self) -> Result<Ending, ZipError> {
        let invalid = |why: &'static str| Err(ZipError::InvalidArchive(why.into()));
        let (directory, start) = (self.archive.metadata(), self.archive.central_directory_start());
        let (count, end) = self.central.measure(start)?;
        // A truncated zip may happen to end with another zip that was stored in it.
        if self.archive.offset() > 0 && self.central.starts_with_a_member()? {
            return invalid("the directory at its end is that of another zip");
        }
        if count > directory.len() && !self.archive.has_duplicate_names() {
            return invalid("its directory has more members than it says");
        }
        // Members that share their data can unpack to far more than any compression gives.
        let mut places = Vec::with_capacity(directory.len());
        for index in 0..directory.len() {
            let entry = directory.entry(index)?;
            places.push((entry.header_start(), entry.compressed_size().saturating_add(30)));
        }
        places.push((start, 0));
        places.sort_unstable();
        if places.windows(2).any(|pair| pair[0].0.saturating_add(pair[0].1) > pair[1].0) {
            return invalid("its members overlap");
        }
        let (first, length) = (places[0].0, self.central.0.seek(SeekFrom::End(0))?);
        // Any file may happen to hold the 22 bytes that an empty zip consists of.
        if directory.is_empty() && (start > 0 || end.is_none_or(|end| end < length)) {
            return invalid("its directory lists no members, but it holds other bytes");
        }
        Ok(match end {
            Some(end) if end > length => {
                Ending::Broken("the zip file is cut short in its comment".into())
            }
            _ if self.archive.has_duplicate_names() => Ending::Odd(
                "several members have the same name, and only the last of those is read",
            ),
            _ if first > 4 && end != Some(length) => {
                Ending::Odd("it is a zip in the middle of other bytes, which are not read")
            }
            _ => Ending::Marked,
        })
    }

    fn describe(&self, entry: &ZipFileEntry, extra: &[u8]) -> Member {
        let (raw, is_unix) =
            (entry.name_raw(), matches!(entry.system(), System::Unix | System::OsDarwin));
        // As for unzip, the code page is that of names from FAT and HPFS. Many programs use UTF-8 there without saying so.
        let is_code_page = matches!(u8::from(entry.system()), 0 | 6)
            && entry.flags().as_u16() & UTF_8 == 0
            && str::from_utf8(raw).is_err();
        let mut path = entry
            .name()
            .ok()
            .filter(|_| is_code_page)
            .map_or_else(|| raw.to_vec(), |name| name.as_bytes().to_vec());
        if !is_unix && !path.contains(&b'/') {
            path.iter_mut().filter(|byte| **byte == b'\\').for_each(|byte| *byte = b'/');
        }
        let mut member =
            windows::describe(path, entry.external_attributes(), is_unix, entry.size());
        (member.uid, member.gid) = fields::owner(extra).unwrap_or((member.uid, member.gid));
        member.mtime = fields::modified(extra)
            .or_else(|| self.local_time(entry.last_modified()?))
            .unwrap_or_default();
        member
    }

    fn local_time(&self, time: zip::DateTime) -> Option<Timestamp> {
        let [month, day, hour, minute, second] =
            [time.month(), time.day(), time.hour(), time.minute(), time.second()]
                .map(u8::cast_signed);
        let year = time.year().cast_signed();
        let time = jiff::civil::DateTime::new(year, month, day, hour, minute, second, 0).ok()?;
        Some(Timestamp { seconds: self.zone.to_timestamp(time).ok()?.as_second(), nanoseconds: 0 })
    }

    fn show(
        &mut self,
        id: MemberId,
        entry: &ZipFileEntry,
        stored_name: &[u8],
        mut member: Member,
        visitor: &mut dyn MemberVisitor,
    ) -> Result<()> {
        let is_symlink = matches!(member.kind, Kind::Symlink { .. });
        if !is_symlink && !visitor.wants(id, &member.path) {
            return visitor.take(id, &member, &[], Data::None);
        }
        let other_name = match self.local.local(entry.header_start()) {
            Ok(local) => differ(&local.name, stored_name)
                .then(|| Flaw::Damage("its two headers give it different names".into())),
            Err(error) => Some(error.into()),
        };
        let opened = match other_name {
            Some(flaw) => Err(flaw),
            None if member.kind == Kind::Folder || (entry.size() == 0 && entry.crc32() == 0) => {
                Ok((Box::new(io::empty()) as _, None))
            }
            None => self.open(id, entry)?,
        };
        let (mut input, crc) = match opened {
            Ok(opened) => opened,
            Err(flaw) => return visitor.take(id, &member, &[], Data::Lost(flaw)),
        };
        let mut data = CheckedReader::new(&mut input, entry.size(), crc, entry.encrypted());
        let data = match &mut member.kind {
            Kind::Folder => Data::None,
            Kind::Symlink { target } => data.read_target(target),
            _ if entry.size() == 0 => data
                .read(&mut [])
                .map_or_else(|error| Data::Lost(error.into()), |_| Data::Here(&mut data)),
            _ => Data::Here(&mut data),
        };
        visitor.take(id, &member, &[], data)
    }

    /// The member's data, and its CRC if that is yet to be checked.
    fn open(
        &mut self,
        MemberId(index): MemberId,
        entry: &ZipFileEntry,
    ) -> Result<Result<OpenMember<'_>, Flaw>> {
        if entry.flags().as_u16() & STRONG_ENCRYPTION != 0 {
            return Ok(Err(Flaw::Method("of PKWARE's strong encryption".into())));
        }
        let method = entry.compression();
        #[allow(deprecated, reason = "nothing else gives the number")]
        if let CompressionMethod::Unsupported(number) = method {
            return Ok(Err(unsupported_method(number)));
        }
        // The crate has no limit on the dictionary of these two methods, and a low one for zstd. So they are decoded here.
        let has_large_dictionary =
            matches!(method, CompressionMethod::Xz | CompressionMethod::Lzma);
        if (has_large_dictionary || method == CompressionMethod::Zstd) && !entry.encrypted() {
            let raw = self.archive.by_index_raw(index).map_err(flaw_of);
            let decoder = raw.and_then(|raw| match method {
                CompressionMethod::Lzma => open_lzma(raw, entry.size()),
                _ => Ok(Box::new(Decompressing::new(PeekReader::new(raw))) as _),
            });
            return Ok(decoder.map(|decoder| (decoder, Some(Crc(entry.crc32())))));
        }
        if has_large_dictionary && entry.size() > MAX_DICTIONARY.into() {
            return Ok(Err(Flaw::Method("LZMA under encryption, for a file of this size".into())));
        }
        let password = entry.encrypted().then(self.password).transpose()?;
        let options = ZipReadOptions::new().password(password.as_ref().map(|secret| &secret[..]));
        match self.archive.by_index_with_options(index, options) {
            Err(ZipError::InvalidPassword) => Err(Error::WrongPassword { path: self.path.into() }),
            opened => Ok(opened.map(|file| (Box::new(file) as _, None)).map_err(flaw_of)),
        }
    }
}

type OpenMember<'a> = (Box<dyn Read + 'a>, Option<Crc>);

/// Whether a member's two names differ. Some writers vary the slashes or non-ASCII characters, which is
/// allowed.
fn differ(local: &[u8], central: &[u8]) -> bool {
    let parts = |name: &[u8]| {
        Vec::from_iter(name.iter().map(|byte| if *byte == b'\\' { b'/' } else { *byte }))
    };
    (local.is_ascii() || central.is_ascii()) && parts(local) != parts(central)
}

/// The LZMA properties follow four bytes that hold a version and their length.
fn open_lzma<'a>(mut raw: impl Read + 'a, size: u64) -> Result<Box<dyn Read + 'a>, Flaw> {
    let mut head = [0; 9];
    raw.read_exact(&mut head)?;
    let [.., properties, a, b, c, d] = head;
    let dictionary = u64::from(u32::from_le_bytes([a, b, c, d])).min(size.max(4096));
    if dictionary > MAX_DICTIONARY.into() {
        return Err(Flaw::Dictionary(MAX_DICTIONARY));
    }
    Ok(Box::new(lzma_rust2::LzmaReader::new_with_props(
        PeekReader::new(raw),
        size,
        properties,
        dictionary as u32,
        None,
    )?))
}

fn flaw_of(error: ZipError) -> Flaw {
    match error {
        ZipError::Io(error) => error.into(),
        other => Flaw::Damage(in_words(other)),
    }
}

fn unsupported_method(number: u16) -> Flaw {
    let name = match number {
        10 => " (PKWARE's imploding)",
        16 | 18 | 19 => " (of IBM's mainframes)",
        94 => " (MP3)",
        96 => " (JPEG)",
        97 => " (WavPack)",
        _ => "",
    };
    Flaw::Method(format!("{number}{name}"))
}
