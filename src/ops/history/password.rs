//! `passwd`: the archive again, under a fresh key and a new password.

use std::path::Path;

use super::replace::LockedArchive;
use super::rewrite::DropReason;
use crate::archive::crypto::cipher::Cipher;
use crate::archive::crypto::keyring::{Keyring, Newcomer};
use crate::archive::frames::raw::Lookup;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::name::Escaped;
use crate::common::password::Password;
use crate::common::report::{Problem, ProblemKind, Report};
use crate::ops::destination::key_trust;
use crate::ops::options::Settings;
use crate::store::{Intent, Replacing};

pub(crate) fn change_password(path: &Path, new: &Password, settings: &Settings) -> Result<Report> {
    let reporter = Reporter::new(&settings.monitor);
    let archive = LockedArchive::open(
        (path, Intent::Change, Lookup::Exact),
        "the password is not changed",
        settings,
        &reporter,
    )?;
    let (snapshots, old) = (archive.history()?, archive.reader.unpacker.cipher.as_ref());
    if let Some(old) = old {
        key_trust::check(&archive.reader.unpacker, &old.keyring, path, settings)?;
    }
    let own_key = old.and_then(|old| old.keyring.own_key());
    let mut others = Vec::from_iter(old.iter().flat_map(|old| old.keyring.holders()));
    others.retain(|it| !it.is_password || Some(it.public_key) != own_key);
    let secret = new.to_choose(others.iter().any(|it| Some(it.public_key) == own_key), path)?;
    let password = secret.as_ref().map(|secret| &secret[..]);
    let keyring = match old {
        Some(old) => old.keyring.renewed(password, path)?,
        None => Keyring::generate(&Vec::from_iter(password.map(Newcomer::Password)), path)?,
    };
    let cipher = Cipher::from(keyring);
    let written = archive.replace(
        (&snapshots, &|_| true),
        Replacing::Erasure,
        DropReason::Nothing,
        |rewrite| {
            rewrite.change_key(cipher.clone(), settings)?;
            Ok(Some(password.map_or_else(|| settings.password.clone(), Password::new)))
        },
    )?;
    key_trust::remember(&cipher.keyring, path, settings, &reporter);
    if !others.is_empty() {
        let names = Vec::from_iter(others.into_iter().map(|it| it.name)).join(", ");
        let message = format!("these keys still open it: {}", Escaped(names.as_bytes()));
        reporter.problem(Problem::about(ProblemKind::Notice, path, message));
    }
    Ok(reporter.finish(Report { written, ..Report::default() }))
}
