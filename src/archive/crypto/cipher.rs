//! Seals the bodies of frames under an archive's newest data key, and opens them under any.

use std::io;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::keyring::Keyring;
use super::seal::{self, HalfSealed, Nonce};
use crate::common::random::random;
use crate::format::frame::FrameKind;
use crate::format::key::{Key, NONCE_LENGTH};

/// Each data key but the first has one, with which its nonces end.
type Mark = [u8; 8];

#[derive(Clone)]
pub(crate) struct Cipher {
    pub(crate) keyring: Arc<Keyring>,
    /// The index of the data key that has each.
    marks: Arc<FxHashMap<Mark, usize>>,
}

fn mark_of(key: &Key) -> Mark {
    blake3::derive_key("lzar format 2 data key mark", &**key).as_chunks().0[0]
}

impl From<Keyring> for Cipher {
    fn from(keyring: Keyring) -> Self {
        let marks = keyring.data_keys().iter().map(mark_of).zip(0..).skip(1).collect();
        Self { keyring: Arc::new(keyring), marks: Arc::new(marks) }
    }
}

impl Cipher {
    /// Does the first step of sealing. Each nonce has at least 128 random bits, so none repeats, even after a crash or in
    /// copies of an archive that have diverged.
    pub(crate) fn encrypt(&self, body: &mut [u8]) -> io::Result<HalfSealed> {
        let (keys, mut nonce) = (self.keyring.data_keys(), random::<NONCE_LENGTH>()?);
        let newest = &keys[keys.len() - 1];
        if keys.len() > 1 {
            nonce[NONCE_LENGTH - size_of::<Mark>()..].copy_from_slice(&mark_of(newest));
        }
        HalfSealed::new(newest, nonce, body)
    }

    /// The body, if it was sealed in this context for this archive.
    pub(crate) fn open<'a>(&self, context: &[u8], sealed: &'a mut [u8]) -> Option<&'a [u8]> {
        let (sealed, nonce): (_, &mut Nonce) = sealed.split_last_chunk_mut()?;
        let mark: &Mark = nonce.last_chunk()?;
        let index = self.marks.get(mark).copied().unwrap_or(0);
        seal::open(&self.keyring.data_keys()[index], nonce, context, sealed)
    }

    /// Fills `bytes` with secrets that decide where chunks are cut. They come from the first data key, so that
    /// the chunks are found again after a holder has been removed.
    pub(crate) fn derive_gear(&self, bytes: &mut [u8]) {
        let mut hasher = blake3::Hasher::new_derive_key("lzar format 1 chunk boundaries");
        hasher.update(&*self.keyring.data_keys()[0]).finalize_xof().fill(bytes);
    }
}

/// What a sealed body is bound to: its frame's kind, and the bytes that name the frame.
pub(crate) fn context(kind: FrameKind, name: &[u8]) -> Vec<u8> {
    [&[kind.code()], name].concat()
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::archive::crypto::keyring::Newcomer;
    use crate::common::testing::noise;

    fn keyring() -> Keyring {
        Keyring::generate(&[Newcomer::Password(b"pw")], Path::new("a")).unwrap()
    }

    fn sealed(cipher: &Cipher, context: &[u8], mut body: Vec<u8>) -> Vec<u8> {
        cipher.encrypt(&mut body).unwrap().finish(context, &mut body);
        body
    }

    /// Opening is the `chacha20poly1305` crate's work, so this checks the two steps against that.
    #[test]
    fn a_body_of_any_length_opens_in_its_own_context_and_in_no_other() {
        let cipher = Cipher::from(keyring());
        for length in (0..300).chain([4096, 100_003]) {
            let (body, own) = (noise(1, length), context(FrameKind::Block, b"a"));
            let mut payload = sealed(&cipher, &own, body.clone());
            assert_eq!(cipher.open(&context(FrameKind::Block, b"b"), &mut payload.clone()), None);
            assert_eq!(cipher.open(&context(FrameKind::Catalog, b"a"), &mut payload.clone()), None);
            assert_eq!(cipher.open(&own, &mut payload), Some(&body[..]));
        }
    }

    #[test]
    fn no_key_from_before_a_removal_opens_what_is_sealed_after_it() {
        let (path, mut ciphers) = (Path::new("a"), vec![Cipher::from(keyring())]);
        for _ in 0..3 {
            let last = &ciphers[ciphers.len() - 1].keyring;
            let shared = last.with(Newcomer::Password(b"guest"), "guest", path).unwrap();
            ciphers.push(shared.without("guest", path).unwrap().into());
        }
        for (age, writer) in ciphers.iter().enumerate() {
            let payload = sealed(writer, b"", b"body".to_vec());
            let opens = ciphers.iter().map(|it| it.open(b"", &mut payload.clone()).is_some());
            assert!(opens.eq((0..ciphers.len()).map(|other| other >= age)));
        }
    }
}
