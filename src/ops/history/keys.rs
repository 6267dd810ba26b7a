//! `key`: lists, adds and removes the passwords and public keys that open an archive. No data is rewritten.

use std::path::Path;
use std::sync::Arc;

use super::replace::LockedArchive;
use super::upgrade;
use crate::archive::crypto::keyring::{Keyring, Newcomer};
use crate::archive::frames::raw::Lookup;
use crate::archive::packs::writer::PackWriter;
use crate::archive::recovery::mending::needs_repair;
use crate::archive::snapshots::reader::Reader;
use crate::archive::write::resume;
use crate::common::error::{InvalidOption, Refusal, Result};
use crate::common::monitor::Reporter;
use crate::common::password::identity::Recipient;
use crate::common::password::{Password, Purpose};
use crate::common::report::Report;
use crate::format::limits::LABEL_LENGTH;
use crate::ops::destination::key_trust;
use crate::ops::options::Settings;
use crate::store::Intent;

const REFUSAL: &str = "its keys are not changed";

/// A key that is to open an archive.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum NewKey {
    /// It is only asked for once the archive has been opened.
    Password(Password),
    /// The public key of an [`Identity`](crate::Identity).
    Recipient(Recipient),
}

/// One of the keys that open an archive.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct KeyInfo {
    /// No other key of the archive has it.
    pub name: String,
    /// None for a password.
    pub recipient: Option<Recipient>,
    /// Whether the archive was opened with it.
    pub is_current: bool,
}

/// What [`list_keys`](crate::list_keys) has found.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[must_use = "the report says if damage may hide a change of the keys"]
pub struct KeyList {
    /// Oldest first.
    pub keys: Vec<KeyInfo>,
    /// What was met on opening the archive.
    pub report: Report,
}

/// What [`add_key`](crate::add_key) or [`remove_key`](crate::remove_key) has done.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[must_use = "the report may have notices and cautions"]
pub struct KeyChange {
    /// Of the key.
    pub name: String,
    /// The bytes written, and what was met on the way.
    pub report: Report,
}

fn keyring_of(Reader { unpacker, .. }: &Reader) -> Result<Arc<Keyring>> {
    let keyring = unpacker.cipher.as_ref().map(|cipher| cipher.keyring.clone());
    keyring.ok_or_else(|| Refusal::NoKeys.of(&unpacker.raw.path))
}

pub(crate) fn list(path: &Path, settings: &Settings) -> Result<KeyList> {
    let (reporter, reader) =
        (Reporter::new(&settings.monitor), Reader::open(path, &settings.password)?);
    let keyring = keyring_of(&reader)?;
    reporter.problems(&[settings.cautions_about(&reader), reader.problems()].concat());
    let own_key = keyring.own_key();
    let keys = keyring.holders().into_iter().map(|holder| KeyInfo {
        name: holder.name,
        recipient: (!holder.is_password).then_some(holder.public_key),
        is_current: Some(holder.public_key) == own_key,
    });
    Ok(KeyList { keys: keys.collect(), report: reporter.finish(Report::default()) })
}

pub(crate) fn add(
    path: &Path,
    key: &NewKey,
    name: Option<&str>,
    settings: &Settings,
) -> Result<KeyChange> {
    if name.is_some_and(|name| !(1..=LABEL_LENGTH).contains(&name.len())) {
        return Err(InvalidOption::KeyNameLength { most: LABEL_LENGTH }.into());
    }
    // A key is removed by its name or by its public key, and those must not mean two.
    let named = name.and_then(|name| name.parse::<Recipient>().ok());
    if named.is_some_and(|named| !matches!(key, NewKey::Recipient(own) if *own == named)) {
        return Err(InvalidOption::MisleadingKeyName.into());
    }
    let (opening, reporter) =
        ((path, Intent::Change, Lookup::Quick), &Reporter::new(&settings.monitor));
    let mut archive = LockedArchive::open(opening, REFUSAL, settings, reporter)?;
    let (old, path) = (keyring_of(&archive.reader)?, &archive.reader.unpacker.raw.path.clone());
    key_trust::check(&archive.reader.unpacker, &old, path, settings)?;
    let secret;
    let newcomer = match key {
        NewKey::Recipient(recipient) => Newcomer::Recipient(*recipient),
        NewKey::Password(password) => {
            secret = password.get(path, Purpose::Choose)?;
            Newcomer::Password(&secret)
        }
    };
    let name = name.map_or_else(|| newcomer.free_name(&old.holders()), str::to_owned);
    let mut new = old.with(newcomer, &name, path)?;
    if archive.reader.unpacker.is_format_1() {
        let cipher = archive.reader.unpacker.cipher.clone();
        upgrade::convert(archive)?;
        archive = LockedArchive::open_again(opening, cipher, REFUSAL, settings, reporter)?;
        let old = keyring_of(&archive.reader)?;
        key_trust::check(&archive.reader.unpacker, &old, path, settings)?;
        new = old.with(newcomer, &name, path)?;
    }
    write(archive, &new, name)
}

pub(crate) fn remove(path: &Path, name: &str, settings: &Settings) -> Result<KeyChange> {
    let (opening, reporter) =
        ((path, Intent::Change, Lookup::Quick), &Reporter::new(&settings.monitor));
    let mut archive = LockedArchive::open(opening, REFUSAL, settings, reporter)?;
    let old = keyring_of(&archive.reader)?;
    let (holders, recipient) = (old.holders(), name.parse().ok());
    let by_key = holders.iter().find(|it| Some(it.public_key) == recipient);
    let name = by_key.map_or(name, |holder| &holder.name);
    let new = old.without(name, &archive.reader.unpacker.raw.path)?;
    // A removal that was lost gives the very same keys when it is made again.
    let check = |keyring| key_trust::check(&archive.reader.unpacker, keyring, path, settings);
    check(&old).or_else(|_| check(&new))?;
    // Otherwise one who may only add files could lock the owner out.
    archive.claim.require_removal()?;
    write(archive, &new, name.into())
}

fn write(archive: LockedArchive, keyring: &Keyring, name: String) -> Result<KeyChange> {
    let LockedArchive { claim, reader, settings, reporter, .. } = archive;
    let (frames, register, path) = (&reader.unpacker, &reader.register, &reader.unpacker.raw.path);
    if register.commits.is_empty() {
        return Err(needs_repair(&frames.raw, "it has no complete snapshot"));
    }
    let mut position = resume::position(frames, register, |_| false, reporter)?;
    (position.key, position.has_new_key) = (Some(keyring.frame.encode()), true);
    let mut pending = claim.append(position.end.0, position.percent > 0)?;
    reporter.problems(pending.caution()?.as_slice());
    settings.refuse_cautions(path, reporter)?;
    let mut writer = PackWriter::new(&mut *pending, path, position);
    reporter.check_cancelled()?;
    writer.put_new_key(&frames.index.ledger)?;
    let written = writer.written;
    pending.publish()?;
    key_trust::remember(keyring, path, settings, reporter);
    Ok(KeyChange { name, report: reporter.finish(Report { written, ..Report::default() }) })
}
