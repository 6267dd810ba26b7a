//! `passwd`.

use std::path::PathBuf;

use clap::Args;

use crate::errors::{Advise, Result};
use crate::input::{password, wildcards};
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

pub(crate) fn passwd(Passwd { archive, new_password_file }: Passwd, shell: &Shell) -> Result<()> {
    let new = password::replacement(new_password_file.as_deref(), &shell.console)?;
    shell.show_progress("encrypting");
    let report =
        lzar::change_password(&archive, &new, &shell.settings).advise(advice::for_writing)?;
    let written = size(report.written);
    shell.console.summary(&archive, format_args!("{written} written under the new password"));
    shell.print_json(&Outcome::new(&archive, &report, ()))
}
