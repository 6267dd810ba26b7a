//! The password: from a file, the environment or a prompt, in that order.

use std::os::unix::ffi::OsStringExt;
use std::path::Path;
use std::sync::Arc;

use super::console::Console;
use super::{text_file, usage};
use crate::common::error::{Error, Result};
use crate::common::name::Escaped;
use crate::common::password::{Password, Purpose, Secret};

pub(super) fn source(file: Option<&Path>, console: Arc<Console>) -> Result<Password> {
    if let Some(file) = file {
        return Ok(Password::new(&text_file::password(file)?[..]));
    }
    Ok(match std::env::var_os("LZAR_PASSWORD").filter(|password| !password.is_empty()) {
        Some(password) => Password::new(password.into_vec()),
        None => Password::on_demand(move |archive, purpose| {
            console.suspend(|| prompt(archive, purpose))
        }),
    })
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
