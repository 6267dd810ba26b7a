//! `list`.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::mem::ManuallyDrop;
use std::path::PathBuf;

use clap::Args;
use jiff::tz::TimeZone;
use serde::Serialize;

use super::arguments::{Choice, MaxSize};
use super::json::{self, Name};
use super::{Shell, format, hints};
use crate::codec::{Codec, CodecId};
use crate::common::error::Result;
use crate::common::metadata::{EntryKind, Owner};
use crate::common::name::Escaped;
use crate::format::entry::{Content, Entry, FileContent};

#[derive(Args)]
pub(super) struct List {
    /// The archive; - is standard input
    archive: PathBuf,
    /// Only these entries or globs, with all below them
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Also show mode, owner, size, time, codec and CRC32
    #[arg(short, long)]
    long: bool,
    #[command(flatten)]
    choice: Choice,
}

pub(super) fn list(list: List, shell: &Shell) -> Result<()> {
    let archive = shell
        .open(&list.archive, &MaxSize::default())
        .map_err(|error| hints::for_reading(error, "l", &list.archive, &list.paths))?;
    // The process is about to end, and freeing each entry would take a tenth of its time.
    let snapshot = ManuallyDrop::new(archive.snapshot(list.choice.snapshot)?);
    let selection = list.choice.selection(&list.paths)?;
    snapshot.task_for(&selection)?;
    let entries = snapshot.select(&selection)?;
    shell.print(|output| {
        if shell.json {
            entries.iter().try_for_each(|entry| json::line(output, &Row::new(entry)))
        } else if list.long {
            write_long(&entries, output)
        } else {
            entries.iter().try_for_each(|entry| writeln!(output, "{}", Escaped(&entry.name)))
        }
    })
}

fn write_long(entries: &[&Entry], output: &mut impl Write) -> io::Result<()> {
    let zone = TimeZone::system();
    let widest = |text: fn(&Entry) -> String| {
        entries.iter().map(|entry| text(entry).chars().count()).max().unwrap_or(0)
    };
    let (owner_width, size_width) = (widest(owner), widest(size));
    for entry in entries {
        let (mode, time) = (
            format::mode(entry.kind(), entry.mode()),
            format::time(entry.modified().seconds, &zone),
        );
        let (codec, crc) = (
            codecs(entry).unwrap_or("-".into()),
            entry.file().map_or("-".into(), |file| file.crc.to_string()),
        );
        write!(
            output,
            "{mode} {:owner_width$} {:>size_width$} {time:19} {codec:7} {crc:8} {}",
            owner(entry),
            size(entry),
            Escaped(&entry.name)
        )?;
        match &entry.content {
            Content::Symlink(target) => writeln!(output, " -> {}", Escaped(target))?,
            _ => writeln!(output)?,
        }
    }
    Ok(())
}

fn owner(entry: &Entry) -> String {
    let Owner { uid, gid, user, group } = &*entry.metadata.owner;
    let label = |name: &[u8], id: &u32| {
        if name.is_empty() { id.to_string() } else { Escaped(name).to_string() }
    };
    format!("{}/{}", label(user, uid), label(group, gid))
}

fn size(entry: &Entry) -> String {
    match entry.content {
        Content::CharacterDevice(device) | Content::BlockDevice(device) => {
            format!("{},{}", device.major, device.minor)
        }
        _ => entry.size().to_string(),
    }
}

/// The codecs of the blocks that a file lies in.
fn codecs(entry: &Entry) -> Option<String> {
    let ids: BTreeSet<u8> = entry
        .file()
        .into_iter()
        .flat_map(FileContent::data)
        .map(|(block, _)| block.codec)
        .collect();
    (!ids.is_empty())
        .then(|| ids.into_iter().map(|id| codec_name(CodecId(id))).collect::<Vec<_>>().join("+"))
}

pub(super) fn codec_name(id: CodecId) -> String {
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
        let known = |field, name: &'a [u8]| (!name.is_empty()).then_some(Name(field, name));
        Self {
            path: Name("path", &entry.name),
            r#type: match entry.kind() {
                EntryKind::File => "file",
                EntryKind::Directory => "directory",
                EntryKind::Symlink => "symlink",
                EntryKind::Fifo => "fifo",
                EntryKind::CharacterDevice => "character_device",
                EntryKind::BlockDevice => "block_device",
            },
            size: entry.size(),
            mode: entry.mode(),
            mtime: entry.modified().seconds,
            mtime_nsec: entry.modified().nanoseconds,
            uid: entry.uid(),
            gid: entry.gid(),
            user: known("user", &entry.metadata.owner.user),
            group: known("group", &entry.metadata.owner.group),
            crc32: entry.file().map(|file| file.crc.to_string()),
            codec: codecs(entry),
            target: entry.link_target().map(|target| Name::path("target", target)),
            device: match entry.content {
                Content::CharacterDevice(device) | Content::BlockDevice(device) => {
                    Some([device.major, device.minor])
                }
                _ => None,
            },
            link_group: entry.metadata.link_group.map(|group| group.0.get()),
        }
    }
}
