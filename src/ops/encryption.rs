//! Decides whether what is written is encrypted, and refuses to write in the clear what is meant to be secret.

use std::path::Path;

use super::options::{Settings, WriteOptions};
use crate::archive::reader::Reader;
use crate::common::error::{Error, Result};
use crate::common::name::Escaped;
use crate::store;

/// Whether a new archive is to be encrypted. `replaces_encrypted` says that of the one whose place it takes.
pub(super) fn is_wanted(
    path: &Path,
    replaces_encrypted: bool,
    options: &WriteOptions,
    settings: &Settings,
) -> Result<bool> {
    let refuse = |why| Err(Error::NotEncrypted { path: store::without_secrets(path).into(), why });
    match (options.encrypt, settings.no_encrypt) {
        (true, true) => Err(Error::Usage("an archive cannot be both encrypted and plain".into())),
        (false, false) if settings.wants_encryption() && options.reproducible => {
            refuse("a password is at hand, but a reproducible archive cannot be encrypted")
        }
        (false, false) if settings.wants_encryption() => Ok(true),
        (false, false) if replaces_encrypted => refuse(
            "it is encrypted, but there is no password for the archive that is to replace it",
        ),
        (encrypt, _) => Ok(encrypt),
    }
}

/// For an archive that is about to be changed or passed on. With a password at hand, a plain one has
/// probably taken the place of the one that was meant.
pub(super) fn refuse_plain(reader: &Reader, settings: &Settings) -> Result<()> {
    refuse_unless(reader.unpacker.cipher.is_some(), &reader.unpacker.raw.path, settings)
}

pub(super) fn refuse_unless(is_encrypted: bool, path: &Path, settings: &Settings) -> Result<()> {
    if is_encrypted || !settings.wants_encryption() {
        return Ok(());
    }
    let why = "not encrypted, although a password is in use";
    Err(Error::NotEncrypted { path: path.into(), why })
}

/// The same for one that is to get another snapshot.
pub(super) fn check_for_adding(
    reader: &Reader,
    options: &WriteOptions,
    settings: &Settings,
) -> Result<()> {
    if options.encrypt && reader.unpacker.cipher.is_none() {
        let path = Escaped::path(&reader.unpacker.raw.path);
        return Err(Error::Usage(format!(
            "{path}: not encrypted, and adding to it cannot change that; give it a password first"
        )));
    }
    refuse_plain(reader, settings)
}
