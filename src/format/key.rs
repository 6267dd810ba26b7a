//! The key frame: the archive key, wrapped under a password.

use super::wire::WireReader;
use super::{FormatError, Parsed, limits, require};

pub(crate) const KEY_LENGTH: usize = 32;
pub(crate) const NONCE_LENGTH: usize = 24;
pub(crate) const TAG_LENGTH: usize = 16;
const SALT_LENGTH: usize = 16;

/// What Argon2id is run with.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Derivation {
    pub(crate) memory_kib: u32,
    pub(crate) passes: u32,
    pub(crate) lanes: u32,
    pub(crate) salt: [u8; SALT_LENGTH],
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct WrappedKey {
    pub(crate) derivation: Derivation,
    /// The archive key, sealed like a frame's body.
    pub(crate) sealed: Vec<u8>,
}

impl Derivation {
    pub(crate) fn encode(&self) -> Vec<u8> {
        [self.memory_kib, self.passes, self.lanes]
            .into_iter()
            .flat_map(u32::to_le_bytes)
            .chain(self.salt)
            .collect()
    }
}

impl WrappedKey {
    pub(crate) fn encode(&self) -> Vec<u8> {
        [self.derivation.encode(), self.sealed.clone()].concat()
    }

    pub(crate) fn decode(payload: &[u8]) -> Parsed<Self> {
        let mut input = WireReader(payload);
        let (memory_kib, passes, lanes) = (input.u32()?, input.u32()?, input.u32()?);
        if memory_kib > limits::KEY_MEMORY_KIB
            || passes > limits::KEY_PASSES
            || lanes > limits::KEY_LANES
        {
            return Err(FormatError::OverLimit("the cost of deriving the key"));
        }
        require(
            passes > 0 && lanes > 0 && memory_kib >= 8 * lanes,
            "its Argon2id costs are too low",
        )?;
        let derivation = Derivation { memory_kib, passes, lanes, salt: input.array()? };
        let sealed = input.take(KEY_LENGTH + TAG_LENGTH + NONCE_LENGTH)?.to_vec();
        input.finish()?;
        Ok(Self { derivation, sealed })
    }
}
