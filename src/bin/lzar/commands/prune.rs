//! `prune`.

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use jiff::tz::TimeZone;

use lzar::{Age, PruneOptions, Pruned, Verdict};
use serde_json::json;

use crate::errors::{Advise, Result};
use crate::input::{flags, wildcards};
use crate::output::advice;
use crate::output::format::{self, size, snapshots};
use crate::output::json::Outcome;
use crate::shell::Shell;

#[derive(Args)]
#[command(group = ArgGroup::new("rule").required(true).multiple(true))]
pub(crate) struct Prune {
    /// The archive
    #[arg(value_parser = wildcards::one_file())]
    archive: PathBuf,
    /// Keep the N snapshots that were written last
    #[arg(long, value_name = "N", group = "rule", value_parser = at_least_one)]
    keep_last: Option<NonZeroUsize>,
    /// Keep the newest snapshot of each of the last N hours that have one
    #[arg(long, value_name = "N", group = "rule")]
    keep_hourly: Option<usize>,
    /// The same for days, in local time
    #[arg(long, value_name = "N", group = "rule")]
    keep_daily: Option<usize>,
    /// The same for weeks, which start on Monday
    #[arg(long, value_name = "N", group = "rule")]
    keep_weekly: Option<usize>,
    /// The same for months
    #[arg(long, value_name = "N", group = "rule")]
    keep_monthly: Option<usize>,
    /// The same for years
    #[arg(long, value_name = "N", group = "rule")]
    keep_yearly: Option<usize>,
    /// Keep all that are less than this much older than the newest, as in 30d or 1y6m (m is months)
    #[arg(long, value_name = "DURATION", group = "rule")]
    keep_within: Option<Age>,
    /// Keep all with this label; it may be given several times
    #[arg(long, value_name = "TEXT", group = "rule")]
    keep_label: Vec<String>,
    /// Drop snapshot N; without a --keep flag, all others stay
    #[arg(long, value_name = "N", value_delimiter = ',', group = "rule")]
    drop: Vec<u64>,
    /// Leave at most this much dropped data in the archive; 0 frees all of it [default: 5 in volumes, 20 in one file, 0 under 64 MiB]
    #[arg(long, value_name = "PERCENT", group = "rule", value_parser = flags::percent)]
    max_unused: Option<u8>,
    /// Only show which snapshots would stay, and by which rules
    #[arg(long)]
    dry_run: bool,
}

impl Prune {
    fn options(&self) -> PruneOptions {
        let mut options = PruneOptions::default();
        options.keep_last = self.keep_last;
        options.keep_hourly = self.keep_hourly.unwrap_or(0);
        options.keep_daily = self.keep_daily.unwrap_or(0);
        options.keep_weekly = self.keep_weekly.unwrap_or(0);
        options.keep_monthly = self.keep_monthly.unwrap_or(0);
        options.keep_yearly = self.keep_yearly.unwrap_or(0);
        options.keep_within = self.keep_within.unwrap_or_default();
        options.keep_labels = self.keep_label.clone();
        options.drop = self.drop.clone();
        options.max_unused = self.max_unused;
        options.dry_run = self.dry_run;
        options
    }
}

pub(crate) fn prune(prune: Prune, shell: &Shell) -> Result<()> {
    let Prune { archive, dry_run, .. } = &prune;
    shell.show_progress("pruning");
    let pruned =
        lzar::prune(archive, &prune.options(), &shell.settings).advise(advice::for_writing)?;
    let Pruned { kept, dropped, verdicts, size_before, size_after, report, .. } = &pruned;
    if !dry_run {
        let (kept, dropped) = (snapshots(kept), snapshots(dropped));
        let sizes = format!("from {} to {}", size(*size_before), size(*size_after));
        shell.console.summary(archive, format_args!("kept {kept}, dropped {dropped}, {sizes}"));
    } else if !shell.json {
        shell.print(|output| write_plan(archive, &pruned, output))?;
    }
    let as_json = |verdict: &Verdict| {
        let Verdict { number, time, series, label, is_checkpoint, is_whole, .. } = verdict;
        json!({"number": number, "time": time.seconds, "series": series, "label": label, "checkpoint": is_checkpoint, "whole": is_whole, "rules": rules(verdict)})
    };
    let details = json!({
        "dry_run": dry_run, "kept": kept, "dropped": dropped, "unfinished": [],
        "snapshots": Vec::from_iter(verdicts.iter().map(as_json)),
        "size_before": size_before, "size_after": size_after, "size_after_is_estimate": dry_run,
    });
    shell.print_json(&Outcome::new(archive, report, details))
}

fn at_least_one(text: &str) -> Result<NonZeroUsize, &'static str> {
    text.parse().map_err(|_| "expected a whole number from 1 up")
}

fn rules(verdict: &Verdict) -> Vec<String> {
    verdict.rules.iter().map(ToString::to_string).collect()
}

fn write_plan(archive: &Path, pruned: &Pruned, output: &mut impl Write) -> io::Result<()> {
    let fate = |verdict: &Verdict| match rules(verdict).join(", ") {
        rules if rules.is_empty() => "drop".into(),
        rules => format!("keep: {rules}"),
    };
    let remark =
        |each: &Verdict| format::remark(each.label.as_deref(), each.is_checkpoint, each.is_whole);
    let has_labels = pruned.verdicts.iter().any(|verdict| remark(verdict).is_some());
    let width = pruned.verdicts.iter().map(|verdict| fate(verdict).len()).max().unwrap_or(0);
    let mut series =
        format::series_column(pruned.verdicts.iter().map(|it| it.series.as_deref())).into_iter();
    let mut row = |number: &str, date: &str, fate: &str, label: Option<&str>| {
        let width = if label.is_some() { width.max(5) } else { 0 };
        let series = series.next().unwrap_or_default();
        writeln!(output, "{number:>8}  {series}{date:19}  {fate:width$}{}", format::label(label))
    };
    row("Snapshot", "Date", "Would", has_labels.then_some("Label"))?;
    let zone = TimeZone::system();
    for verdict in &pruned.verdicts {
        let date = format::time(verdict.time.seconds, &zone);
        row(&verdict.number.to_string(), &date, &fate(verdict), remark(verdict).as_deref())?;
    }
    writeln!(
        output,
        "{}: would keep {} and drop {}; it has {}, and a rough estimate of what would stay is {}",
        format::archive(archive),
        snapshots(&pruned.kept),
        snapshots(&pruned.dropped),
        size(pruned.size_before),
        size(pruned.size_after)
    )
}
