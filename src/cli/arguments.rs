//! The commands, and the flags that several of them share.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

use super::{Shell, bench, help, inspect, list, maintain, read, tar, text_file, usage, write};
use crate::api::Archive;
use crate::archive::select::Selection;
use crate::codec::Method;
use crate::common::error::Result;
use crate::ops::options::{Settings, WriteOptions};

/// Fast, small backups with snapshots, deduplication, encryption and self-repair
#[derive(Parser)]
#[command(name = "lzar", version, before_help = help::EXAMPLES, after_help = help::EXIT_CODES, max_term_width = 100)]
pub(super) struct Arguments {
    #[command(subcommand)]
    pub(super) command: Command,
    #[command(flatten)]
    pub(super) global: Global,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Write a new archive
    #[command(visible_alias = "c", before_help = help::CREATE, after_help = help::levels())]
    Create(write::Create),
    /// Append a snapshot with what is new or changed
    #[command(visible_alias = "a", before_help = help::ADD, after_help = help::levels())]
    Add(write::Add),
    /// List the entries
    #[command(visible_alias = "l", alias = "ls", before_help = help::LIST)]
    List(list::List),
    /// Restore entries
    #[command(visible_alias = "x", before_help = help::EXTRACT)]
    Extract(read::Extract),
    /// Check every byte, in all snapshots
    #[command(visible_alias = "t", before_help = help::TEST)]
    Test(read::Test),
    /// Write the content of files to standard output
    #[command(before_help = help::CAT)]
    Cat(read::Cat),
    /// Show the snapshots and where the space goes
    #[command(before_help = help::INFO)]
    Info(inspect::Info),
    /// Compare a snapshot with the disk or with another snapshot
    #[command(before_help = help::DIFF)]
    Diff(inspect::Diff),
    /// Append a snapshot without some paths
    #[command(before_help = help::DELETE)]
    Delete(write::Delete),
    /// Rewrite the archive with only its last snapshots
    #[command(before_help = help::PRUNE)]
    Prune(maintain::Prune),
    /// Write a mended copy of a damaged archive
    #[command(before_help = help::REPAIR)]
    Repair(maintain::Repair),
    /// Write a new archive from a tar stream
    #[command(before_help = help::IMPORT, after_help = help::levels())]
    Import(tar::Import),
    /// Write a snapshot as a tar stream
    #[command(before_help = help::EXPORT)]
    Export(tar::Export),
    /// Compare the codecs and levels on your own data
    Bench(bench::Bench),
    /// List the codecs with their ids and options
    Codecs,
    /// Print the completions for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the manual page
    Man,
}

#[derive(Args)]
#[command(next_help_heading = "General options", next_display_order = 900)]
pub(super) struct Global {
    /// Use N threads [default: one for each core, as far as memory allows]
    #[arg(short = 'j', long, global = true, value_name = "N")]
    pub(super) threads: Option<NonZeroUsize>,
    /// Print only cautions, warnings and errors
    #[arg(short, long, global = true, overrides_with = "verbose")]
    pub(super) quiet: bool,
    /// Name each entry on standard error
    #[arg(short, long, global = true, overrides_with = "quiet")]
    pub(super) verbose: bool,
    /// Report as JSON, one object a line
    #[arg(long, global = true)]
    pub(super) json: bool,
    /// Fail at a caution, before anything is committed or restored
    #[arg(long, global = true)]
    pub(super) strict: bool,
    /// Read the password from FILE [default: LZAR_PASSWORD, else a prompt]
    #[arg(long, global = true, value_name = "FILE")]
    pub(super) password_file: Option<PathBuf>,
}

#[derive(Args)]
#[group(multiple = false)]
pub(super) struct Level {
    /// From 0 (store) to 9 (smallest), also as -0 to -9 [default: 3]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(0..=9))]
    level: Option<u8>,
    #[arg(short = '0', hide = true)]
    zero: bool,
    #[arg(short = '1', hide = true)]
    one: bool,
    #[arg(short = '2', hide = true)]
    two: bool,
    #[arg(short = '3', hide = true)]
    three: bool,
    #[arg(short = '4', hide = true)]
    four: bool,
    #[arg(short = '5', hide = true)]
    five: bool,
    #[arg(short = '6', hide = true)]
    six: bool,
    #[arg(short = '7', hide = true)]
    seven: bool,
    #[arg(short = '8', hide = true)]
    eight: bool,
    #[arg(short = '9', hide = true)]
    nine: bool,
}

impl Level {
    fn get(&self) -> Option<u8> {
        let Self { level, zero, one, two, three, four, five, six, seven, eight, nine } = *self;
        level.or((0..)
            .zip([zero, one, two, three, four, five, six, seven, eight, nine])
            .find_map(|(level, is_set)| is_set.then_some(level)))
    }
}

/// How a snapshot is stored, wherever it comes from.
#[derive(Args)]
pub(super) struct Storage {
    #[command(flatten)]
    level: Level,
    /// Use this codec; `lzar codecs` lists them
    #[arg(long, value_name = "NAME[:key=value,...]")]
    codec: Option<String>,
    /// Encrypt a new archive with a password
    #[arg(long)]
    encrypt: bool,
    /// Add this much parity, for `repair`; later snapshots keep it up
    #[arg(long, value_name = "PERCENT", value_parser = percent)]
    recovery: Option<u8>,
    /// Make the bytes depend on the tree alone; SOURCE_DATE_EPOCH caps the times
    #[arg(long)]
    reproducible: bool,
}

impl Storage {
    pub(super) fn options(&self) -> Result<WriteOptions> {
        let level = self.level.get().unwrap_or(Method::default().level());
        let method = self
            .codec
            .as_ref()
            .map_or_else(|| Method::from_level(level), |codec| Method::parse(codec, level));
        let epoch = std::env::var_os("SOURCE_DATE_EPOCH")
            .filter(|epoch| self.reproducible && !epoch.is_empty());
        let epoch = epoch.map(|epoch| {
            epoch.to_str().and_then(|text| text.parse().ok()).ok_or_else(|| {
                usage(format!("SOURCE_DATE_EPOCH is {epoch:?}, not a number of seconds"))
            })
        });
        Ok(WriteOptions {
            method: method.map_err(|error| usage(error.to_string()))?,
            encrypt: self.encrypt,
            recovery: self.recovery,
            reproducible: self.reproducible,
            source_date_epoch: epoch.transpose()?,
            ..WriteOptions::default()
        })
    }
}

#[derive(Args)]
pub(super) struct Exclude {
    /// Leave out what matches GLOB, at any depth unless it starts with /
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<PathBuf>,
    /// Read such globs from FILE, one a line
    #[arg(long, value_name = "FILE")]
    exclude_from: Vec<PathBuf>,
}

impl Exclude {
    pub(super) fn patterns(&self) -> Result<Vec<PathBuf>> {
        let mut patterns = self.exclude.clone();
        for file in &self.exclude_from {
            patterns.extend(text_file::patterns(file)?);
        }
        Ok(patterns)
    }
}

/// What is read from an archive.
#[derive(Args)]
pub(super) struct Choice {
    /// Read snapshot N [default: the newest]
    #[arg(long, value_name = "N")]
    pub(super) snapshot: Option<u64>,
    #[command(flatten)]
    exclude: Exclude,
}

impl Choice {
    pub(super) fn selection(&self, paths: &[PathBuf]) -> Result<Selection> {
        Ok(Selection { paths: paths.to_vec(), exclude: self.exclude.patterns()? })
    }
}

#[derive(Args, Default)]
pub(super) struct MaxSize {
    /// Refuse to unpack more than SIZE bytes; K, M, G and T are powers of 1024
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_size: Option<u64>,
}

impl Shell {
    pub(super) fn open(&self, archive: &std::path::Path, limit: &MaxSize) -> Result<Archive> {
        if crate::disk::sink::is_standard_stream(archive)
            && std::io::IsTerminal::is_terminal(&std::io::stdin())
        {
            return Err(usage(
                "refusing to read an archive from a terminal; pipe one in or name a file",
            ));
        }
        Archive::open(archive, &Settings { max_size: limit.max_size, ..self.settings.clone() })
    }
}

fn percent(text: &str) -> Result<u8, &'static str> {
    text.trim_end_matches('%')
        .parse()
        .ok()
        .filter(|percent| *percent <= 100)
        .ok_or("expected a whole number from 0 to 100")
}

fn size(text: &str) -> Result<u64, &'static str> {
    let (digits, unit) = text
        .split_at(text.find(|character: char| !character.is_ascii_digit()).unwrap_or(text.len()));
    let unit = unit.trim().to_ascii_uppercase();
    let power = ["", "K", "M", "G", "T"]
        .iter()
        .position(|prefix| ["", "B", "IB"].iter().any(|suffix| unit == [*prefix, suffix].concat()));
    let bytes = digits
        .parse::<u64>()
        .ok()
        .zip(power)
        .and_then(|(number, power)| number.checked_mul(1 << (10 * power)));
    bytes.ok_or("expected a whole number of bytes, such as 4096, 500M or 2G")
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    #[test]
    fn the_flags_are_consistent() {
        Arguments::command().debug_assert();
    }

    #[test]
    fn sizes_take_binary_units() {
        let sizes =
            ["7", "2k", "3MiB", "1 GB", "1.5G", "G", "99999999T"].map(|text| size(text).ok());
        assert_eq!(sizes, [Some(7), Some(2048), Some(3 << 20), Some(1 << 30), None, None, None]);
    }
}
