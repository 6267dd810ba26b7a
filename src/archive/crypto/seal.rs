//! XChaCha20-Poly1305, with sealing in two steps.

use std::io;

use chacha20::XChaCha20;
use chacha20::cipher::{KeyIvInit, StreamCipher, StreamCipherSeek};
use chacha20poly1305::{AeadInOut, KeyInit, XChaCha20Poly1305};
use poly1305::Poly1305;
use poly1305::universal_hash::UniversalHash;

use crate::format::key::{Key, NONCE_LENGTH, TAG_LENGTH};

pub(super) type Nonce = [u8; NONCE_LENGTH];

/// The first block of the key stream makes the key for the tag, and the rest encrypts.
const TAG_KEY_BLOCK: u64 = 64;

/// A body that is encrypted but has no tag yet. Only the tag depends on the frame's id, so encrypting
/// need not wait for the frames in front of it. The two steps together are XChaCha20-Poly1305.
pub(crate) struct HalfSealed {
    nonce: Nonce,
    tag: Poly1305,
}

impl HalfSealed {
    pub(super) fn new(key: &Key, nonce: Nonce, body: &mut [u8]) -> io::Result<Self> {
        let (mut stream, mut tag_key) =
            (XChaCha20::new((&**key).into(), &nonce.into()), Key::default());
        stream.apply_keystream(&mut *tag_key);
        stream.seek(TAG_KEY_BLOCK);
        stream.try_apply_keystream(body).map_err(|error| io::Error::other(error.to_string()))?;
        Ok(Self { nonce, tag: Poly1305::new((&*tag_key).into()) })
    }

    /// What binds the encrypted `body` to `context`.
    pub(super) fn tag(mut self, context: &[u8], body: &[u8]) -> [u8; TAG_LENGTH] {
        let lengths = [context.len(), body.len()].map(|length| (length as u64).to_le_bytes());
        for part in [context, body, lengths.as_flattened()] {
            self.tag.update_padded(part);
        }
        self.tag.finalize().into()
    }

    /// Appends the tag and the nonce to the encrypted `body`.
    pub(crate) fn finish(self, context: &[u8], body: &mut Vec<u8>) {
        let (nonce, tag) = (self.nonce, self.tag(context, body));
        body.extend(tag.into_iter().chain(nonce));
    }
}

/// `sealed` ends with its tag.
pub(super) fn open<'a>(
    key: &Key,
    nonce: &Nonce,
    context: &[u8],
    sealed: &'a mut [u8],
) -> Option<&'a [u8]> {
    let (body, tag) = sealed.split_last_chunk_mut::<TAG_LENGTH>()?;
    XChaCha20Poly1305::new((&**key).into())
        .decrypt_inout_detached(&(*nonce).into(), context, (&mut *body).into(), &(*tag).into())
        .ok()?;
    Some(body)
}
