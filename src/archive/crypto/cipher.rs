//! Sealing frames with XChaCha20-Poly1305, under a random key that Argon2id wraps.

use std::io;
use std::path::Path;

use chacha20::XChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher, StreamCipherSeek};
use chacha20poly1305::{AeadInOut, KeyInit, XChaCha20Poly1305};
use poly1305::Poly1305;
use poly1305::universal_hash::UniversalHash;
use unicode_normalization::UnicodeNormalization;
use zeroize::Zeroizing;

use super::key_derivation::{Key, derive};
use crate::common::error::{Context, Error, Result};
use crate::common::password::Secret;
use crate::common::random::random;
use crate::format::frame::FrameKind;
use crate::format::key::{Derivation, KEY_LENGTH, NONCE_LENGTH, TAG_LENGTH, WrappedKey};

/// RFC 9106's second recommended setting. Unit tests derive hundreds of keys and take the least.
const COSTS: (u32, u32, u32) = if cfg!(test) { (8, 1, 1) } else { (64 << 10, 3, 4) };

#[derive(Clone)]
pub(crate) struct Cipher {
    key: Key,
    /// The payload of the archive's key frames.
    pub(crate) key_frame: Vec<u8>,
}

/// The first block of the key stream makes the key for the tag, and the rest encrypts.
const TAG_KEY_BLOCK: u64 = 64;

/// A body that is encrypted but has no tag yet. Only the tag depends on the frame's id, so encrypting
/// need not wait for the frames in front of it. The two steps together are XChaCha20-Poly1305.
pub(crate) struct HalfSealed {
    nonce: [u8; NONCE_LENGTH],
    tag: Poly1305,
}

impl HalfSealed {
    /// Each nonce is random, so none repeats, even after a crash or in copies of an archive that have
    /// diverged.
    fn new(key: &Key, body: &mut [u8]) -> io::Result<Self> {
        let (nonce, mut tag_key) = (random::<NONCE_LENGTH>()?, Key::default());
        let mut stream = XChaCha20::new((&**key).into(), &nonce.into());
        stream.apply_keystream(&mut *tag_key);
        stream.seek(TAG_KEY_BLOCK);
        stream.try_apply_keystream(body).map_err(|error| io::Error::other(error.to_string()))?;
        Ok(Self { nonce, tag: Poly1305::new((&*tag_key).into()) })
    }

    /// Appends to the encrypted `body` what binds it to `context`.
    pub(crate) fn finish(mut self, context: &[u8], body: &mut Vec<u8>) {
        let lengths = [context.len(), body.len()].map(|length| (length as u64).to_le_bytes());
        for part in [context, body, lengths.as_flattened()] {
            self.tag.update_padded(part);
        }
        body.extend_from_slice(&self.tag.finalize());
        body.extend_from_slice(&self.nonce);
    }
}

impl Cipher {
    pub(crate) fn generate(password: &[u8], archive: &Path) -> Result<Self> {
        let make = || -> io::Result<Self> {
            let key = Key::new(random()?);
            let (memory_kib, passes, lanes) = COSTS;
            let derivation = Derivation { memory_kib, passes, lanes, salt: random()? };
            // Allocated at its final size, since a reallocation would leave a copy of the key in memory.
            let mut sealed = Vec::with_capacity(KEY_LENGTH + TAG_LENGTH + NONCE_LENGTH);
            sealed.extend_from_slice(&*key);
            HalfSealed::new(&derive(&spellings(password)[0], &derivation)?, &mut sealed)?
                .finish(&derivation.encode(), &mut sealed);
            Ok(Self { key, key_frame: WrappedKey { derivation, sealed }.encode() })
        };
        make().context("make a key", archive)
    }

    pub(crate) fn unlock(wrapped: &WrappedKey, password: &[u8], archive: &Path) -> Result<Self> {
        for password in spellings(password) {
            let wrapping =
                derive(&password, &wrapped.derivation).context("derive the key", archive)?;
            let mut sealed = Zeroizing::new(wrapped.sealed.clone());
            let key = open(&wrapping, &wrapped.derivation.encode(), &mut sealed);
            if let Some(key) = key.and_then(|key| key.try_into().ok()) {
                return Ok(Self { key: Key::new(key), key_frame: wrapped.encode() });
            }
        }
        Err(Error::WrongPassword { path: archive.into() })
    }

    /// Does the first step of sealing.
    pub(crate) fn encrypt(&self, body: &mut [u8]) -> io::Result<HalfSealed> {
        HalfSealed::new(&self.key, body)
    }

    /// The body, if it was sealed in this context for this archive.
    pub(crate) fn open<'a>(&self, context: &[u8], sealed: &'a mut [u8]) -> Option<&'a [u8]> {
        open(&self.key, context, sealed)
    }

    /// Fills `bytes` with secrets that decide where chunks are cut.
    pub(crate) fn derive_gear(&self, bytes: &mut [u8]) {
        let mut hasher = blake3::Hasher::new_derive_key("lzar format 1 chunk boundaries");
        hasher.update(&*self.key).finalize_xof().fill(bytes);
    }
}

/// The bytes that a password may stand for, since keyboards differ in how they send an accented letter.
/// A new key is wrapped under the first, which is the composed form. An older one may be under any.
fn spellings(password: &[u8]) -> Vec<Secret> {
    let Ok(text) = str::from_utf8(password) else { return vec![Secret::new(password.into())] };
    let collect = |characters: &mut dyn Iterator<Item = char>| {
        // No form is over three times as long. Reserving that avoids a reallocation, which would leave a copy
        // in memory.
        let mut form = String::with_capacity(3 * text.len());
        form.extend(characters);
        Secret::new(form.into_bytes())
    };
    let mut forms =
        vec![collect(&mut text.nfc()), collect(&mut text.chars()), collect(&mut text.nfd())];
    forms.dedup();
    forms
}

/// What a sealed body is bound to: its frame's kind, and the bytes that name the frame.
pub(crate) fn context(kind: FrameKind, name: &[u8]) -> Vec<u8> {
    [&[kind.code()], name].concat()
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::common::testing::noise;

    /// Opening is the `chacha20poly1305` crate's work, so this checks the two steps against that.
    #[test]
    fn a_body_of_any_length_opens_in_its_own_context_and_in_no_other() {
        let cipher = Cipher::generate(b"pw", Path::new("a")).unwrap();
        for length in (0..300).chain([4096, 100_003]) {
            let (body, own) = (noise(1, length), context(FrameKind::Block, b"a"));
            let mut payload = body.clone();
            cipher.encrypt(&mut payload).unwrap().finish(&own, &mut payload);
            assert_eq!(cipher.open(&context(FrameKind::Block, b"b"), &mut payload.clone()), None);
            assert_eq!(cipher.open(&context(FrameKind::Catalog, b"a"), &mut payload.clone()), None);
            assert_eq!(cipher.open(&own, &mut payload), Some(&body[..]));
        }
    }
}
