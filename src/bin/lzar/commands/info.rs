//! `info`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use jiff::tz::TimeZone;

use lzar::SnapshotInfo;
use serde::Serialize;
use serde_json::json;

use super::list::codec_name;
use crate::errors::Result;
use crate::input::flags::SnapshotFlags;
use crate::input::wildcards;
use crate::output::format::{self, share, size};
use crate::output::json::{self, ArchiveName};
use crate::shell::Shell;

#[derive(Args)]
pub(crate) struct Info {
    /// The archive; - is standard input
    #[arg(value_parser = wildcards::one_file())]
    archive: PathBuf,
    #[command(flatten)]
    which: SnapshotFlags,
}

pub(crate) fn info(Info { archive: path, which }: Info, shell: &Shell) -> Result<()> {
    shell.show_progress("reading");
    let archive = shell.open(&path, None)?;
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
    let series = format::series_column(snapshots.iter().map(|each| each.series.as_deref()));
    writeln!(
        output,
        "\nSnapshot  {}{:19}  {:>9}  {:>9}  {:>9}{heading}",
        series[0], "Date", "Entries", "Content", "Stored"
    )?;
    let zone = TimeZone::system();
    for (snapshot, series) in snapshots.iter().zip(&series[1..]) {
        let (date, label) =
            (format::date(snapshot.time, &zone), format::label(remark(snapshot).as_deref()));
        writeln!(
            output,
            "{:>8}  {series}{date:19}  {:>9}  {:>9}  {:>9}{label}",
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
    let snapshots = snapshots.iter().map(|each| json!({"number": each.number, "time": each.time.map(|time| time.seconds), "series": each.series, "label": each.label, "checkpoint": each.is_checkpoint, "whole": each.is_whole, "entries": each.entries, "size": each.size, "stored": each.stored}));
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
