//! Keeps writers from sealing data for a holder who was removed, or for one who has forged the keyring.
//!
//! An archive cannot show that it once went further, and anybody can copy its id and the ancestors of its key frame. So
//! this goes by a record on this machine, and by data keys. Each removal and each `passwd` brings a new one, and a keyring
//! that knows the one on record was made by somebody who was a holder then. Adding a holder brings none, so it may be lost.

use std::io;
use std::path::Path;

use crate::archive::crypto::keyring::Keyring;
use crate::archive::frames::stored::Frames;
use crate::archive::recovery::torn_keys;
use crate::common::error::{Refusal, Result, describe};
use crate::common::monitor::Reporter;
use crate::common::report::Problem;
use crate::ops::options::Settings;
use crate::store::key_records::{Fingerprint, KeyRecord, KeyRecords};
use crate::store::{is_standard_stream, without_secrets};

/// How many archives may take turns under one name, as on disks that are rotated.
const MOST_UNDER_ONE_NAME: usize = 32;

/// For a writer that is to seal new data under `keyring`, or to make another keyring from it.
pub(crate) fn check(
    frames: &Frames,
    keyring: &Keyring,
    path: &Path,
    settings: &Settings,
) -> Result<()> {
    let records = KeyRecords::open(path, settings.state_folder.as_deref());
    match records.ok().filter(|_| !settings.accept_keys).and_then(|it| objection(&it, keyring)) {
        Some(refusal) => Err(refusal.of(&frames.raw.path)),
        None => check_end(frames, settings),
    }
}

/// For a writer that only moves what the holders could read before. Its result no longer shows that the end was torn.
pub(crate) fn check_end(frames: &Frames, settings: &Settings) -> Result<()> {
    if !settings.accept_keys && torn_keys::may_hide_a_removal(frames)? {
        return Err(Refusal::TornKeys.of(&frames.raw.path));
    }
    Ok(())
}

fn objection(records: &KeyRecords, keyring: &Keyring) -> Option<Refusal> {
    let (found, own, all) = (record_of(keyring), records.own(), records.all());
    let is_followed = |record: &&KeyRecord| has_key_in_use(&found, record);
    let known = own.iter().rfind(is_followed);
    let is_accepted = |record: &KeyRecord| known.is_some_and(|it| has_key_in_use(it, record));
    if all.iter().any(|record| is_ahead(record, &found) && !is_accepted(record)) {
        return Some(Refusal::OutdatedKeys);
    }
    // Another archive may take the name, if it is no forgery and lets in nobody new. Only who knows a password can make the
    // key frame for that alone.
    let is_genuine = keyring.frame.slots.is_none() || all.iter().any(|it| is_followed(&it));
    let may_take_over = is_genuine && own.iter().any(|record| has_holders(record, &found));
    (known.is_none() && !own.is_empty() && !may_take_over).then_some(Refusal::UnfamiliarKeys)
}

/// Puts on record a keyring that has passed [`check`], or that this run has made.
pub(crate) fn remember(keyring: &Keyring, path: &Path, settings: &Settings, reporter: &Reporter) {
    update(keyring, path, settings, reporter, |records, own, mut new| {
        // Later checks pass over the keys that are listed as outdated.
        let mut outdated = Vec::new();
        for record in own.iter().filter(|it| has_key_in_use(&new, it)) {
            outdated.extend(&record.data_keys);
        }
        for record in settings.accept_keys.then(|| records.all()).iter().flatten() {
            outdated.extend(record.data_keys.last().filter(|_| is_ahead(record, &new)));
        }
        own.retain(|record| !has_key_in_use(&new, record));
        for key in outdated.into_iter().rev() {
            if !new.data_keys.contains(&key) {
                new.data_keys.insert(0, key);
            }
        }
        own.push(new);
        own.drain(..own.len().saturating_sub(MOST_UNDER_ONE_NAME));
    });
}

/// For a new archive that has replaced another. If that had further holders, it must not come back unnoticed.
pub(crate) fn forget_replaced(
    keyring: &Keyring,
    path: &Path,
    settings: &Settings,
    reporter: &Reporter,
) {
    update(keyring, path, settings, reporter, |_, own, new| own.retain(|it| has_holders(&new, it)));
}

/// Has `change` edit the records under the name `path`, given that of `keyring`. A failure stops no backup.
fn update(
    keyring: &Keyring,
    path: &Path,
    settings: &Settings,
    reporter: &Reporter,
    change: impl FnOnce(&KeyRecords, &mut Vec<KeyRecord>, KeyRecord),
) {
    let attempt = || -> io::Result<()> {
        let records = KeyRecords::open(path, settings.state_folder.as_deref())?;
        let old = records.own();
        // With one password and no past, there is nothing to lose or to forge.
        let is_needless = old.is_empty() && keyring.frame.slots.is_none() && !settings.accept_keys;
        if is_needless || is_standard_stream(path) {
            return Ok(());
        }
        let mut new = old.clone();
        change(&records, &mut new, record_of(keyring));
        if new == old { Ok(()) } else { records.set_own(&new) }
    };
    let was_shared = keyring.holders().len() > 1 || !keyring.frame.ancestors().is_empty();
    if let Err(error) = attempt()
        && was_shared
    {
        let message = format!(
            "its keys cannot be recorded in the state folder, so a removed one could come back unnoticed: {}",
            describe(&error)
        );
        reporter.problem(Problem::caution_about(&without_secrets(path), message));
    }
}

fn record_of(keyring: &Keyring) -> KeyRecord {
    let (holders, own_key) = (keyring.holders().into_iter(), keyring.own_key());
    let others = holders.map(|holder| holder.public_key).filter(|key| Some(*key) != own_key);
    KeyRecord {
        data_keys: keyring.witnesses().iter().map(|witness| Fingerprint::of(&witness.0)).collect(),
        others: others.map(|key| Fingerprint::of(&key.0)).collect(),
    }
}

/// Whether `record` has the data key that `other` uses.
fn has_key_in_use(record: &KeyRecord, other: &KeyRecord) -> bool {
    other.data_keys.last().is_some_and(|key| record.data_keys.contains(key))
}

fn has_holders(record: &KeyRecord, other: &KeyRecord) -> bool {
    other.others.iter().all(|holder| record.others.contains(holder))
}

/// Whether `record` is of the same archive as `other`, or of a copy, and has a change of the keys that `other` lacks.
fn is_ahead(record: &KeyRecord, other: &KeyRecord) -> bool {
    record.data_keys.iter().any(|key| other.data_keys.contains(key))
        && !has_key_in_use(other, record)
}
