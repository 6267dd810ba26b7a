//! Sealing frames with XChaCha20-Poly1305, under a random key that Argon2id wraps.

use std::io;
use std::path::Path;

use argon2::{Algorithm, Argon2, Params, Version};
use chacha20poly1305::{AeadInOut, KeyInit, XChaCha20Poly1305};
use zeroize::Zeroizing;

use crate::common::error::{Context, Error, Result};
use crate::format::frame::{FrameKind, Offset};
use crate::format::key::{Derivation, KEY_LENGTH, NONCE_LENGTH, TAG_LENGTH, WrappedKey};

type Key = Zeroizing<[u8; KEY_LENGTH]>;

/// RFC 9106's second recommended setting. Unit tests derive hundreds of keys and take the least.
const COSTS: (u32, u32, u32) = if cfg!(test) { (8, 1, 1) } else { (64 << 10, 3, 4) };

#[derive(Clone)]
pub(crate) struct Cipher {
    key: Key,
    /// The payload of the archive's key frames.
    pub(crate) key_frame: Vec<u8>,
}

impl Cipher {
    pub(crate) fn generate(password: &[u8], archive: &Path) -> Result<Self> {
        let make = || -> io::Result<Self> {
            let key = Key::new(random()?);
            let (memory_kib, passes, lanes) = COSTS;
            let derivation = Derivation { memory_kib, passes, lanes, salt: random()? };
            // With room to spare, so that no copy of the key is left behind by growing.
            let mut sealed = Vec::with_capacity(KEY_LENGTH + TAG_LENGTH + NONCE_LENGTH);
            sealed.extend_from_slice(&*key);
            seal(&derive(password, &derivation)?, &derivation.encode(), &mut sealed)?;
            Ok(Self { key, key_frame: WrappedKey { derivation, sealed }.encode() })
        };
        make().context("make a key", archive)
    }

    pub(crate) fn unlock(wrapped: &WrappedKey, password: &[u8], archive: &Path) -> Result<Self> {
        let wrapping = derive(password, &wrapped.derivation).context("derive the key", archive)?;
        let mut sealed = Zeroizing::new(wrapped.sealed.clone());
        let key = open(&wrapping, &wrapped.derivation.encode(), &mut sealed)
            .and_then(|key| key.try_into().ok());
        let key = key.ok_or_else(|| Error::WrongPassword { path: archive.into() })?;
        Ok(Self { key: Key::new(key), key_frame: wrapped.encode() })
    }

    /// Turns a body into the payload of a frame of `kind` at `offset`.
    pub(crate) fn seal(
        &self,
        kind: FrameKind,
        offset: Offset,
        body: &mut Vec<u8>,
    ) -> io::Result<()> {
        seal(&self.key, &place(kind, offset), body)
    }

    /// The body, if the payload was sealed for this place in this archive.
    pub(crate) fn open<'a>(
        &self,
        kind: FrameKind,
        offset: Offset,
        payload: &'a mut [u8],
    ) -> Option<&'a [u8]> {
        open(&self.key, &place(kind, offset), payload)
    }

    /// Fills `bytes` with secrets that decide where chunks are cut.
    pub(super) fn derive_gear(&self, bytes: &mut [u8]) {
        let mut hasher = blake3::Hasher::new_derive_key("lzar format 1 chunk boundaries");
        hasher.update(&*self.key).finalize_xof().fill(bytes);
    }
}

fn place(kind: FrameKind, offset: Offset) -> Vec<u8> {
    [&[kind.code()][..], &offset.0.to_le_bytes()].concat()
}

fn random<const N: usize>() -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    #[cfg(test)]
    if crate::common::testing::fill_if_seeded(&mut bytes) {
        return Ok(bytes);
    }
    getrandom::fill(&mut bytes).map_err(io::Error::other)?;
    Ok(bytes)
}

fn derive(
    password: &[u8],
    Derivation { memory_kib, passes, lanes, salt }: &Derivation,
) -> io::Result<Key> {
    let mut key = Key::default();
    // Costs are no part of the parsing that fuzzing is after.
    let (memory_kib, passes, lanes) =
        if cfg!(fuzzing) { (8, 1, 1) } else { (*memory_kib, *passes, *lanes) };
    let run = |params| {
        Argon2::new(Algorithm::Argon2id, Version::V0x13, params)
            .hash_password_into(password, salt, &mut *key)
    };
    Params::new(memory_kib, passes, lanes, Some(KEY_LENGTH))
        .and_then(run)
        .map_err(|error| io::Error::other(error.to_string()))?;
    Ok(key)
}

/// Each nonce is drawn afresh, so none repeats however writers crash or copies diverge.
fn seal(key: &Key, context: &[u8], body: &mut Vec<u8>) -> io::Result<()> {
    let nonce = random::<NONCE_LENGTH>()?;
    let tag = XChaCha20Poly1305::new((&**key).into()).encrypt_inout_detached(
        &nonce.into(),
        context,
        body.as_mut_slice().into(),
    );
    body.extend_from_slice(&tag.map_err(|error| io::Error::other(error.to_string()))?);
    body.extend_from_slice(&nonce);
    Ok(())
}

fn open<'a>(key: &Key, context: &[u8], payload: &'a mut [u8]) -> Option<&'a [u8]> {
    let (rest, nonce) = payload.split_last_chunk_mut::<NONCE_LENGTH>()?;
    let (body, tag) = rest.split_last_chunk_mut::<TAG_LENGTH>()?;
    let cipher = XChaCha20Poly1305::new((&**key).into());
    cipher
        .decrypt_inout_detached(&(*nonce).into(), context, (&mut *body).into(), &(*tag).into())
        .ok()?;
    Some(body)
}
