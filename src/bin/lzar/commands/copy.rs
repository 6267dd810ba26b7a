//! `copy`.

use std::path::PathBuf;

use clap::Args;
use lzar::{Copied, CopyOptions};
use serde_json::json;

use crate::errors::{Advise, Result};
use crate::input::flags::Volumes;
use crate::input::wildcards;
use crate::output::advice;
use crate::output::format::size;
use crate::output::json::Outcome;
use crate::shell::Shell;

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

pub(crate) fn copy(Copy { from, to, force, volumes }: Copy, shell: &Shell) -> Result<()> {
    shell.show_progress("copying");
    let mut options = CopyOptions::default();
    (options.force, options.volume_size) = (force, volumes.volume_size);
    let Copied { size: length, has_replaced, report, .. } =
        lzar::copy(&from, &to, &options, &shell.settings).advise(advice::for_writing)?;
    let (sent, total) = (size(report.written), size(length));
    shell.console.summary(&to, format_args!("up to date, {sent} of {total} sent"));
    let details = json!({"size": length, "replaced": has_replaced});
    shell.print_json_beside(&to, &Outcome::new(&to, &report, details))
}
