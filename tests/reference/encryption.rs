//! `encryption.md`: sealing and key frames.

use argon2::{Algorithm, Argon2, Params, Version};
use chacha20poly1305::{AeadInOut, KeyInit, XChaCha20Poly1305};

use crate::container::limits;
use crate::container::scalars::Scalars;
use crate::refusal::{Refusal, Result, must};

/// None for a plain archive.
pub struct ArchiveKey(Option<Vec<u8>>);

impl ArchiveKey {
    pub const PLAIN: Self = Self(None);

    pub fn open(payload: &[u8], password: &[u8]) -> Result<Self> {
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
        Ok(Self(Some(key)))
    }

    /// The associated data is `kind`, and then `associated`.
    pub fn unseal(&self, kind: u8, associated: &[u8], sealed: &[u8]) -> Result<Vec<u8>> {
        let Some(key) = &self.0 else { return Ok(sealed.to_vec()) };
        unseal(key, &[&[kind], associated].concat(), sealed)
            .ok_or(Refusal::Damage("a sealed body opens"))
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
