//! Writes a zip in one pass, with Deflate, and with Unix modes, owners and symlinks.

use std::collections::VecDeque;
use std::io::{self, BufWriter, Read, Write};

use jiff::tz::TimeZone;
use zip::write::{FullFileOptions, StreamWriter};
use zip::{CompressionMethod, System, ZipWriter};

use super::fields;
use crate::foreign::member::{Kind, Member, MemberSink, Region};
use crate::foreign::windows::{FILE_TYPE, FOLDER_ATTRIBUTE, FOLDER_TYPE, SYMLINK_TYPE};

/// Deflate can make a file a little longer, and the headers must allow for that beforehand.
const NEEDS_ZIP_64: u64 = 4_000_000_000;

pub(crate) struct ZipSink<'a> {
    writer: ZipWriter<StreamWriter<BufWriter<&'a mut dyn Write>>>,
    zone: TimeZone,
    /// The current file's size, how much of it has been written, and its regions that are still to come.
    size: u64,
    position: u64,
    regions: VecDeque<Region>,
}

impl<'a> ZipSink<'a> {
    pub(crate) fn new(output: &'a mut dyn Write) -> Self {
        let writer = ZipWriter::new_stream(BufWriter::with_capacity(256 << 10, output));
        Self { writer, zone: TimeZone::system(), size: 0, position: 0, regions: VecDeque::new() }
    }

    /// Writes zeros up to `end`, since a zip cannot store holes.
    fn fill_up_to(&mut self, end: u64) -> io::Result<()> {
        let length = end.saturating_sub(self.position);
        self.position += io::copy(&mut io::repeat(0).take(length), &mut self.writer)?;
        Ok(())
    }

    /// The old field has local time, from 1980 to 2107.
    fn local_time(&self, member: &Member) -> Option<zip::DateTime> {
        let time = self.zone.to_datetime(jiff::Timestamp::from_second(member.mtime.seconds).ok()?);
        let [month, day, hour, minute, second] =
            [time.month(), time.day(), time.hour(), time.minute(), time.second()]
                .map(i8::cast_unsigned);
        let year = time.year().try_into().ok()?;
        zip::DateTime::from_date_and_time(year, month, day, hour, minute, second).ok()
    }
}

impl MemberSink for ZipSink<'_> {
    fn has_hard_links(&self) -> bool {
        false
    }

    fn refusal(&self, member: &Member) -> Option<&'static str> {
        match member.kind {
            Kind::Folder if str::from_utf8(&member.path).is_err() => Some(
                "a folder whose name is not UTF-8 gets no entry of its own in a zip, though its files do",
            ),
            Kind::File { .. } | Kind::Folder | Kind::Symlink { .. } => {
                (member.path.len() >= u16::MAX.into()).then_some("a zip cannot hold so long a name")
            }
            _ => Some("a zip cannot hold FIFOs and devices"),
        }
    }

    fn has_attributes(&self) -> bool {
        false
    }

    fn start_member(&mut self, member: &Member) -> io::Result<()> {
        self.fill_up_to(self.size)?;
        (self.size, self.position) = (0, 0);
        let mut name = member.path.strip_prefix(b"./").unwrap_or(&member.path).to_vec();
        let (unix_type, attribute, method) = match &member.kind {
            Kind::Folder if name == b"." => return Ok(()),
            Kind::Folder => {
                name.push(b'/');
                (FOLDER_TYPE, FOLDER_ATTRIBUTE, CompressionMethod::Stored)
            }
            Kind::File { size, regions } => {
                (self.size, self.regions) = (*size, regions.iter().copied().collect());
                (FILE_TYPE, 0, CompressionMethod::Deflated)
            }
            _ => (SYMLINK_TYPE, 0, CompressionMethod::Stored),
        };
        let mut options = FullFileOptions::default()
            .system(System::Unix)
            .compression_method(method)
            .large_file(self.size >= NEEDS_ZIP_64)
            .last_modified_time(self.local_time(member).unwrap_or_default())
            .external_attributes((unix_type | member.mode) << 16 | attribute)
            .name(&name);
        for (id, field) in fields::of(member) {
            options.add_extra_field(id, field, false)?;
        }
        if member.kind == Kind::Folder {
            return Ok(self.writer.add_directory(String::from_utf8_lossy(&name), options)?);
        }
        self.writer.start_file_with_options(options)?;
        match &member.kind {
            Kind::Symlink { target } => self.writer.write_all(target),
            _ => Ok(()),
        }
    }

    fn write_data(&mut self, mut data: &[u8]) -> io::Result<()> {
        while !data.is_empty() {
            let region = *self
                .regions
                .front()
                .ok_or_else(|| io::Error::other("a file has more data than its size"))?;
            self.fill_up_to(region.offset)?;
            let (piece, rest) =
                data.split_at((region.end() - self.position).min(data.len() as u64) as usize);
            self.writer.write_all(piece)?;
            (self.position, data) = (self.position + piece.len() as u64, rest);
            if self.position == region.end() {
                self.regions.pop_front();
            }
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.fill_up_to(self.size)?;
        self.writer.finish()?.flush()
    }
}
