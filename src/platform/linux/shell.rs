//! The system's shell.

use std::ffi::OsStr;
use std::process::Command;

pub(crate) fn shell(line: &OsStr) -> Command {
    let mut command = Command::new("/bin/sh");
    command.args(["-c".as_ref(), "--".as_ref(), line]);
    command
}
