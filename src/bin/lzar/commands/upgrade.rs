//! `upgrade`.

use std::path::PathBuf;

use clap::Args;
use lzar::Upgraded;
use serde_json::json;

use crate::errors::{Advise, Result};
use crate::input::wildcards;
use crate::output::advice;
use crate::output::format::size;
use crate::output::json::Outcome;
use crate::shell::Shell;

#[derive(Args)]
pub(crate) struct Upgrade {
    /// The archive; one of format 2 is left as it is
    #[arg(value_parser = wildcards::one_file())]
    archive: PathBuf,
}

pub(crate) fn upgrade(Upgrade { archive }: Upgrade, shell: &Shell) -> Result<()> {
    shell.show_progress("upgrading");
    let Upgraded { has_converted, report, .. } =
        lzar::upgrade(&archive, &shell.settings).advise(advice::for_writing)?;
    match has_converted {
        true => shell
            .console
            .summary(&archive, format_args!("{} written in format 2", size(report.written))),
        false => shell.console.summary(&archive, format_args!("in format 2 already")),
    }
    shell.print_json(&Outcome::new(&archive, &report, json!({"upgraded": has_converted})))
}
