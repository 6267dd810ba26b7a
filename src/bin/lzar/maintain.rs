//! `prune` and `repair`.

use std::io::Write;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::Args;
use lzar::text::Escaped;
use lzar::{PruneOptions, Pruned, RepairOptions, Repaired, Result};
use serde_json::json;

use crate::advice;
use crate::format::size;
use crate::json::Outcome;
use crate::shell::Shell;

#[derive(Args)]
pub(crate) struct Prune {
    /// The archive
    archive: PathBuf,
    /// Keep the last N snapshots, under their numbers
    #[arg(long, value_name = "N")]
    keep_last: NonZeroUsize,
    /// Only say what would be dropped
    #[arg(long)]
    dry_run: bool,
}

#[derive(Args)]
pub(crate) struct Repair {
    /// The damaged archive, which is left as it is
    archive: PathBuf,
    /// Write the mended copy to NEW
    #[arg(short, long, value_name = "NEW")]
    output: PathBuf,
    /// Replace an existing NEW
    #[arg(long)]
    force: bool,
}

pub(crate) fn prune(Prune { archive, keep_last, dry_run }: Prune, shell: &Shell) -> Result<()> {
    shell.show_progress("pruning");
    let mut options = PruneOptions::default();
    (options.keep_last, options.dry_run) = (Some(keep_last), dry_run);
    let Pruned { kept, dropped, unfinished, size_before, size_after, report, .. } =
        lzar::prune(&archive, &options, &shell.settings).map_err(advice::for_writing)?;
    let (name, before, after) = (Escaped::path(&archive), size(size_before), size(size_after));
    if !dry_run {
        shell.console.summary(format_args!(
            "{name}: kept {}, dropped {}, from {before} to {after}",
            snapshots(&kept),
            snapshots(&dropped)
        ));
    } else if !shell.json {
        shell.print(|output| {
            writeln!(
                output,
                "{name}: would keep {} and drop {}; of {before}, about {after} of data would stay",
                snapshots(&kept),
                snapshots(&dropped)
            )
        })?;
    }
    let details = json!({"dry_run": dry_run, "kept": kept, "dropped": dropped, "unfinished": unfinished, "size_before": size_before, "size_after": size_after});
    shell.print_json(&Outcome::new(&archive, &report, details))
}

fn snapshots(numbers: &[u64]) -> String {
    match numbers {
        [] => "none".into(),
        [only] => format!("snapshot {only}"),
        [first, .., last] => format!("snapshots {first} to {last}"),
    }
}

pub(crate) fn repair(Repair { archive, output, force }: Repair, shell: &Shell) -> Result<()> {
    shell.show_progress("repairing");
    let mut options = RepairOptions::default();
    options.force = force;
    let Repaired { is_whole, mended, report, .. } =
        lzar::repair(&archive, &output, &options, &shell.settings)?;
    let state = if is_whole { "whole" } else { "not whole" };
    shell.console.summary(format_args!(
        "{}: {state}, {} mended",
        Escaped::path(&output),
        size(mended)
    ));
    shell.print_json(&Outcome::new(&archive, &report, json!({"whole": is_whole, "mended": mended})))
}
