//! The password: from a file, the environment or a prompt, in that order.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use lzar::text::Escaped;
use lzar::{Error, Password, Purpose, Result, Settings};

use crate::console::Console;
use crate::errors::usage;
use crate::text_file::{self, Secret};

/// What may explain a password that turns out wrong.
#[derive(Default)]
pub(crate) struct Suspicion {
    /// The file whose line has spaces around it.
    padded_file: Option<PathBuf>,
}

impl Suspicion {
    pub(crate) fn explain(&self, error: Error) -> Error {
        match (&error, &self.padded_file) {
            (Error::WrongPassword { .. }, Some(file)) => usage(format!(
                "{error}; the line in {} has spaces around it, which count as part of the password",
                Escaped::path(file)
            )),
            _ => error,
        }
    }
}

/// Puts the password into `settings`. One that is given beforehand shows that encryption is expected.
pub(crate) fn provide(
    file: Option<&Path>,
    console: &Arc<Console>,
    settings: &mut Settings,
) -> Result<Suspicion> {
    let (mut suspicion, console) = (Suspicion::default(), console.clone());
    let given = match file {
        Some(file) => {
            let line = text_file::password(file)?;
            let is_padded = str::from_utf8(&line).is_ok_and(|line| line.trim() != line);
            suspicion.padded_file = is_padded.then(|| file.into());
            Some(Password::new(&line[..]))
        }
        None => std::env::var_os("LZAR_PASSWORD")
            .filter(|password| !password.is_empty())
            .map(|password| Password::new(password.into_encoded_bytes())),
    };
    settings.expect_encryption = given.is_some();
    settings.password = given.unwrap_or_else(|| {
        Password::on_demand(move |archive, purpose| {
            Ok(console.suspend(|| prompt(archive, purpose))?.to_vec())
        })
    });
    Ok(suspicion)
}

fn prompt(archive: &Path, purpose: Purpose) -> Result<Secret> {
    let ask = |question: String| {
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
        Err(usage("the two passwords differ; nothing was written"))
    }
}
