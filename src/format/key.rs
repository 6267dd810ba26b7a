//! The key frame: the data key under one password, or a keyring for several holders.

use zeroize::Zeroizing;

use super::header::Version;
use super::wire::{WireReader, WireWriter};
use super::{FormatError, Parsed, limits, require};
use crate::common::password::identity::Recipient;

pub(crate) const KEY_LENGTH: usize = 32;
pub(crate) const NONCE_LENGTH: usize = 24;
pub(crate) const TAG_LENGTH: usize = 16;
const SALT_LENGTH: usize = 16;
/// The data key, sealed like a frame's body.
const SEALED_KEY_LENGTH: usize = KEY_LENGTH + TAG_LENGTH + NONCE_LENGTH;

pub(crate) type Key = Zeroizing<[u8; KEY_LENGTH]>;

/// What Argon2id is run with. All passwords of an archive share it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Derivation {
    pub(crate) memory_kib: u32,
    pub(crate) passes: u32,
    pub(crate) lanes: u32,
    pub(crate) salt: [u8; SALT_LENGTH],
}

/// A hash of a key frame's payload.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct KeyFrameId(pub(crate) [u8; 16]);

/// A hash of a data key. It opens nothing, and shows that whoever has it was let in on that key.
#[derive(Clone, Copy)]
pub(crate) struct Witness(pub(crate) [u8; 16]);

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct KeyFrame {
    pub(crate) derivation: Derivation,
    /// None if it is for one password.
    pub(crate) slots: Option<Slots>,
    /// The data key, or with slots the [`Secrets`].
    pub(crate) sealed: Vec<u8>,
}

/// The part of a keyring that leads each holder to its secrets.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Slots {
    /// The key frames that the archive had before, oldest first.
    pub(crate) ancestors: Vec<KeyFrameId>,
    pub(crate) ephemeral: Recipient,
    pub(crate) sealed_keys: Vec<[u8; KEY_LENGTH + TAG_LENGTH]>,
}

/// What every holder of a keyring can read.
#[derive(Clone)]
pub(crate) struct Secrets {
    /// Oldest first. There is at least one.
    pub(crate) data_keys: Vec<Key>,
    /// In the order of the slots.
    pub(crate) holders: Vec<Holder>,
    /// Of the data keys that the archive had before it was written anew, oldest first.
    pub(crate) former_keys: Vec<Witness>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Holder {
    pub(crate) name: String,
    /// That of a password must stay secret, or anybody could make a keyring that the password opens.
    pub(crate) public_key: Recipient,
    pub(crate) is_password: bool,
}

impl Derivation {
    pub(crate) fn encode(&self) -> Vec<u8> {
        [self.memory_kib, self.passes, self.lanes]
            .into_iter()
            .flat_map(u32::to_le_bytes)
            .chain(self.salt)
            .collect()
    }

    fn read(input: &mut WireReader) -> Parsed<Self> {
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
        Ok(Self { memory_kib, passes, lanes, salt: input.array()? })
    }
}

impl KeyFrameId {
    pub(crate) fn of(payload: &[u8]) -> Self {
        Self(blake3::hash(payload).as_bytes().as_chunks().0[0])
    }
}

impl Witness {
    pub(crate) fn of(data_key: &Key) -> Self {
        Self(blake3::derive_key("lzar format 2 data key witness", &**data_key).as_chunks().0[0])
    }
}

impl KeyFrame {
    /// All of the payload that comes before the sealed part.
    pub(crate) fn clear_part(&self) -> Vec<u8> {
        let mut output = self.derivation.encode();
        if let Some(Slots { ancestors, ephemeral, sealed_keys }) = &self.slots {
            output.varint(ancestors.len() as u64);
            output.extend(ancestors.iter().flat_map(|id| id.0).chain(ephemeral.0));
            output.varint(sealed_keys.len() as u64);
            output.extend(sealed_keys.as_flattened());
        }
        output
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        [self.clear_part(), self.sealed.clone()].concat()
    }

    pub(crate) fn decode(payload: &[u8], version: Version) -> Parsed<Self> {
        let mut input = WireReader(payload);
        let derivation = Derivation::read(&mut input)?;
        if version == Version::One || input.0.len() <= SEALED_KEY_LENGTH {
            let sealed = input.take(SEALED_KEY_LENGTH)?.to_vec();
            return input.finish().map(|()| Self { derivation, slots: None, sealed });
        }
        let ancestors = (0..input.bounded(limits::KEY_CHANGES, "the number of its ancestors")?)
            .map(|_| input.array().map(KeyFrameId))
            .collect::<Parsed<_>>()?;
        let ephemeral = Recipient(input.array()?);
        let sealed_keys = (0..input.bounded(limits::HOLDERS, "the number of its holders")?)
            .map(|_| input.array())
            .collect::<Parsed<Vec<_>>>()?;
        require(!sealed_keys.is_empty(), "it has no holder")?;
        let slots = Some(Slots { ancestors, ephemeral, sealed_keys });
        Ok(Self { derivation, slots, sealed: input.0.to_vec() })
    }

    pub(crate) fn ancestors(&self) -> &[KeyFrameId] {
        self.slots.as_ref().map_or(&[], |slots| &slots.ancestors)
    }

    /// Whether changes of the keys have led from the key frame with that payload to this one.
    pub(crate) fn follows(&self, payload: &[u8]) -> bool {
        payload.starts_with(&self.derivation.encode())
            && self.ancestors().contains(&KeyFrameId::of(payload))
    }

    pub(crate) fn is_or_follows(&self, payload: &[u8]) -> bool {
        self.encode() == payload || self.follows(payload)
    }
}

impl Secrets {
    pub(crate) fn encode(&self) -> Zeroizing<Vec<u8>> {
        // With room for all of it and a tag, since a reallocation would leave a copy of the keys in memory.
        let room = (self.data_keys.len() + self.former_keys.len() + 2) * KEY_LENGTH
            + self.holders.len() * 300;
        let mut output = Zeroizing::new(Vec::with_capacity(room));
        output.varint(self.data_keys.len() as u64);
        self.data_keys.iter().for_each(|key| output.extend_from_slice(&**key));
        for Holder { name, public_key, is_password } in &self.holders {
            output.push(u8::from(*is_password));
            output.extend(public_key.0);
            output.bytes(name.as_bytes());
        }
        output.extend(self.former_keys.iter().flat_map(|witness| witness.0));
        output
    }

    pub(crate) fn decode(bytes: &[u8], slots: &Slots) -> Parsed<Self> {
        let mut input = WireReader(bytes);
        let count = input.bounded(slots.ancestors.len() + 1, "the number of its data keys")?;
        require(count > 0, "it has no data key")?;
        let mut data_keys = Vec::with_capacity(count);
        for _ in 0..count {
            data_keys.push(Key::new(input.array()?));
        }
        let holder = |_| {
            let is_password = input.bounded(1u8, "the kind of a key")? == 1;
            let public_key = Recipient(input.array()?);
            let name = input.text(limits::LABEL_LENGTH, "the name of a key")?.into();
            Ok(Holder { name, public_key, is_password })
        };
        let holders = slots.sealed_keys.iter().map(holder).collect::<Parsed<_>>()?;
        let count = (input.0.len() / size_of::<Witness>()).min(limits::FORMER_KEYS);
        let former_keys = (0..count).map(|_| input.array().map(Witness)).collect::<Parsed<_>>()?;
        input.finish().map(|()| Self { data_keys, holders, former_keys })
    }
}
