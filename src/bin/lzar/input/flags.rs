//! The flags that several commands share.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Arg, ArgAction, Args};
use lzar::codec::Method;
use lzar::{Archive, Recipient, Selection, Snapshot, SnapshotQuery, WriteOptions};

use super::dates::{self, Period};
use super::text_file;
use crate::errors::{Result, usage};

#[derive(Args)]
#[command(next_help_heading = "General options", next_display_order = 900)]
pub(crate) struct Global {
    /// Use N threads, as far as memory allows [default: one for each core]
    #[arg(short = 'j', long, global = true, value_name = "N")]
    pub(crate) threads: Option<NonZeroUsize>,
    /// Print only cautions, warnings and errors
    #[arg(short, long, global = true, overrides_with = "verbose")]
    pub(crate) quiet: bool,
    /// Name each entry on standard error
    #[arg(short, long, global = true, overrides_with = "quiet")]
    pub(crate) verbose: bool,
    /// Report as JSON, one object a line
    #[arg(long, global = true)]
    pub(crate) json: bool,
    /// Fail at a caution, before anything is committed or restored
    #[arg(long, global = true)]
    pub(crate) strict: bool,
    /// Write or read only this series of snapshots, such as those of one machine
    #[arg(long, global = true, value_name = "NAME")]
    pub(crate) series: Option<String>,
    /// If another command is writing to the archive, wait up to this long, such as 30m (minutes)
    #[arg(long, global = true, value_name = "DURATION", value_parser = duration)]
    pub(crate) wait: Option<Duration>,
    /// Do not cache the catalogs of archives on servers
    #[arg(long, global = true)]
    pub(crate) no_cache: bool,
    /// Go on although a removed or forged key may open the archive, and trust its keys from now on
    #[arg(long, global = true)]
    pub(crate) accept_keys: bool,
    /// Read the password from FILE [default: LZAR_PASSWORD, else a prompt]
    #[arg(long, global = true, value_name = "FILE")]
    pub(crate) password_file: Option<PathBuf>,
    /// Take the password from the output of a shell command
    #[arg(long, global = true, value_name = "COMMAND", conflicts_with = "password_file")]
    pub(crate) password_command: Option<OsString>,
    /// Open the archive with the secret key in FILE, from age-keygen; may be repeated
    #[arg(long, global = true, value_name = "FILE")]
    pub(crate) identity: Vec<PathBuf>,
    /// Write in the clear, although a password is at hand or the source is encrypted
    #[arg(long, global = true)]
    pub(crate) no_encrypt: bool,
}

/// The hidden flags `-0` to `-9`. Each works by setting the default of `--level`.
const LEVEL_FLAGS: [&str; 10] = ["0", "1", "2", "3", "4", "5", "6", "7", "8", "9"];

fn level_flag(digit: &'static str) -> Arg {
    Arg::new(digit).short(digit.chars().next()).action(ArgAction::SetTrue).hide(true).group("Level")
}

#[derive(Args)]
#[group(multiple = false)]
#[command(args = LEVEL_FLAGS.map(level_flag))]
struct Level {
    /// From 0 (store) to 9 (smallest), also as -0 to -9 [default: 3]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(0..=9))]
    #[arg(default_value_ifs = LEVEL_FLAGS.map(|digit| (digit, "true", digit)))]
    level: Option<u8>,
}

/// How a snapshot is stored, wherever it comes from.
#[derive(Args)]
pub(crate) struct Storage {
    #[command(flatten)]
    level: Level,
    /// Use this codec; `lzar codecs` lists them
    #[arg(long, value_name = "NAME[:key=value,...]")]
    codec: Option<String>,
    /// Encrypt a new archive, and ask for a password if none is at hand
    #[arg(long)]
    encrypt: bool,
    /// Encrypt a new archive for this public key of age; may be repeated
    #[arg(long, value_name = "KEY")]
    recipient: Vec<String>,
    /// Go on if an input, stream or mounted disk that had content now has none
    #[arg(long)]
    allow_empty: bool,
    /// Add this much parity, for `repair`; later snapshots keep it up
    #[arg(long, value_name = "PERCENT", value_parser = percent)]
    recovery: Option<u8>,
    /// Make the bytes depend on the tree alone; SOURCE_DATE_EPOCH caps the times
    #[arg(long)]
    reproducible: bool,
    /// Give the snapshot a name, for --snapshot and --keep-label
    #[arg(long, value_name = "TEXT")]
    label: Option<String>,
    /// Date the snapshot, as in 2026-03-01 or "2026-03-01 22:15:00" [default: when the run starts]
    #[arg(long, value_name = "DATE", value_parser = dates::parse)]
    time: Option<Period>,
    #[command(flatten)]
    volumes: Volumes,
}

#[derive(Args)]
pub(crate) struct Volumes {
    /// Make a new archive a folder of volumes of at most SIZE bytes, such as 16M; best for large archives
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub(crate) volume_size: Option<u64>,
}

impl Storage {
    pub(crate) fn options(&self) -> Result<WriteOptions> {
        let level = self.level.level.unwrap_or(Method::default().level());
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
        let mut options = WriteOptions::default();
        options.method = method.map_err(|error| usage(error.to_string()))?;
        options.encrypt = self.encrypt;
        options.recipients =
            self.recipient.iter().map(|it| recipient(it)).collect::<Result<_>>()?;
        options.allow_empty = self.allow_empty;
        options.volume_size = self.volumes.volume_size;
        options.label = self.label.clone();
        options.time = self.time.map(|period| period.first);
        options.recovery = self.recovery;
        options.reproducible = self.reproducible;
        options.source_date_epoch = epoch.transpose()?;
        Ok(options)
    }
}

#[derive(Args)]
pub(crate) struct Exclude {
    /// Leave out what matches GLOB, at any depth unless it starts with /
    #[arg(long, value_name = "GLOB")]
    exclude: Vec<PathBuf>,
    /// Read such globs from FILE, one a line
    #[arg(long, value_name = "FILE")]
    exclude_from: Vec<PathBuf>,
}

impl Exclude {
    pub(crate) fn selection(&self, paths: &[PathBuf]) -> Result<Selection> {
        let mut selection = Selection::default();
        (selection.paths, selection.exclude) = (paths.to_vec(), self.patterns()?);
        Ok(selection)
    }

    pub(crate) fn patterns(&self) -> Result<Vec<PathBuf>> {
        let mut patterns = self.exclude.clone();
        for file in &self.exclude_from {
            patterns.extend(text_file::patterns(file)?);
        }
        Ok(patterns)
    }
}

/// The flags that choose a snapshot.
#[derive(Args, Default)]
pub(crate) struct SnapshotFlags {
    /// Take snapshot N, or the newest with that label
    #[arg(long, value_name = "N|LABEL")]
    snapshot: Option<String>,
    /// Take the newest snapshot at that time; a day counts up to its end
    #[arg(long, value_name = "DATE", value_parser = dates::parse)]
    at: Option<Period>,
}

impl SnapshotFlags {
    pub(crate) fn named(snapshot: &str) -> Self {
        Self { snapshot: Some(snapshot.into()), at: None }
    }

    pub(crate) fn is_given(&self) -> bool {
        self.snapshot.is_some() || self.at.is_some()
    }

    /// Loads the chosen snapshot, which by default is the last complete one.
    pub(crate) fn load<'a>(&self, archive: &'a Archive) -> Result<Snapshot<'a>> {
        let number = self.snapshot.as_ref().and_then(|text| text.parse().ok());
        if number.is_some() && self.at.is_some() {
            return Err(usage("--at goes with a label, but not with a snapshot's number"));
        }
        if number.is_some() || !self.is_given() {
            return Ok(archive.snapshot(number)?);
        }
        let mut query = SnapshotQuery::default();
        (query.label, query.at) = (self.snapshot.clone(), self.at.map(|period| period.last));
        Ok(archive.find(&query)?)
    }
}

/// The flags that choose a snapshot and exclude entries from it.
#[derive(Args)]
pub(crate) struct SelectionFlags {
    #[command(flatten)]
    pub(crate) which: SnapshotFlags,
    #[command(flatten)]
    pub(crate) exclude: Exclude,
}

#[derive(Args)]
pub(crate) struct MaxSize {
    /// Refuse to unpack more than SIZE bytes; K, M, G and T are powers of 1024
    #[arg(long, value_name = "SIZE", value_parser = size)]
    pub(crate) max_size: Option<u64>,
}

/// This is no parser for clap, whose message would repeat a secret key that was given by mistake.
pub(crate) fn recipient(text: &str) -> Result<Recipient> {
    text.trim()
        .parse()
        .map_err(|fault| usage(format!("--recipient takes the public key itself, but {fault}")))
}

pub(crate) fn duration(text: &str) -> Result<Duration, &'static str> {
    let parsed =
        text.parse::<jiff::SignedDuration>().ok().filter(jiff::SignedDuration::is_positive);
    parsed
        .map(|duration| duration.unsigned_abs())
        .ok_or("expected a time with its unit, such as 90s, 5m or 1h")
}

pub(crate) fn percent(text: &str) -> Result<u8, &'static str> {
    text.trim_end_matches('%')
        .parse()
        .ok()
        .filter(|percent| *percent <= 100)
        .ok_or("expected a whole number from 0 to 100")
}

pub(crate) fn size(text: &str) -> Result<u64, &'static str> {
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
    use super::*;

    #[test]
    fn sizes_take_binary_units() {
        let sizes =
            ["7", "2k", "3MiB", "1 GB", "1.5G", "G", "99999999T"].map(|text| size(text).ok());
        assert_eq!(sizes, [Some(7), Some(2048), Some(3 << 20), Some(1 << 30), None, None, None]);
    }
}
