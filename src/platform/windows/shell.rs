//! The system's shell.

use std::ffi::{OsStr, OsString};
use std::os::windows::process::CommandExt;
use std::process::Command;

const REFUSAL: &str = "echo lzar: cmd.exe cannot tell whether each part of a pipeline succeeds; run one program 1>&2 & exit 127";

/// A pipeline fails at once, since only the result of its last part could be known.
pub(crate) fn shell(line: &OsStr) -> Command {
    let text = line.to_string_lossy().replace("^|", "").replace("||", "");
    let is_pipeline = text.split('"').step_by(2).any(|unquoted| unquoted.contains('|'));
    let line = if is_pipeline { REFUSAL.as_ref() } else { line };
    let mut command = Command::new("cmd.exe");
    // With /s it takes off the outer quotes, and leaves all between them as it is.
    let quoted = OsString::from_iter(["\"".as_ref(), line, "\"".as_ref()]);
    command.args(["/d", "/s", "/c"]).raw_arg(quoted);
    command
}
