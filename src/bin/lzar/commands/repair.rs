//! `repair`.

use std::path::PathBuf;

use clap::Args;
use lzar::{RepairOptions, Repaired};
use serde_json::json;

use crate::errors::Result;
use crate::input::flags::Volumes;
use crate::input::wildcards;
use crate::output::format::size;
use crate::output::json::Outcome;
use crate::shell::Shell;

#[derive(Args)]
pub(crate) struct Repair {
    /// The damaged archive, which is left as it is
    #[arg(value_parser = wildcards::one_file())]
    archive: PathBuf,
    /// Write the mended copy to NEW
    #[arg(short, long, value_name = "NEW")]
    output: PathBuf,
    /// Replace an existing NEW
    #[arg(long)]
    force: bool,
    /// Accept a key that an intruder has removed, and save the snapshots from before that
    #[arg(long)]
    removed_key: bool,
    #[command(flatten)]
    volumes: Volumes,
}

pub(crate) fn repair(
    Repair { archive, output, force, removed_key, volumes }: Repair,
    shell: &Shell,
) -> Result<()> {
    shell.show_progress("repairing");
    let mut options = RepairOptions::default();
    (options.force, options.removed_key) = (force, removed_key);
    options.volume_size = volumes.volume_size;
    let Repaired { is_whole, mended, report, .. } =
        lzar::repair(&archive, &output, &options, &shell.settings)?;
    let state = if is_whole { "whole" } else { "not whole" };
    shell.console.summary(&output, format_args!("{state}, {} mended", size(mended)));
    shell.print_json(&Outcome::new(&archive, &report, json!({"whole": is_whole, "mended": mended})))
}
