//! The system's shell.

use std::ffi::{OsStr, OsString};
use std::process::Command;

/// Runs its first argument so that a pipeline fails if any part does. Not every `/bin/sh` can do that.
const WITH_PIPEFAIL: &str = r#"
if (set -o pipefail) 2> /dev/null; then exec /bin/sh -e -o pipefail -c "$1"; fi
if command -v bash > /dev/null; then exec bash -e -o pipefail -O xpg_echo -c "$1"; fi
echo 'lzar: /bin/sh cannot tell whether each part of a pipeline succeeds; install bash' >&2
exit 127
"#;

/// The line fails as soon as any command in it does.
pub(crate) fn shell(line: &OsStr) -> Command {
    let mut command = Command::new("/bin/sh");
    match line.as_encoded_bytes().contains(&b'|') {
        true => command.args(["-c", WITH_PIPEFAIL, "sh"]),
        false => command.args(["-e", "-c"]),
    };
    // The space keeps a leading dash from being read as a flag. Not every shell takes `--` here.
    command.arg(OsString::from_iter([" ".as_ref(), line]));
    command
}
