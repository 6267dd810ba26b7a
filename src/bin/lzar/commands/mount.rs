//! `mount`.

use std::path::PathBuf;

use clap::Args;
use lzar::text::Escaped;
use lzar::{MountOptions, process};

use crate::errors::{Advise, Result};
use crate::output::json::Outcome;
use crate::output::{format, hints};
use crate::shell::Shell;

#[derive(Args)]
pub(crate) struct Mount {
    /// The archive; - is standard input
    archive: PathBuf,
    /// An empty folder
    #[arg(value_name = "DIR")]
    folder: PathBuf,
    /// Let other users in, as far as the archived permissions allow
    #[arg(long)]
    allow_other: bool,
    /// Show owners by their stored ids, not by their names
    #[arg(long)]
    numeric_owner: bool,
}

pub(crate) fn mount(
    Mount { archive: path, folder, allow_other, numeric_owner }: Mount,
    shell: &Shell,
) -> Result<()> {
    let mut options = MountOptions::default();
    (options.allow_other, options.numeric_owner) = (allow_other, numeric_owner);
    let advise =
        |error: &_| hints::for_reading(error, "mount", &path, std::slice::from_ref(&folder));
    let archive = shell.open(&path, None).advise(advise)?;
    process::stop_on_signals(&shell.settings.monitor, || {})?;
    let mount = archive.mount(&folder, &options)?;
    shell.console.status(format_args!(
        "{}: mounted on {}; Ctrl-C unmounts it",
        format::archive(&path),
        Escaped::path(&folder)
    ));
    shell.print_json(&Outcome::new(&path, &mount.wait()?, ()))
}
