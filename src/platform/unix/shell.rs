//! The system's shell.

use std::ffi::{OsStr, OsString};
use std::process::Command;

pub(crate) fn shell(line: &OsStr) -> Command {
    let mut command = Command::new("/bin/sh");
    // The space keeps a leading dash from being read as a flag. Not every shell takes `--` here.
    command.arg("-c").arg(OsString::from_iter([" ".as_ref(), line]));
    command
}
