//! Seals an archive's secrets into a key frame, and gets them back with a password or an identity.

use std::io;

use zeroize::Zeroizing;

use super::key_derivation::derive;
use super::seal::{self, HalfSealed, Nonce};
use crate::common::password::identity::{Identity, Recipient};
use crate::common::random::random;
use crate::format::key::{
    Derivation, KEY_LENGTH, Key, KeyFrame, KeyFrameId, NONCE_LENGTH, Secrets, Slots, TAG_LENGTH,
};
use crate::format::{Parsed, require};

/// For the keys of a keyring, each of which seals one thing only.
const NO_NONCE: Nonce = [0; NONCE_LENGTH];

/// What a holder opens key frames with.
#[derive(Clone)]
pub(super) struct Credential {
    pub(super) identity: Identity,
    /// What Argon2id has made of a password.
    pub(super) password_key: Option<Key>,
}

fn subkey(purpose: &str, material: &[&[u8]]) -> Key {
    let mut hasher = blake3::Hasher::new_derive_key(purpose);
    material.iter().for_each(|part| _ = hasher.update(part));
    Key::new(hasher.finalize().into())
}

fn slot_key(shared: &[u8], ephemeral: Recipient, holder: Recipient) -> Key {
    subkey("lzar format 2 slot key", &[shared, &ephemeral.0, &holder.0])
}

impl From<Identity> for Credential {
    fn from(identity: Identity) -> Self {
        Self { identity, password_key: None }
    }
}

impl Credential {
    pub(super) fn of_password(spelling: &[u8], derivation: &Derivation) -> io::Result<Self> {
        let key = derive(spelling, derivation)?;
        let identity = Identity::from_bytes(&subkey("lzar format 2 password identity", &[&*key]));
        Ok(Self { identity, password_key: Some(key) })
    }

    /// None if the frame is not for this holder. One for a single password lists no holders.
    pub(super) fn open(&self, frame: &KeyFrame) -> Parsed<Option<Secrets>> {
        let (context, mut sealed) = (frame.clear_part(), Zeroizing::new(frame.sealed.clone()));
        let as_key = |bytes: &[u8]| bytes.try_into().ok().map(Key::new);
        let Some(slots) = &frame.slots else {
            let mut data_key = || {
                let (sealed, nonce) = sealed.split_last_chunk_mut()?;
                as_key(seal::open(self.password_key.as_ref()?, nonce, &context, sealed)?)
            };
            return Ok(data_key().map(|key| Secrets {
                data_keys: vec![key],
                holders: Vec::new(),
                former_keys: Vec::new(),
            }));
        };
        let (own, shared) = (self.identity.recipient(), self.identity.agree(slots.ephemeral));
        let key = slot_key(shared.as_bytes(), slots.ephemeral, own);
        let found = slots.sealed_keys.iter().enumerate().find_map(|(index, slot)| {
            Some((index, as_key(seal::open(&key, &NO_NONCE, &[], &mut *Zeroizing::new(*slot))?)?))
        });
        let Some((index, frame_key)) = found else { return Ok(None) };
        let opened = seal::open(&frame_key, &NO_NONCE, &context, &mut sealed);
        require(opened.is_some(), "it fails authentication")?;
        let secrets = Secrets::decode(opened.unwrap_or_default(), slots)?;
        require(secrets.holders[index].public_key == own, "a slot is not that of its holder")?;
        Ok(Some(secrets))
    }
}

/// The secrets that making a keyring takes all come from this.
pub(super) struct Seed(Key);

impl Seed {
    pub(super) fn random() -> io::Result<Self> {
        Ok(Self(Key::new(random()?)))
    }

    /// For a holder who makes a change to the key frame `parent`. The same change to a copy of the archive then gives the same
    /// keyring, so that it stays a copy. `change` must say all that differs, or a key would seal two things.
    pub(super) fn of_change(holder: &Identity, parent: KeyFrameId, change: &[u8]) -> Self {
        Self(subkey("lzar format 2 key change", &[holder.as_bytes(), &parent.0, change]))
    }

    pub(super) fn data_key(&self) -> Key {
        subkey("lzar format 2 new data key", &[&*self.0])
    }

    pub(super) fn wrap(
        self,
        secrets: &Secrets,
        derivation: Derivation,
        ancestors: Vec<KeyFrameId>,
    ) -> io::Result<KeyFrame> {
        let frame_key = subkey("lzar format 2 new frame key", &[&*self.0]);
        let sender = Identity::from_bytes(&subkey("lzar format 2 new ephemeral key", &[&*self.0]));
        let (ephemeral, mut sealed_keys) = (sender.recipient(), Vec::new());
        for holder in secrets.holders.iter().map(|holder| holder.public_key) {
            let key = slot_key(sender.agree(holder).as_bytes(), ephemeral, holder);
            let mut slot = [0; KEY_LENGTH + TAG_LENGTH];
            let (body, tag) = slot.split_at_mut(KEY_LENGTH);
            body.copy_from_slice(&*frame_key);
            tag.copy_from_slice(&HalfSealed::new(&key, NO_NONCE, body)?.tag(&[], body));
            sealed_keys.push(slot);
        }
        let slots = Some(Slots { ancestors, ephemeral, sealed_keys });
        let (frame, mut body) =
            (KeyFrame { derivation, slots, sealed: Vec::new() }, secrets.encode());
        let tag = HalfSealed::new(&frame_key, NO_NONCE, &mut body)?.tag(&frame.clear_part(), &body);
        Ok(KeyFrame { sealed: [&body[..], &tag].concat(), ..frame })
    }
}

/// The short key frame of an archive that has only ever had one password.
pub(super) fn wrap_for_password(
    data_key: &Key,
    password_key: &Key,
    derivation: Derivation,
) -> io::Result<KeyFrame> {
    let mut body = data_key.clone();
    let half_sealed = HalfSealed::new(password_key, random()?, &mut *body)?;
    let mut sealed = body.to_vec();
    half_sealed.finish(&derivation.encode(), &mut sealed);
    Ok(KeyFrame { derivation, slots: None, sealed })
}
