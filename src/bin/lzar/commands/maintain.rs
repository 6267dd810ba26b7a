//! `passwd`, `repair` and `copy`.

use std::path::PathBuf;

use clap::Args;
use lzar::text::Escaped;
use lzar::{Copied, CopyOptions, RepairOptions, Repaired, Result};
use serde_json::json;

use crate::input::flags::Volumes;
use crate::input::password;
use crate::input::wildcards;
use crate::output::advice;
use crate::output::format::size;
use crate::output::json::Outcome;
use crate::shell::Shell;

#[derive(Args)]
pub(crate) struct Passwd {
    /// The archive; a plain one becomes encrypted
    #[arg(value_parser = wildcards::one_file())]
    archive: PathBuf,
    /// Read the new password from FILE [default: a prompt]
    #[arg(long, value_name = "FILE")]
    new_password_file: Option<PathBuf>,
}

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
    #[command(flatten)]
    volumes: Volumes,
}

#[derive(Args)]
pub(crate) struct Copy {
    /// The archive; - is standard input
    #[arg(value_parser = wildcards::one_file())]
    from: PathBuf,
    /// Its copy, which is made if it is missing; - is standard output
    to: PathBuf,
    /// Replace the copy if it is damaged, the archive has been pruned or the two have diverged
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    volumes: Volumes,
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

pub(crate) fn repair(
    Repair { archive, output, force, volumes }: Repair,
    shell: &Shell,
) -> Result<()> {
    shell.show_progress("repairing");
    let mut options = RepairOptions::default();
    (options.force, options.volume_size) = (force, volumes.volume_size);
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

pub(crate) fn copy(Copy { from, to, force, volumes }: Copy, shell: &Shell) -> Result<()> {
    shell.show_progress("copying");
    let mut options = CopyOptions::default();
    (options.force, options.volume_size) = (force, volumes.volume_size);
    let Copied { size: length, has_replaced, report, .. } =
        lzar::copy(&from, &to, &options, &shell.settings).map_err(advice::for_writing)?;
    shell.console.summary(format_args!(
        "{}: up to date, {} of {} sent",
        Escaped::path(&to),
        size(report.written),
        size(length)
    ));
    shell.print_json_beside(
        &to,
        &Outcome::new(&to, &report, json!({"size": length, "replaced": has_replaced})),
    )
}
