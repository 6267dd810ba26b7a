//! The password: from a file, the environment or a prompt, in that order.

use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::console::Console;
use super::{text_file, usage};
use crate::common::error::{Error, Result};
use crate::common::name::Escaped;
use crate::common::password::{Password, Purpose, Secret};

/// What may explain a password that turns out wrong.
#[derive(Default)]
pub(super) struct Suspicion {
    /// The file whose line has spaces around it.
    padded_file: Option<PathBuf>,
}

impl Suspicion {
    pub(super) fn explain(&self, error: Error) -> Error {
        match (&error, &self.padded_file) {
            (Error::WrongPassword { .. }, Some(file)) => usage(format!(
                "{error}; the line in {} has spaces around it, which count as part of the password",
                Escaped::path(file)
            )),
            _ => error,
        }
    }
}

pub(super) fn source(file: Option<&Path>, console: Arc<Console>) -> Result<(Password, Suspicion)> {
    if let Some(file) = file {
        let line = text_file::password(file)?;
        let is_padded = str::from_utf8(&line).is_ok_and(|line| line.trim() != line);
        return Ok((
            Password::new(&line[..]),
            Suspicion { padded_file: is_padded.then(|| file.into()) },
        ));
    }
    let password = match std::env::var_os("LZAR_PASSWORD").filter(|password| !password.is_empty()) {
        Some(password) => Password::new(password.into_vec()),
        None => Password::on_demand(move |archive, purpose| {
            console.suspend(|| prompt(archive, purpose))
        }),
    };
    Ok((password, Suspicion::default()))
}

fn prompt(archive: &Path, purpose: Purpose) -> Result<Secret> {
    let ask = |question: String| {
        let answer = rpassword::prompt_password(question)
            .map_err(|_| Error::PasswordNeeded { path: archive.into() })?;
        Ok(Secret::new(answer.into_bytes()))
    };
    let name = Escaped::path(archive);
    if purpose == Purpose::Open {
        return ask(format!("Password for {name}: "));
    }
    let password = ask(format!("New password for {name}: "))?;
    if password == ask("The same again: ".into())? {
        Ok(password)
    } else {
        Err(usage("the two passwords differ; nothing was written"))
    }
}
