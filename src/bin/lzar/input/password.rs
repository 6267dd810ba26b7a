//! The password: from a file or a command, the environment or a prompt, in that order. Also the keys of age.

use std::ffi::OsStr;
use std::path::Path;
use std::process::Stdio;
use std::sync::Arc;

use lzar::text::Escaped;
use lzar::{Error, Password, Purpose, Settings, process};

use super::flags::Global;
use super::text_file::{self, Secret};
use crate::errors::{Context, Result, usage};
use crate::output::console::Console;

const COMMAND_OUTPUT: &str = "the output of --password-command";
/// The status after SIGPIPE. It is no failure, since `pass show backup | head -1` may end that way.
const CUT_OFF: i32 = 128 + 13;

/// Puts the password into `settings`. Returns a hint to show if the password turns out to be wrong.
pub(crate) fn provide(
    global: &Global,
    console: &Arc<Console>,
    settings: &mut Settings,
) -> Result<Option<String>> {
    let (mut explanation, console) = (None, console.clone());
    let read = match (&global.password_file, &global.password_command) {
        (Some(file), _) => Some((text_file::password(file)?, file.as_path())),
        (_, Some(command)) => Some((output_of(command)?, Path::new(COMMAND_OUTPUT))),
        (None, None) => None,
    };
    let prompted = Password::on_demand(move |archive, purpose| {
        Ok(console.suspend(|| prompt(archive, purpose))?.to_vec())
    });
    let password = match (read, std::env::var_os("LZAR_PASSWORD")) {
        (Some((line, source)), _) => {
            let is_padded = str::from_utf8(&line).is_ok_and(|line| line.trim() != line);
            let source = Escaped::path(source);
            explanation = is_padded.then(|| {
                format!(
                    "the line in {source} has spaces around it, which count as part of the password"
                )
            });
            Password::new(&line[..])
        }
        // A failed `$(cat FILE)` leaves the variable empty, and must not lead to a plain archive.
        (None, Some(variable)) if variable.is_empty() => prompted.expected(),
        (None, Some(variable)) => Password::new(variable.into_encoded_bytes()),
        (None, None) => prompted,
    };
    let identities = global.identity.iter().map(|file| text_file::identities(file));
    settings.password = password.with_identities(identities.collect::<Result<Vec<_>>>()?.concat());
    Ok(explanation)
}

/// The new password for `passwd` or `key add`. It never comes from where the old one does.
pub(crate) fn replacement(file: Option<&Path>, console: &Arc<Console>) -> Result<Password> {
    if let Some(file) = file {
        return Ok(Password::new(&text_file::password(file)?[..]));
    }
    let console = console.clone();
    Ok(Password::on_demand(move |archive, purpose| {
        match console.suspend(|| prompt(archive, purpose)) {
            Err(Error::PasswordNeeded { .. }) => {
                Err(no_password(archive, "a new password is needed; use --new-password-file"))
            }
            answer => Ok(answer?.to_vec()),
        }
    }))
}

/// The command gets no standard input, which may be data for the archive. Messages do not repeat
/// it, since it may hold a secret.
fn output_of(command: &OsStr) -> Result<Secret> {
    let mut command = process::shell(command);
    let started = command.stdin(Stdio::null()).stdout(Stdio::piped()).spawn();
    let mut child = started.context("run it", "--password-command")?;
    let source = Path::new(COMMAND_OUTPUT);
    let read = child.stdout.take().map(|output| text_file::read_password(output, source));
    let bytes = read.transpose().inspect_err(|_| drop(child.kill().and_then(|()| child.wait())))?;
    let status = child.wait().context("run it", "--password-command")?;
    if !status.success() && status.code() != Some(CUT_OFF) {
        return Err(usage(format!("--password-command has failed ({status})")));
    }
    text_file::password_in(&bytes.unwrap_or_default(), source)
}

fn prompt(archive: &Path, purpose: Purpose) -> lzar::Result<Secret> {
    let ask = |question: String| -> lzar::Result<_> {
        let answer = rpassword::prompt_password(question)
            .map_err(|_| Error::PasswordNeeded { path: archive.into() })?;
        Ok(Secret::new(answer.into_bytes()))
    };
    let name = Escaped::path(archive);
    if purpose != Purpose::Choose {
        return ask(format!("Password for {name}: "));
    }
    let password = ask(format!("New password for {name}: "))?;
    if password == ask("The same again: ".into())? {
        Ok(password)
    } else {
        Err(no_password(archive, "the two passwords differ; nothing was written"))
    }
}

fn no_password(archive: &Path, cause: &str) -> Error {
    Error::Io { path: archive.into(), action: "encrypt", cause: std::io::Error::other(cause) }
}
