//! `key add`, `key list` and `key remove`.

use std::fmt;
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use lzar::text::Escaped;
use lzar::{KeyChange, KeyInfo, NewKey};
use serde::Serialize;

use crate::errors::{Advise, Result};
use crate::input::{flags, password, wildcards};
use crate::output::advice;
use crate::output::json::Outcome;
use crate::shell::Shell;

#[derive(Subcommand)]
pub(crate) enum Key {
    /// Let another password or a public key open the archive
    Add(Add),
    /// List the keys that open the archive
    List(List),
    /// Remove a key, so that it cannot read what is written afterwards
    Remove(Remove),
}

#[derive(Args)]
pub(crate) struct Add {
    /// The archive, which must be encrypted
    #[arg(value_parser = wildcards::one_file())]
    archive: PathBuf,
    /// Call the key NAME [default: password-2, recipient and so on]
    #[arg(long, value_name = "NAME")]
    name: Option<String>,
    /// Read the new password from FILE [default: a prompt]
    #[arg(long, value_name = "FILE")]
    new_password_file: Option<PathBuf>,
    /// Add this public key of age instead of a password
    #[arg(long, value_name = "KEY", conflicts_with = "new_password_file")]
    recipient: Option<String>,
}

#[derive(Args)]
pub(crate) struct List {
    /// The archive
    #[arg(value_parser = wildcards::one_file())]
    archive: PathBuf,
}

#[derive(Args)]
pub(crate) struct Remove {
    /// The archive
    #[arg(value_parser = wildcards::one_file())]
    archive: PathBuf,
    /// Remove the key called NAME
    #[arg(long, value_name = "NAME", required_unless_present = "recipient")]
    name: Option<String>,
    /// Remove this public key
    #[arg(long, value_name = "KEY", conflicts_with = "name")]
    recipient: Option<String>,
}

pub(crate) fn key(command: Key, shell: &Shell) -> Result<()> {
    match command {
        Key::Add(Add { archive, name, new_password_file, recipient }) => {
            let key = match recipient {
                Some(text) => NewKey::Recipient(flags::recipient(&text)?),
                None => NewKey::Password(password::replacement(
                    new_password_file.as_deref(),
                    &shell.console,
                )?),
            };
            report(
                &archive,
                lzar::add_key(&archive, &key, name.as_deref(), &shell.settings),
                "added",
                shell,
            )
        }
        Key::List(List { archive }) => {
            let keys = lzar::list_keys(&archive, &shell.settings_to_read(&archive, None)?)?.keys;
            shell.print_rows(keys.iter().map(Row::from))
        }
        Key::Remove(Remove { archive, name, recipient }) => {
            let recipient = recipient.as_deref().map(flags::recipient).transpose()?;
            let name = name.or(recipient.map(|it| it.to_string())).unwrap_or_default();
            report(&archive, lzar::remove_key(&archive, &name, &shell.settings), "removed", shell)
        }
    }
}

fn report(
    archive: &Path,
    change: lzar::Result<KeyChange>,
    done: &str,
    shell: &Shell,
) -> Result<()> {
    #[derive(Serialize)]
    struct Details<'a> {
        name: &'a str,
    }
    let KeyChange { name, report, .. } = &change.advise(advice::for_writing)?;
    shell.console.summary(archive, format_args!("the key \"{}\" {done}", Escaped(name.as_bytes())));
    shell.print_json(&Outcome::new(archive, report, Details { name }))
}

#[derive(Serialize)]
struct Row<'a> {
    name: &'a str,
    kind: &'static str,
    recipient: Option<String>,
    current: bool,
}

impl<'a> From<&'a KeyInfo> for Row<'a> {
    fn from(KeyInfo { name, recipient, is_current, .. }: &'a KeyInfo) -> Self {
        let kind = if recipient.is_some() { "recipient" } else { "password" };
        Self { name, kind, recipient: recipient.map(|it| it.to_string()), current: *is_current }
    }
}

impl fmt::Display for Row<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mark, name) =
            (if self.current { '*' } else { ' ' }, Escaped(self.name.as_bytes()).to_string());
        write!(
            formatter,
            "{mark} {name:14}  {}",
            self.recipient.as_deref().unwrap_or("(a password)")
        )
    }
}
