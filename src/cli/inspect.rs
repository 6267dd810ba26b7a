//! `info`, `diff` and `codecs`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use jiff::tz::TimeZone;
use serde::Serialize;
use serde_json::json;

use super::arguments::{Choice, MaxSize};
use super::format::{self, share, size};
use super::json::{self, Name};
use super::list::codec_name;
use super::{Exit, Shell};
use crate::codec::Codec;
use crate::common::error::Result;
use crate::common::monitor::Task;
use crate::common::name::Escaped;
use crate::ops::diff::{self, Change, Difference};
use crate::ops::info;

#[derive(Args)]
pub(super) struct Info {
    /// The archive; - is standard input
    archive: PathBuf,
    /// List only snapshot N
    #[arg(long, value_name = "N")]
    snapshot: Option<u64>,
}

#[derive(Args)]
pub(super) struct Diff {
    /// The archive; - is standard input
    archive: PathBuf,
    /// Only these entries or globs, with all below them
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Compare with what is in DIR [default: the current folder]
    #[arg(short = 'C', long, value_name = "DIR", conflicts_with = "against")]
    directory: Option<PathBuf>,
    /// Show what changed since snapshot N, without looking at the disk
    #[arg(long, value_name = "N")]
    against: Option<u64>,
    #[command(flatten)]
    choice: Choice,
}

pub(super) fn info(Info { archive: path, snapshot }: Info, shell: &Shell) -> Result<()> {
    shell.console.show_progress("reading", &shell.settings.monitor);
    let archive = shell.open(&path, &MaxSize::default())?;
    archive.reader.find(snapshot)?;
    let info = info::info(&archive.reader, &Task::new(&shell.settings.monitor))?;
    let shown: Vec<_> = info
        .snapshots
        .iter()
        .filter(|each| snapshot.is_none_or(|number| number == each.number))
        .collect();
    shell.print(|output| {
        if shell.json {
            info_as_json(&path, &info, &shown, output)
        } else {
            info_as_text(&path, &info, &shown, output)
        }
    })
}

fn info_as_text(
    path: &Path,
    info: &info::Info,
    snapshots: &[&info::SnapshotInfo],
    output: &mut impl Write,
) -> io::Result<()> {
    let (content, distinct) = (info.content_size(), info.distinct_size());
    let saved = |after: u64, before: u64| share(before.saturating_sub(after), before);
    writeln!(output, "Archive:        {}, format version {}", Escaped::path(path), info.version)?;
    writeln!(output, "Size:           {} ({} bytes)", size(info.size), info.size)?;
    writeln!(
        output,
        "Encryption:     {}",
        if info.is_encrypted { "XChaCha20-Poly1305, with Argon2id" } else { "none" }
    )?;
    match info.parity_bytes {
        0 => writeln!(output, "Parity:         none")?,
        bytes => writeln!(output, "Parity:         {}%, {}", info.recovery_percent, size(bytes))?,
    }
    writeln!(output, "Content:        {} in all snapshots", size(content))?;
    writeln!(
        output,
        "Deduplication:  {} left, {} saved",
        size(distinct),
        saved(distinct, content)
    )?;
    for (id, codec) in &info.codecs {
        let label = format!("Codec {}:", codec_name(*id));
        writeln!(
            output,
            "{label:15} {} stored as {}, {} saved",
            size(codec.decoded),
            size(codec.stored),
            saved(codec.stored, codec.decoded)
        )?;
    }
    writeln!(
        output,
        "\nSnapshot  {:19}  {:>9}  {:>9}  {:>9}",
        "Date", "Entries", "Content", "Stored"
    )?;
    let zone = TimeZone::system();
    for snapshot in snapshots {
        let date = snapshot.time.map_or("incomplete".into(), |time| format::time(time, &zone));
        writeln!(
            output,
            "{:>8}  {date:19}  {:>9}  {:>9}  {:>9}",
            snapshot.number,
            snapshot.entries,
            size(snapshot.size),
            size(snapshot.stored)
        )?;
    }
    Ok(())
}

fn info_as_json(
    path: &Path,
    info: &info::Info,
    snapshots: &[&info::SnapshotInfo],
    output: &mut impl Write,
) -> io::Result<()> {
    #[derive(Serialize)]
    struct Object<'a> {
        #[serde(flatten)]
        archive: Name<'a>,
        #[serde(flatten)]
        facts: serde_json::Value,
    }
    let snapshots = snapshots.iter().map(|each| json!({"number": each.number, "time": each.time, "entries": each.entries, "size": each.size, "stored": each.stored}));
    let codecs = info.codecs.iter().map(|(id, each)| json!({"name": codec_name(*id), "blocks": each.blocks, "size": each.decoded, "stored": each.stored}));
    let facts = json!({
        "version": info.version,
        "size": info.size,
        "encrypted": info.is_encrypted,
        "recovery": info.recovery_percent,
        "parity_size": info.parity_bytes,
        "content_size": info.content_size(),
        "deduplicated_size": info.distinct_size(),
        "codecs": codecs.collect::<Vec<_>>(),
        "snapshots": snapshots.collect::<Vec<_>>(),
    });
    json::line(output, &Object { archive: Name::path("archive", path), facts })
}

pub(super) fn diff(diff: Diff, shell: &Shell) -> Result<()> {
    shell.console.show_progress("comparing", &shell.settings.monitor);
    let archive = shell.open(&diff.archive, &MaxSize::default())?;
    let (snapshot, source) = (archive.snapshot(diff.choice.snapshot)?, &archive.reader.source);
    let (task, selection) = (snapshot.task(), diff.choice.selection(&diff.paths)?);
    let differences = match diff.against {
        Some(_) => {
            let other = archive.snapshot(diff.against)?;
            other
                .problems()
                .iter()
                .filter(|problem| !snapshot.problems().contains(problem))
                .for_each(|problem| task.problem(problem.clone()));
            diff::between(source, &other.tree, &snapshot.tree, &selection, &task)?
        }
        None => diff::with_disk(
            source,
            &snapshot.tree,
            &selection,
            diff.directory.as_deref(),
            &shell.settings,
            &task,
        )?,
    };
    if !differences.is_empty() {
        shell.console.raise(Exit::Incomplete);
    }
    shell.print(|output| {
        differences
            .iter()
            .try_for_each(|difference| write_difference(difference, shell.json, output))
    })?;
    shell.console.summary(format_args!(
        "{}: {} found different",
        Escaped::path(&diff.archive),
        format::entries(differences.len() as u64)
    ));
    Ok(())
}

fn write_difference(
    Difference { name, change }: &Difference,
    as_json: bool,
    output: &mut impl Write,
) -> io::Result<()> {
    #[derive(Serialize)]
    struct Row<'a> {
        #[serde(flatten)]
        path: Name<'a>,
        change: &'static str,
        fields: &'a [&'static str],
    }
    let (mark, change, fields) = match change {
        Change::Added => ('+', "added", &[][..]),
        Change::Removed => ('-', "removed", &[][..]),
        Change::Modified(fields) => ('M', "modified", &fields[..]),
    };
    match fields {
        _ if as_json => json::line(output, &Row { path: Name("path", name), change, fields }),
        [] => writeln!(output, "{mark} {}", Escaped(name)),
        _ => writeln!(output, "{mark} {} ({})", Escaped(name), fields.join(", ")),
    }
}

pub(super) fn codecs(shell: &Shell) -> Result<()> {
    shell.print(|output| {
        Codec::all().try_for_each(|codec| {
            if shell.json { codec_as_json(codec, output) } else { codec_as_text(codec, output) }
        })
    })
}

fn codec_as_text(codec: &Codec, output: &mut impl Write) -> io::Result<()> {
    writeln!(output, "{:>2}  {:8} {}", codec.id().0, codec.name(), codec.summary())?;
    codec.parameters().iter().try_for_each(|option| {
        writeln!(
            output,
            "{:13}  {}={}..{} (default {}): {}",
            "",
            option.name,
            option.range.start(),
            option.range.end(),
            option.default,
            option.summary
        )
    })
}

fn codec_as_json(codec: &Codec, output: &mut impl Write) -> io::Result<()> {
    let options = codec.parameters().iter().map(|each| json!({"name": each.name, "min": each.range.start(), "max": each.range.end(), "default": each.default, "summary": each.summary}));
    let levels: Vec<u8> = codec.levels().collect();
    json::line(
        output,
        &json!({"id": codec.id().0, "name": codec.name(), "summary": codec.summary(), "levels": levels, "options": options.collect::<Vec<_>>()}),
    )
}
