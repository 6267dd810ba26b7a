//! `export`: a snapshot as a tar, compressed or not, or as a zip.

use std::io::{self, Write};
use std::path::Path;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::archive::frames::fault::Fault;
use crate::archive::read::files::{FileReader, Piece};
use crate::common::error::{Context, Refusal, Result};
use crate::common::metadata::{Device, LinkGroup};
use crate::common::monitor::Reporter;
use crate::common::name::Escaped;
use crate::common::report::{ProblemKind, Report};
use crate::foreign::compressing::{Compressing, XZ_MEMORY};
use crate::foreign::compression::Compression;
use crate::foreign::member::{Kind, Member, MemberSink, Region};
use crate::foreign::tar::TarWriter;
use crate::foreign::zip::ZipSink;
use crate::format::entry::{Content, Entry, Extent, FileContent};
use crate::ops::destination::naming;
use crate::ops::destination::privacy::Privacy;
use crate::ops::inspect::context::ReadContext;
use crate::ops::options::Settings;
use crate::platform::bytes_of;
use crate::store::{self, Audience, Sink};

/// A member's header cannot be taken back, so a file with at most this much data is checked before its header
/// is written.
const CHECKED_AHEAD: u64 = 16 << 20;

/// Writes `entries` as a tar to the file or pipe `tar`. An existing file is replaced only with `force`.
pub(crate) fn export(
    context: ReadContext,
    entries: &[&Entry],
    tar: &Path,
    force: bool,
) -> Result<Report> {
    let ReadContext { unpacker, settings, reporter } = context;
    settings.check_size(&unpacker.raw.path, entries.iter().map(|entry| entry.size()))?;
    if store::is_url(tar) {
        let tar = store::without_secrets(tar);
        return Err(Refusal::RemoteExport.of(tar));
    }
    let mut pending = store::one_file(tar).create(force, false)?;
    if !store::is_standard_stream(tar)
        && store::is_same_place(tar, &unpacker.raw.path, &*unpacker.raw.bytes)
    {
        return Err(Refusal::SameFile { input: "archive", output: "tar" }.of(tar));
    }
    naming::check_export_name(tar)?;
    let source = match unpacker.cipher {
        Some(_) => Privacy::own(Audience::Owner),
        None => Privacy::of_archive(&unpacker.raw),
    };
    let privacy = source.with_entries(entries.iter().copied());
    privacy.impose(&pending.files(), tar, settings, |audience| pending.restrict(audience))?;
    let mut output = SinkWriter { sink: &mut *pending, written: 0, has_failed: false };
    let writer = writer_for(tar, &mut output, settings)?;
    let figures = write_members(context, entries, writer, tar)?;
    if output.has_failed {
        return Err(io::Error::other("a write has failed")).context("write", tar);
    }
    let written = output.written;
    pending.sync().context("sync", tar)?;
    reporter.check_cancelled()?;
    pending.publish().map(|()| Report { written, ..figures })
}

fn writer_for<'a>(
    path: &Path,
    output: &'a mut SinkWriter,
    settings: &Settings,
) -> Result<Box<dyn MemberSink + 'a>> {
    let extension = path
        .extension()
        .and_then(|extension| extension.to_str())
        .unwrap_or_default()
        .to_ascii_lowercase();
    if extension == "zip" {
        return Ok(Box::new(ZipSink::new(output)));
    }
    let compression = Compression::for_extension(&extension);
    let output = Compressing::new(output, compression, settings.threads(XZ_MEMORY));
    Ok(Box::new(TarWriter::new(output.context("write", path)?)))
}

fn write_members(
    context: ReadContext,
    entries: &[&Entry],
    writer: Box<dyn MemberSink + '_>,
    tar: &Path,
) -> Result<Report> {
    let reporter = context.reporter;
    let mut items = with_link_targets(entries);
    items.iter_mut().filter(|_| !writer.has_hard_links()).for_each(|(_, target)| *target = None);
    let attributed = entries
        .iter()
        .filter(|entry| !writer.has_attributes() && !entry.metadata.attributes.is_empty());
    if let count @ 1.. = attributed.count() {
        let message = format!(
            "the extended attributes and ACLs of {count} entries are left out, since this format has no place for them"
        );
        reporter.warn(ProblemKind::MetadataLost, bytes_of(tar), message);
    }
    let files = || {
        items.iter().filter(|(_, target)| target.is_none()).filter_map(|(entry, _)| entry.file())
    };
    // GNU tar finishes with a folder as soon as it meets a name that does not start with its own.
    let prefix: &[u8] =
        if entries.first().is_some_and(|first| first.name.is_empty()) { b"./" } else { b"" };
    let mut figures = Report::default();
    context.read_in_order(files, |file_reader| {
        let mut exporter = Exporter { writer, tar, reporter, file_reader, ahead: Vec::new() };
        let mut damaged = FxHashSet::default();
        for &(entry, target) in &items {
            reporter.check_cancelled()?;
            let member = describe(entry, target, prefix);
            if let Some(why) = exporter.writer.refusal(&member) {
                reporter.warn(ProblemKind::LeftOut, &entry.name, format_args!("left out: {why}"));
                let content = entry.file().filter(|_| target.is_none());
                content.into_iter().for_each(|file| exporter.file_reader.skip(file));
            } else if let Some(target) = target.filter(|target| damaged.contains(&target.name)) {
                let target = Escaped(&target.name);
                let message = format!("left out: it is a hard link to {target}, which is damaged");
                reporter.damage(&entry.name, message);
            } else if !exporter.write(&member, entry)? {
                damaged.insert(&entry.name);
            } else if !entry.name.is_empty() {
                reporter.entry(&entry.name);
                figures.entries += 1;
                figures.bytes = figures.bytes.saturating_add(entry.size());
            }
        }
        exporter.writer.finish().context("write", tar)
    })?;
    Ok(figures)
}

/// Each entry, with the first name of its inode if that is another.
fn with_link_targets<'a>(entries: &[&'a Entry]) -> Vec<(&'a Entry, Option<&'a Entry>)> {
    let mut first_names: FxHashMap<LinkGroup, &Entry> = FxHashMap::default();
    let mut target_of = |entry: &'a Entry| {
        let group = entry.metadata.link_group?;
        let first = first_names.get(&group).copied().filter(|first| entry.is_linked_to(first));
        first_names.insert(group, first.unwrap_or(entry));
        first
    };
    entries.iter().map(|&entry| (entry, target_of(entry))).collect()
}

fn describe(entry: &Entry, link_target: Option<&Entry>, prefix: &[u8]) -> Member {
    let path_of = |entry: &Entry| {
        if entry.name.is_empty() { b".".to_vec() } else { [prefix, &entry.name].concat() }
    };
    let kind = match (link_target, &entry.content) {
        (Some(target), _) => Kind::HardLink { target: path_of(target) },
        (_, Content::File(file)) => Kind::File { size: file.size(), regions: regions(file) },
        (_, Content::Directory) => Kind::Folder,
        (_, Content::Symlink(target)) => Kind::Symlink { target: target.to_vec() },
        (_, Content::Listed(_) | Content::ForeignFile { .. }) => {
            unreachable!("no snapshot has such an entry")
        }
        (_, Content::Fifo) => Kind::Fifo,
        (_, &Content::CharacterDevice(Device { major, minor })) => {
            Kind::CharacterDevice { major, minor }
        }
        (_, &Content::BlockDevice(Device { major, minor })) => Kind::BlockDevice { major, minor },
    };
    let (metadata, owner) = (&entry.metadata, &entry.metadata.owner);
    Member {
        path: path_of(entry),
        kind,
        mode: metadata.mode.into(),
        uid: owner.uid,
        gid: owner.gid,
        user: owner.user.to_vec(),
        group: owner.group.to_vec(),
        mtime: metadata.modified,
        attributes: metadata
            .attributes
            .iter()
            .map(|each| (each.name.to_vec(), each.value.to_vec()))
            .collect(),
    }
}

fn regions(file: &FileContent) -> Vec<Region> {
    let (mut regions, mut offset) = (Vec::<Region>::new(), 0);
    for extent in &file.extents {
        let length = extent.length();
        match (extent, regions.last_mut()) {
            (Extent::Hole(_), _) => {}
            (Extent::Data(..), Some(last)) if last.end() == offset => last.length += length,
            (Extent::Data(..), _) => regions.push(Region { offset, length }),
        }
        offset += length;
    }
    regions
}

struct Exporter<'a, 'env> {
    writer: Box<dyn MemberSink + 'a>,
    tar: &'a Path,
    reporter: &'a Reporter,
    file_reader: FileReader<'a, 'env>,
    /// The data of a file that is checked ahead.
    ahead: Vec<u8>,
}

impl Exporter<'_, '_> {
    /// Says whether the member is intact.
    fn write(&mut self, member: &Member, entry: &Entry) -> Result<bool> {
        let (Kind::File { regions, .. }, Some(file)) = (&member.kind, entry.file()) else {
            return self.writer.start_member(member).context("write", self.tar).map(|()| true);
        };
        let length = regions.iter().map(|region| region.length).sum();
        let (outcome, consequence) = match length {
            ..=CHECKED_AHEAD => (self.write_checked(member, file)?, "left out"),
            _ => (
                self.write_streamed(member, file, length)?,
                "its exported copy is wrong, with zeros for what was not read",
            ),
        };
        if let Err(fault) = &outcome {
            self.reporter.damage(&entry.name, format_args!("{consequence}: {fault}"));
        }
        Ok(outcome.is_ok())
    }

    fn write_checked(&mut self, member: &Member, file: &FileContent) -> Result<Result<(), Fault>> {
        self.ahead.clear();
        let outcome = self.file_reader.read(file, |piece| {
            self.ahead.extend_from_slice(data_of(piece));
            Result::<()>::Ok(())
        })?;
        if outcome.is_ok() {
            self.writer
                .start_member(member)
                .and_then(|()| self.writer.write_data(&self.ahead))
                .context("write", self.tar)?;
        }
        Ok(outcome)
    }

    fn write_streamed(
        &mut self,
        member: &Member,
        file: &FileContent,
        mut owed: u64,
    ) -> Result<Result<(), Fault>> {
        static ZEROS: [u8; 64 << 10] = [0; _];
        self.writer.start_member(member).context("write", self.tar)?;
        let outcome = self.file_reader.read(file, |piece| {
            let data = data_of(piece);
            owed -= data.len() as u64;
            self.writer.write_data(data).context("write", self.tar)
        })?;
        for done in (0..owed).step_by(ZEROS.len()) {
            self.reporter.check_cancelled()?;
            self.writer
                .write_data(&ZEROS[..(owed - done).min(ZEROS.len() as u64) as usize])
                .context("write", self.tar)?;
        }
        Ok(outcome)
    }
}

/// Holes are in the member's map, not in its data.
fn data_of(piece: Piece<'_>) -> &[u8] {
    match piece {
        Piece::Data(bytes) => bytes,
        Piece::Hole(_) => &[],
    }
}

struct SinkWriter<'a> {
    sink: &'a mut dyn Sink,
    written: u64,
    /// After a failure, further writes are ignored. Encoders write their trailers when dropped, and one
    /// prints to standard error if that fails.
    has_failed: bool,
}

impl Write for SinkWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if !self.has_failed {
            self.sink.append(bytes).inspect_err(|_| self.has_failed = true)?;
        }
        self.written += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
