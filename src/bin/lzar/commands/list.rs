//! `list`.

use std::ffi::OsStr;
use std::fmt;
use std::io::{self, Write};
use std::mem::ManuallyDrop;
use std::path::PathBuf;

use clap::Args;
use jiff::tz::TimeZone;
use lzar::codec::{Codec, CodecId};
use lzar::text::{Escaped, path_to_bytes};
use lzar::{AnyArchive, Entry, EntryKind, OmittedPath, Task};
use serde::Serialize;

use crate::errors::{Advise, Result, usage_about};
use crate::input::flags::SelectionFlags;
use crate::input::wildcards;
use crate::output::json::{self, Name};
use crate::output::{format, hints};
use crate::shell::Shell;

#[derive(Args)]
pub(crate) struct List {
    /// The archive; - is standard input
    #[arg(value_parser = wildcards::one_file())]
    archive: PathBuf,
    /// Only these entries or globs, with all below them
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Also show mode, owner, size, time, codec and CRC32
    #[arg(short, long)]
    long: bool,
    /// List instead the paths that the backup has left out, each with the reason
    #[arg(long, conflicts_with_all = ["long", "paths", "exclude", "exclude_from"])]
    omitted: bool,
    #[command(flatten)]
    choice: SelectionFlags,
}

pub(crate) fn list(list: List, shell: &Shell) -> Result<()> {
    let archive = shell
        .open_any(&list.archive, Task::List, &list.choice.which, None)
        .advise(|error| hints::for_reading(error, "l", &list.archive, &list.paths))?;
    let selection = list.choice.exclude.selection(&list.paths)?;
    match archive {
        AnyArchive::Native(mut archive) => {
            archive.focus_on(&selection);
            // The process is about to end, and freeing each entry would take a tenth of its time.
            let snapshot = ManuallyDrop::new(list.choice.which.load(&archive)?);
            snapshot.problems().iter().for_each(|problem| shell.console.problem(problem));
            if list.omitted {
                return shell.print_rows(snapshot.omissions()?.iter().map(OmittedRow::new));
            }
            print(snapshot.select(&selection)?, list.long, shell)
        }
        AnyArchive::Foreign(_) if list.omitted => {
            let why = "not an lzar archive, so it does not say what it has left out";
            Err(usage_about(format::archive(&list.archive), why))
        }
        AnyArchive::Foreign(archive) => {
            shell.show_progress("reading");
            print(archive.list(&selection)?.entries.iter().cloned(), list.long, shell)
        }
    }
}

fn print(
    mut entries: impl Iterator<Item = Entry> + Clone,
    is_long: bool,
    shell: &Shell,
) -> Result<()> {
    shell.print(|output| {
        if shell.json {
            entries.try_for_each(|entry| json::line(output, &Row::new(&entry)))
        } else if is_long {
            write_long(entries, output)
        } else {
            entries.try_for_each(|entry| writeln!(output, "{}", Escaped::path(entry.path())))
        }
    })
}

#[derive(Serialize)]
struct OmittedRow<'a> {
    #[serde(flatten)]
    path: Name<'a>,
    reason: &'static str,
    last_stored: Option<u64>,
}

impl<'a> OmittedRow<'a> {
    fn new(omitted: &'a OmittedPath) -> Self {
        let path = Name::path("path", omitted.path());
        Self { path, reason: omitted.reason.name(), last_stored: omitted.last_stored }
    }
}

impl fmt::Display for OmittedRow<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{:10}  {}", self.reason, Escaped(self.path.1))
    }
}

fn write_long(
    entries: impl Iterator<Item = Entry> + Clone,
    output: &mut impl Write,
) -> io::Result<()> {
    let zone = TimeZone::system();
    let (owner_width, size_width) = entries.clone().fold((0, 0), |widest, entry| {
        (owner(&entry).chars().count().max(widest.0), size(&entry).len().max(widest.1))
    });
    for entry in entries {
        let entry = &entry;
        let mode = format::mode(entry.kind(), entry.mode());
        let time = format::time(entry.modified().seconds, &zone);
        let (codec, crc) = (codecs(entry).unwrap_or("-".into()), crc(entry).unwrap_or("-".into()));
        write!(
            output,
            "{mode} {:owner_width$} {:>size_width$} {time:19} {codec:7} {crc:8} {}",
            owner(entry),
            size(entry),
            Escaped::path(entry.path())
        )?;
        match entry.link_target() {
            Some(target) => writeln!(output, " -> {}", Escaped::path(target))?,
            None => writeln!(output)?,
        }
    }
    Ok(())
}

fn owner(entry: &Entry) -> String {
    let label = |name: Option<&OsStr>, id: u32| {
        name.map_or_else(|| id.to_string(), |name| Escaped(path_to_bytes(name)).to_string())
    };
    format!("{}/{}", label(entry.user_name(), entry.uid()), label(entry.group_name(), entry.gid()))
}

fn size(entry: &Entry) -> String {
    match entry.device() {
        Some(device) => format!("{},{}", device.major, device.minor),
        None => entry.size().to_string(),
    }
}

fn crc(entry: &Entry) -> Option<String> {
    entry.crc32().map(|crc| format!("{crc:08x}"))
}

/// The codecs of the blocks that a file lies in.
fn codecs(entry: &Entry) -> Option<String> {
    let names: Vec<_> = entry.codecs().into_iter().map(codec_name).collect();
    (!names.is_empty()).then(|| names.join("+"))
}

pub(crate) fn codec_name(id: CodecId) -> String {
    Codec::by_id(id).map_or_else(|| format!("#{}", id.0), |codec| codec.name().into())
}

#[derive(Serialize)]
struct Row<'a> {
    #[serde(flatten)]
    path: Name<'a>,
    r#type: &'static str,
    size: u64,
    mode: u32,
    mtime: i64,
    mtime_nsec: u32,
    uid: u32,
    gid: u32,
    #[serde(flatten)]
    user: Option<Name<'a>>,
    #[serde(flatten)]
    group: Option<Name<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    crc32: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    codec: Option<String>,
    #[serde(flatten)]
    target: Option<Name<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    device: Option<[u32; 2]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    link_group: Option<u64>,
}

impl<'a> Row<'a> {
    fn new(entry: &'a Entry) -> Self {
        let known = |field, name: Option<&'a OsStr>| Some(Name(field, path_to_bytes(name?)));
        Self {
            path: Name::path("path", entry.path()),
            r#type: match entry.kind() {
                EntryKind::File => "file",
                EntryKind::Directory => "directory",
                EntryKind::Symlink => "symlink",
                EntryKind::Fifo => "fifo",
                EntryKind::CharacterDevice => "character_device",
                EntryKind::BlockDevice => "block_device",
                _ => "other",
            },
            size: entry.size(),
            mode: entry.mode(),
            mtime: entry.modified().seconds,
            mtime_nsec: entry.modified().nanoseconds,
            uid: entry.uid(),
            gid: entry.gid(),
            user: known("user", entry.user_name()),
            group: known("group", entry.group_name()),
            crc32: crc(entry),
            codec: codecs(entry),
            target: entry.link_target().map(|target| Name::path("target", target)),
            device: entry.device().map(|device| [device.major, device.minor]),
            link_group: entry.link_group(),
        }
    }
}
