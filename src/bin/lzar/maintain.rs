//! `passwd` and `repair`.

use std::path::PathBuf;

use clap::Args;
use lzar::text::Escaped;
use lzar::{RepairOptions, Repaired, Result};
use serde_json::json;

use crate::format::size;
use crate::json::Outcome;
use crate::shell::Shell;
use crate::{advice, password};

#[derive(Args)]
pub(crate) struct Passwd {
    /// The archive; a plain one becomes encrypted
    archive: PathBuf,
    /// Read the new password from FILE [default: a prompt]
    #[arg(long, value_name = "FILE")]
    new_password_file: Option<PathBuf>,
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

pub(crate) fn passwd(Passwd { archive, new_password_file }: Passwd, shell: &Shell) -> Result<()> {
    let new = password::replacement(new_password_file.as_deref(), &shell.console)?;
    shell.show_progress("encrypting");
    let report =
        lzar::change_password(&archive, &new, &shell.settings).map_err(advice::for_writing)?;
    shell.console.summary(format_args!(
        "{}: {} written under the new password",
        Escaped::path(&archive),
        size(report.written)
    ));
    shell.print_json(&Outcome::new(&archive, &report, ()))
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
