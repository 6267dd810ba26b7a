//! Decides whether what is written is encrypted, and refuses to write in the clear what is meant to be secret.

use std::path::Path;

use crate::archive::crypto::cipher::Cipher;
use crate::archive::crypto::keyring::{Keyring, Newcomer};
use crate::archive::frames::identify::read_header;
use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::stored::Frames;
use crate::archive::snapshots::reader::Reader;
use crate::common::error::{Error, InvalidOption, Refusal, Result, if_it_opens};
use crate::common::name::Escaped;
use crate::common::password::identity::Identity;
use crate::common::report::Problem;
use crate::format::frame::FrameKind;
use crate::ops::options::{Settings, WriteOptions};
use crate::store::{self, Store};

/// Whether a new archive is to be encrypted.
pub(crate) fn is_wanted(path: &Path, options: &WriteOptions, settings: &Settings) -> Result<bool> {
    let refuse = |why| Err(Error::NotEncrypted { path: store::without_secrets(path).into(), why });
    match (options.asks_for_encryption(), settings.no_encrypt) {
        (true, true) => Err(InvalidOption::EncryptedAndPlain.into()),
        (false, false) if settings.wants_encryption() && options.reproducible => {
            refuse("a password is at hand, but a reproducible archive cannot be encrypted")
        }
        (false, false) if settings.wants_encryption() => Ok(true),
        (encrypt, _) => Ok(encrypt),
    }
}

pub(super) fn new_key(path: &Path, options: &WriteOptions, settings: &Settings) -> Result<Cipher> {
    let own = settings.password.identities.iter().map(Identity::recipient);
    let others =
        Vec::from_iter(own.chain(options.recipients.iter().copied()).map(Newcomer::Recipient));
    let password = settings.password.to_choose(!others.is_empty(), path)?;
    let all = Vec::from_iter(password.iter().map(|it| Newcomer::Password(it)).chain(others));
    Keyring::generate(&all, path).map(Cipher::from)
}

/// A caution if the archive that is to take the place of `old` will not open with all its keys.
pub(super) fn lost_keys(
    old: &Reader,
    options: &WriteOptions,
    settings: &Settings,
) -> Option<Problem> {
    let keyring = &old.unpacker.cipher.as_ref()?.keyring;
    let own = settings.password.identities.iter().map(Identity::recipient).chain(keyring.own_key());
    let kept = Vec::from_iter(own.chain(options.recipients.iter().copied()));
    let lost = keyring.holders().into_iter().filter(|it| !kept.contains(&it.public_key));
    let names = Vec::from_iter(lost.map(|it| it.name)).join(", ");
    let message = format!(
        "the new archive will not open with these keys of the old one: {}",
        Escaped(names.as_bytes())
    );
    (!names.is_empty()).then(|| Problem::caution_about(&old.unpacker.raw.path, message))
}

/// For a plain archive that is about to take the place of whatever is in `store`.
pub(crate) fn refuse_to_replace(store: &dyn Store, path: &Path, settings: &Settings) -> Result<()> {
    let old = (!settings.no_encrypt && store.is_taken()?).then(|| store.open().ok()).flatten();
    old.map_or(Ok(()), |bytes| refuse_if_encrypted(&RawArchive::new(path, bytes), settings))
}

/// The same for an `old` archive that is open already.
pub(super) fn refuse_if_encrypted(old: &RawArchive, settings: &Settings) -> Result<()> {
    if settings.no_encrypt || !is_encrypted(old)? {
        return Ok(());
    }
    let why = "it is encrypted, and the archive that is to replace it is not";
    Err(Error::NotEncrypted { path: old.path.clone(), why })
}

/// If the header is damaged, a key frame shows that the archive is encrypted.
pub(crate) fn is_encrypted(raw: &RawArchive) -> Result<bool> {
    Ok(match if_it_opens(read_header(raw))? {
        Some(Some(header)) => header.encrypted,
        Some(None) => Frames::open(raw.clone())?.has_any(FrameKind::Key)?,
        None => false,
    })
}

/// For an archive that is about to be changed or passed on. With a password at hand, a plain one has
/// probably taken the place of the one that was meant.
pub(crate) fn refuse_plain(reader: &Reader, settings: &Settings) -> Result<()> {
    refuse_unless(reader.unpacker.cipher.is_some(), &reader.unpacker.raw.path, settings)
}

pub(crate) fn refuse_unless(is_encrypted: bool, path: &Path, settings: &Settings) -> Result<()> {
    if is_encrypted || !settings.wants_encryption() {
        return Ok(());
    }
    let why = "not encrypted, although a password is at hand or the source is encrypted";
    Err(Error::NotEncrypted { path: path.into(), why })
}

/// The same for one that is to get another snapshot.
pub(crate) fn check_for_adding(
    reader: &Reader,
    options: &WriteOptions,
    settings: &Settings,
) -> Result<()> {
    let (cipher, path) = (reader.unpacker.cipher.as_ref(), &reader.unpacker.raw.path);
    if options.asks_for_encryption() && cipher.is_none() {
        return Err(Refusal::CannotEncrypt.of(path));
    }
    for recipient in &options.recipients {
        if cipher.iter().flat_map(|it| it.keyring.holders()).all(|it| it.public_key != *recipient) {
            return Err(Refusal::UnknownRecipient { recipient: recipient.to_string() }.of(path));
        }
    }
    refuse_plain(reader, settings)
}
