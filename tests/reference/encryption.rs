//! `encryption.md`: sealing and key frames.

use argon2::{Algorithm, Argon2, Params, Version};
use chacha20poly1305::{AeadInOut, KeyInit, XChaCha20Poly1305};

use crate::container::frame::{self, Head};
use crate::container::scalars::Scalars;
use crate::container::{header, limits};
use crate::refusal::{Refusal, Result, must};

pub struct ArchiveKey<'a> {
    key: Vec<u8>,
    /// Of the first key frame.
    pub payload: &'a [u8],
}

impl<'a> ArchiveKey<'a> {
    pub fn open(file: &'a [u8], password: &[u8]) -> Result<Self> {
        let head = Head::read(file, header::LENGTH)?;
        must(head.kind == frame::KEY, "the first frame is a key frame")?;
        let payload = head.payload(file)?;
        let mut fields = Scalars(payload);
        let (memory, passes, lanes) = (fields.u32()?, fields.u32()?, fields.u32()?);
        let (salt, sealed) = (fields.take(16)?, fields.take(72)?);
        fields.end()?;
        must((1..=limits::ARGON2_LANES).contains(&lanes), "the lanes are within the limits")?;
        must((1..=limits::ARGON2_PASSES).contains(&passes), "the passes are within the limits")?;
        must(
            (8 * lanes..=limits::ARGON2_MEMORY).contains(&memory),
            "the memory is within the limits",
        )?;

        let costs = Params::new(memory, passes, lanes, Some(32)).unwrap();
        let mut sealing_key = [0; 32];
        Argon2::new(Algorithm::Argon2id, Version::V0x13, costs)
            .hash_password_into(password, salt, &mut sealing_key)
            .unwrap();
        let key = unseal(&sealing_key, &payload[..28], sealed).ok_or(Refusal::WrongPassword)?;
        Ok(Self { key, payload })
    }

    pub fn unseal(&self, head: Head, payload: &[u8]) -> Result<Vec<u8>> {
        let associated_data = [&[head.kind][..], &head.offset.to_le_bytes()].concat();
        unseal(&self.key, &associated_data, payload).ok_or(Refusal::Damage("a sealed body opens"))
    }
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
