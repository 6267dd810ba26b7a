//! `cat`.

use std::io::{self, BufWriter, IsTerminal};
use std::mem::ManuallyDrop;
use std::path::PathBuf;

use clap::Args;

use lzar::{AnyArchive, Error, Task, process};

use crate::errors::{Advise, Context, Result};
use crate::input::flags::{MaxSize, SelectionFlags};
use crate::input::wildcards;
use crate::output::hints;
use crate::shell::Shell;

#[derive(Args)]
pub(crate) struct Cat {
    /// The archive; - is standard input
    #[arg(value_parser = wildcards::one_file())]
    archive: PathBuf,
    /// The files, in this order; a folder or glob stands for all its files
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    #[command(flatten)]
    choice: SelectionFlags,
    #[command(flatten)]
    limit: MaxSize,
}

pub(crate) fn cat(cat: Cat, shell: &Shell) -> Result<()> {
    let archive = shell
        .open_any(&cat.archive, Task::Any, &cat.choice.which, cat.limit.max_size)
        .advise(|error| hints::for_reading(error, "cat", &cat.archive, &cat.paths))?;

    let selection = cat.choice.exclude.selection(&cat.paths)?;
    if !io::stdout().is_terminal() {
        shell.show_progress("reading");
    }
    let output = process::standard_output().context("write", "standard output")?;
    let mut output = BufWriter::with_capacity(64 << 10, output);
    let written = match archive {
        // The process is about to end, so freeing the entries would only waste time.
        AnyArchive::Native(mut archive) => {
            archive.focus_on(&selection);
            ManuallyDrop::new(cat.choice.which.load(&archive)?).cat(&selection, &mut output)
        }
        AnyArchive::Foreign(archive) => archive.cat(&selection, &mut output),
    };
    match written {
        Ok(_) => process::close(output.into_parts().0).context("write", "standard output"),
        Err(Error::Output { cause }) if cause.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        Err(Error::Output { cause }) => Err(cause).context("write", "standard output"),
        Err(error) => Err(error.into()),
    }
}
