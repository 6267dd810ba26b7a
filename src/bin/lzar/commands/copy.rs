//! `copy`.

use std::path::PathBuf;

use clap::Args;
use lzar::{Copied, CopyOptions};
use serde_json::json;

use crate::errors::{Advise, Result};
use crate::input::flags::{self, Volumes};
use crate::input::wildcards;
use crate::output::advice;
use crate::output::format::{self, size};
use crate::output::json::Outcome;
use crate::shell::Shell;

#[derive(Args)]
pub(crate) struct Copy {
    /// The archive; - is standard input
    #[arg(value_parser = wildcards::one_file())]
    from: PathBuf,
    /// Its copy, which is made if it is missing; - is standard output
    to: PathBuf,
    /// Also drop from the copy what the archive has dropped
    #[arg(long)]
    prune: bool,
    /// With --prune, leave at most this much dropped data in the copy, as for prune
    #[arg(long, value_name = "PERCENT", value_parser = flags::percent, requires = "prune")]
    max_unused: Option<u8>,
    /// Check all of the copy, and make it like the archive even if it is damaged or has diverged
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    volumes: Volumes,
}

pub(crate) fn copy(
    Copy { from, to, prune, max_unused, force, volumes }: Copy,
    shell: &Shell,
) -> Result<()> {
    shell.show_progress("copying");
    let mut options = CopyOptions::default();
    (options.force, options.volume_size) = (force, volumes.volume_size);
    (options.prune, options.max_unused) = (prune, max_unused);
    let Copied { size: length, has_replaced, sent: snapshots, dropped, report, .. } =
        lzar::copy(&from, &to, &options, &shell.settings).advise(advice::for_writing)?;
    let (sent, total) = (size(report.written), size(length));
    let state = if report.is_complete() { "up to date" } else { "not all is copied" };
    let gone = if dropped.is_empty() {
        String::new()
    } else {
        format!(", dropped {}", format::snapshots(&dropped))
    };
    shell.console.summary(&to, format_args!("{state}, {sent} of {total} sent{gone}"));
    let details =
        json!({"size": length, "replaced": has_replaced, "sent": snapshots, "dropped": dropped});
    shell.print_json_beside(&to, &Outcome::new(&to, &report, details))
}
