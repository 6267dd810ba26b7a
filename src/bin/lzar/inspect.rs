//! `info`, `diff` and `codecs`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::Args;
use jiff::tz::TimeZone;
use lzar::codec::Codec;
use lzar::text::Escaped;
use lzar::{Change, Difference, Result, SnapshotInfo};
use serde::Serialize;
use serde_json::json;

use crate::exit::Exit;
use crate::flags::{Choice, MaxSize};
use crate::format::{self, share, size};
use crate::json::{self, Name};
use crate::list::codec_name;
use crate::shell::Shell;

#[derive(Args)]
pub(crate) struct Info {
    /// The archive; - is standard input
    archive: PathBuf,
    /// List only snapshot N
    #[arg(long, value_name = "N")]
    snapshot: Option<u64>,
}

#[derive(Args)]
pub(crate) struct Diff {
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

pub(crate) fn info(Info { archive: path, snapshot }: Info, shell: &Shell) -> Result<()> {
    shell.show_progress("reading");
    let archive = shell.open(&path, &MaxSize::default())?;
    if snapshot.is_some_and(|number| !archive.snapshots().contains(&number)) {
        // It may be unfinished, or lost to damage; if not, this gives the error.
        archive.snapshot(snapshot)?;
    }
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
    writeln!(output, "Archive:        {}, format version {}", Escaped::path(path), info.version)?;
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
    writeln!(
        output,
        "\nSnapshot  {:19}  {:>9}  {:>9}  {:>9}",
        "Date", "Entries", "Content", "Stored"
    )?;
    let zone = TimeZone::system();
    for snapshot in snapshots {
        let date =
            snapshot.time.map_or("incomplete".into(), |time| format::time(time.seconds, &zone));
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
    info: &lzar::Info,
    snapshots: &[&SnapshotInfo],
    output: &mut impl Write,
) -> io::Result<()> {
    #[derive(Serialize)]
    struct Object<'a> {
        #[serde(flatten)]
        archive: Name<'a>,
        #[serde(flatten)]
        facts: serde_json::Value,
    }
    let snapshots = snapshots.iter().map(|each| json!({"number": each.number, "time": each.time.map(|time| time.seconds), "entries": each.entries, "size": each.size, "stored": each.stored}));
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
    json::line(output, &Object { archive: Name::path("archive", path), facts })
}

pub(crate) fn diff(diff: Diff, shell: &Shell) -> Result<()> {
    shell.show_progress("comparing");
    let archive = shell.open(&diff.archive, &MaxSize::default())?;
    let snapshot = archive.snapshot(diff.choice.snapshot)?;
    let selection = diff.choice.selection(&diff.paths)?;
    let comparison = match diff.against {
        Some(_) => {
            // The damage may be the reason why the other snapshot is missing.
            let tell =
                |_: &_| snapshot.problems().iter().for_each(|each| shell.console.problem(each));
            snapshot.diff_since(&archive.snapshot(diff.against).inspect_err(tell)?, &selection)?
        }
        None => snapshot.diff_with_disk(diff.directory.as_deref(), &selection)?,
    };
    let differences = comparison.differences;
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
    difference: &Difference,
    as_json: bool,
    output: &mut impl Write,
) -> io::Result<()> {
    #[derive(Serialize)]
    struct Row<'a> {
        #[serde(flatten)]
        path: Name<'a>,
        change: &'static str,
        fields: &'a [String],
    }
    let (mark, change, aspects) = match difference.change() {
        Change::Added => ('+', "added", &[][..]),
        Change::Removed => ('-', "removed", &[][..]),
        Change::Modified(aspects) => ('M', "modified", &aspects[..]),
        _ => ('M', "modified", &[][..]),
    };
    let (path, fields) =
        (difference.path(), Vec::from_iter(aspects.iter().map(ToString::to_string)));
    match &fields[..] {
        fields if as_json => {
            json::line(output, &Row { path: Name::path("path", path), change, fields })
        }
        [] => writeln!(output, "{mark} {}", Escaped::path(path)),
        fields => writeln!(output, "{mark} {} ({})", Escaped::path(path), fields.join(", ")),
    }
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
