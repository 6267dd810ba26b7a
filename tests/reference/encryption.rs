//! `encryption.md`: sealing and key frames.

use argon2::{Algorithm, Argon2, Params, Version};
use chacha20poly1305::{AeadInOut, KeyInit, XChaCha20Poly1305};
use x25519_dalek::{X25519_BASEPOINT_BYTES, x25519};

use crate::container::limits;
use crate::container::scalars::Scalars;
use crate::refusal::{Refusal, Result, must};

const DERIVATION: usize = 28;
const FOR_ONE_PASSWORD: usize = 100;

/// A plain archive has no data keys.
pub struct ArchiveKey {
    data_keys: Vec<Vec<u8>>,
    /// The name of each holder, and whether it is a password.
    pub holders: Vec<(String, bool)>,
}

struct Keyring<'a> {
    ancestors: Vec<&'a [u8]>,
    ephemeral: [u8; 32],
    slots: Vec<&'a [u8]>,
    secrets: &'a [u8],
}

impl<'a> Keyring<'a> {
    fn read(payload: &'a [u8]) -> Result<Self> {
        let mut fields = Scalars(&payload[DERIVATION..]);
        let count =
            fields.varint_in(0..=limits::ANCESTORS, "the ancestors are within the limit")?;
        let ancestors = fields.take(16 * count)?.chunks(16).collect();
        let ephemeral = fields.take(32)?.try_into().unwrap();
        let count = fields.varint_in(1..=limits::HOLDERS, "the holders are within the limits")?;
        let slots = fields.take(48 * count)?.chunks(48).collect();
        Ok(Self { ancestors, ephemeral, slots, secrets: fields.0 })
    }
}

/// The one of these key frames that is current.
pub fn current<'a>(payloads: &[&'a [u8]]) -> Result<&'a [u8]> {
    let is_current = |own: &&[u8]| {
        let keyring = (own.len() > FOR_ONE_PASSWORD).then(|| Keyring::read(own).ok()).flatten();
        let ancestors = keyring.map(|it| it.ancestors).unwrap_or_default();
        payloads.iter().all(|other| {
            let is_ancestor = ancestors.contains(&&blake3::hash(other).as_bytes()[..16]);
            other == own || (is_ancestor && other.get(..DERIVATION) == own.get(..DERIVATION))
        })
    };
    let found = payloads.iter().copied().rfind(is_current);
    found.ok_or(Refusal::Damage("each other key frame is an ancestor of the current one"))
}

impl ArchiveKey {
    pub const PLAIN: Self = Self { data_keys: Vec::new(), holders: Vec::new() };

    /// `secret` is a password, or a secret key in the notation of age.
    pub fn open(payload: &[u8], secret: &[u8]) -> Result<Self> {
        if payload.len() <= FOR_ONE_PASSWORD {
            return Self::open_for_one_password(payload, secret);
        }
        let costs = costs(&mut Scalars(payload))?;
        let keyring = Keyring::read(payload)?;
        let own: [u8; 32] =
            match str::from_utf8(secret).ok().filter(|it| it.starts_with("AGE-SECRET-KEY-1")) {
                Some(text) => {
                    let checked =
                        bech32::primitives::decode::CheckedHrpstring::new::<bech32::Bech32>(text);
                    Vec::from_iter(checked.unwrap().byte_iter()).try_into().unwrap()
                }
                None => blake3::derive_key(
                    "lzar format 2 password identity",
                    &password_key(costs, payload, secret),
                ),
            };
        let (public, shared) =
            (x25519(own, X25519_BASEPOINT_BYTES), x25519(own, keyring.ephemeral));
        let slot_key = blake3::derive_key(
            "lzar format 2 slot key",
            &[shared, keyring.ephemeral, public].concat(),
        );
        let without_nonce = |key: &[u8], associated: &[u8], sealed: &[u8]| {
            unseal(key, associated, &[sealed, &[0; 24]].concat())
        };
        let mut slots = keyring.slots.iter().enumerate();
        let opened =
            slots.find_map(|(index, slot)| Some((index, without_nonce(&slot_key, &[], slot)?)));
        let (own_slot, frame_key) = opened.ok_or(Refusal::WrongPassword)?;
        let secrets = without_nonce(
            &frame_key,
            &payload[..payload.len() - keyring.secrets.len()],
            keyring.secrets,
        );

        let secrets = secrets.ok_or(Refusal::Damage("the secrets open"))?;
        let (mut fields, mut holders) = (Scalars(&secrets), Vec::new());
        let most = keyring.ancestors.len() as u64 + 1;
        let count = fields
            .varint_in(1..=most, "there is a data key, and at most one more for each ancestor")?;
        let data_keys = fields.take(32 * count)?.chunks(32).map(Vec::from).collect();
        for slot in 0..keyring.slots.len() {
            let (kind, public_key) = (fields.u8()?, fields.take(32)?);
            must(kind <= 1, "a holder is a password or not")?;
            must(slot != own_slot || public_key == public, "the slot that opens is the reader's")?;
            let name =
                String::from_utf8(fields.bytes_in(0..=255, "a name is within the limit")?.into());
            holders.push((name.or(Err(Refusal::Damage("a holder's name is UTF-8")))?, kind == 1));
        }
        let witnesses = (fields.0.len() as u64 / 16).min(64);
        fields.take(16 * witnesses)?;
        fields.end().map(|()| Self { data_keys, holders })
    }

    /// Format 1 has no other key frames.
    pub fn open_for_one_password(payload: &[u8], password: &[u8]) -> Result<Self> {
        let mut fields = Scalars(payload);
        let costs = costs(&mut fields);
        let sealed = fields.take(72)?;
        fields.end()?;
        let key = unseal(&password_key(costs?, payload, password), &payload[..DERIVATION], sealed);
        Ok(Self {
            data_keys: vec![key.ok_or(Refusal::WrongPassword)?],
            holders: vec![("password".into(), true)],
        })
    }

    /// The associated data is `kind`, and then `associated`.
    pub fn unseal(&self, kind: u8, associated: &[u8], sealed: &[u8]) -> Result<Vec<u8>> {
        let Some((first, later)) = self.data_keys.split_first() else { return Ok(sealed.to_vec()) };
        let is_marked = |key: &&Vec<u8>| {
            sealed.ends_with(&blake3::derive_key("lzar format 2 data key mark", key)[..8])
        };
        unseal(
            later.iter().find(is_marked).unwrap_or(first),
            &[&[kind], associated].concat(),
            sealed,
        )
        .ok_or(Refusal::Damage("a sealed body opens"))
    }
}

/// Reads the derivation.
fn costs(fields: &mut Scalars) -> Result<Params> {
    let (memory, passes, lanes, _salt) =
        (fields.u32()?, fields.u32()?, fields.u32()?, fields.take(16)?);
    must((1..=limits::ARGON2_LANES).contains(&lanes), "the lanes are within the limits")?;
    must((1..=limits::ARGON2_PASSES).contains(&passes), "the passes are within the limits")?;
    must((8 * lanes..=limits::ARGON2_MEMORY).contains(&memory), "the memory is within the limits")?;
    Ok(Params::new(memory, passes, lanes, Some(32)).unwrap())
}

fn password_key(costs: Params, payload: &[u8], password: &[u8]) -> [u8; 32] {
    let mut key = [0; 32];
    Argon2::new(Algorithm::Argon2id, Version::V0x13, costs)
        .hash_password_into(password, &payload[12..DERIVATION], &mut key)
        .unwrap();
    key
}

fn unseal(key: &[u8], associated_data: &[u8], sealed: &[u8]) -> Option<Vec<u8>> {
    let (rest, nonce) = sealed.split_last_chunk::<24>()?;
    let (ciphertext, tag) = rest.split_last_chunk::<16>()?;
    let mut body = ciphertext.to_vec();
    let cipher = XChaCha20Poly1305::new_from_slice(key).unwrap();
    cipher
        .decrypt_inout_detached(
            nonce.into(),
            associated_data,
            body.as_mut_slice().into(),
            tag.into(),
        )
        .ok()?;
    Some(body)
}
