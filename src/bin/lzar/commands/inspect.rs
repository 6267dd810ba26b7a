//! `info`, `diff` and `codecs`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use jiff::tz::TimeZone;
use lzar::codec::Codec;

use lzar::{Result, SnapshotInfo};
use serde::Serialize;
use serde_json::json;

use super::list::codec_name;
use crate::input::flags::{Choice, MaxSize, Which};
use crate::input::wildcards;
use crate::output::changes::ChangeRow;
use crate::output::exit::Exit;
use crate::output::format::{self, share, size};
use crate::output::json::{self, ArchiveName};
use crate::shell::Shell;

#[derive(Args)]
pub(crate) struct Info {
    /// The archive; - is standard input
    #[arg(value_parser = wildcards::one_file())]
    archive: PathBuf,
    #[command(flatten)]
    which: Which,
}

#[derive(Args)]
pub(crate) struct Diff {
    /// The archive; - is standard input
    #[arg(value_parser = wildcards::one_file())]
    archive: PathBuf,
    /// Only these entries or globs, with all below them
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Compare with what is in DIR [default: the current folder]
    #[arg(short = 'C', long, value_name = "DIR", conflicts_with = "against")]
    directory: Option<PathBuf>,
    /// Show what changed since that snapshot, without looking at the disk
    #[arg(long, value_name = "N|LABEL")]
    against: Option<String>,
    #[command(flatten)]
    choice: Choice,
}

pub(crate) fn info(Info { archive: path, which }: Info, shell: &Shell) -> Result<()> {
    shell.show_progress("reading");
    let archive = shell.open(&path, &MaxSize::default())?;
    let snapshot = if which.is_given() { which.load(&archive)?.number() } else { None };
    let info = archive.info()?;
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
    info: &lzar::Info,
    snapshots: &[&SnapshotInfo],
    output: &mut impl Write,
) -> io::Result<()> {
    let (content, distinct) = (info.content_size(), info.deduplicated_size());
    let saved = |after: u64, before: u64| share(before.saturating_sub(after), before);
    writeln!(output, "Archive:        {}, format version {}", format::archive(path), info.version)?;
    writeln!(output, "Size:           {} ({} bytes)", size(info.size), info.size)?;
    writeln!(
        output,
        "Encryption:     {}",
        if info.is_encrypted { "XChaCha20-Poly1305, with Argon2id" } else { "none" }
    )?;
    match info.parity_size {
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
    for codec in &info.codecs {
        let label = format!("Codec {}:", codec_name(codec.codec));
        writeln!(
            output,
            "{label:15} {} stored as {}, {} saved",
            size(codec.size),
            size(codec.stored),
            saved(codec.stored, codec.size)
        )?;
    }
    let remark = |each: &SnapshotInfo| {
        format::remark(
            each.label.as_deref(),
            each.is_checkpoint,
            each.is_whole || each.time.is_none(),
        )
    };
    let heading =
        format::label(snapshots.iter().any(|each| remark(each).is_some()).then_some("Label"));
    writeln!(
        output,
        "\nSnapshot  {:19}  {:>9}  {:>9}  {:>9}{heading}",
        "Date", "Entries", "Content", "Stored"
    )?;
    let zone = TimeZone::system();
    for snapshot in snapshots {
        let (date, label) =
            (format::date(snapshot.time, &zone), format::label(remark(snapshot).as_deref()));
        writeln!(
            output,
            "{:>8}  {date:19}  {:>9}  {:>9}  {:>9}{label}",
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
    info: &lzar::Info,
    snapshots: &[&SnapshotInfo],
    output: &mut impl Write,
) -> io::Result<()> {
    #[derive(Serialize)]
    struct Object<'a> {
        #[serde(flatten)]
        archive: ArchiveName<'a>,
        #[serde(flatten)]
        facts: serde_json::Value,
    }
    let snapshots = snapshots.iter().map(|each| json!({"number": each.number, "time": each.time.map(|time| time.seconds), "label": each.label, "checkpoint": each.is_checkpoint, "whole": each.is_whole, "entries": each.entries, "size": each.size, "stored": each.stored}));
    let codecs = info.codecs.iter().map(|each| json!({"name": codec_name(each.codec), "blocks": each.blocks, "size": each.size, "stored": each.stored}));
    let facts = json!({
        "version": info.version,
        "size": info.size,
        "encrypted": info.is_encrypted,
        "recovery": info.recovery_percent,
        "parity_size": info.parity_size,
        "content_size": info.content_size(),
        "deduplicated_size": info.deduplicated_size(),
        "codecs": codecs.collect::<Vec<_>>(),
        "snapshots": snapshots.collect::<Vec<_>>(),
    });
    json::line(output, &Object { archive: ArchiveName(path), facts })
}

pub(crate) fn diff(diff: Diff, shell: &Shell) -> Result<()> {
    shell.show_progress("comparing");
    let archive = shell.open(&diff.archive, &MaxSize::default())?;
    let snapshot = diff.choice.which.load(&archive)?;
    let selection = diff.choice.selection(&diff.paths)?;
    let comparison = match &diff.against {
        Some(against) => {
            // The damage may be the reason why the other snapshot is missing.
            let tell =
                |_: &_| snapshot.problems().iter().for_each(|each| shell.console.problem(each));
            snapshot
                .diff_since(&Which::named(against).load(&archive).inspect_err(tell)?, &selection)?
        }
        None => snapshot.diff_with_disk(diff.directory.as_deref(), &selection)?,
    };
    let differences = comparison.differences;
    if !differences.is_empty() {
        shell.console.raise(Exit::Incomplete);
    }
    shell.print(|output| {
        differences.iter().map(ChangeRow::from).try_for_each(|row| match shell.json {
            true => json::line(output, &row),
            false => writeln!(output, "{row}"),
        })
    })?;
    shell.console.summary(format_args!(
        "{}: {} found different",
        format::archive(&diff.archive),
        format::entries(differences.len() as u64)
    ));
    Ok(())
}

pub(crate) fn codecs(shell: &Shell) -> Result<()> {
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
