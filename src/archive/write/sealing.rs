//! Makes the payload of a named frame from its body.

use std::io;

use crate::archive::crypto::cipher::{Cipher, context};
use crate::archive::crypto::seal::HalfSealed;
use crate::common::checksum::Crc;
use crate::format::packs::name::FrameName;

/// All the work on a frame's body that can be done before its id is known, and so on any thread.
pub(crate) struct PreparedBody {
    seal: Option<HalfSealed>,
    crc: Crc,
}

impl PreparedBody {
    /// `body` is left encrypted if there is a cipher.
    pub(crate) fn of(body: &mut [u8], cipher: Option<&Cipher>) -> io::Result<Self> {
        let seal = cipher.map(|cipher| cipher.encrypt(body)).transpose()?;
        Ok(Self { seal, crc: Crc::of(body) })
    }

    /// Leaves `body` sealed. Returns all of the payload that comes before it, and the payload's CRC.
    pub(crate) fn finish(
        self,
        name: FrameName,
        clear: &[u8],
        body: &mut Vec<u8>,
    ) -> (Vec<u8>, Crc) {
        let (prefix, prepared) = (name.prefix(clear), body.len());
        self.seal.into_iter().for_each(|seal| seal.finish(&context(name.kind, &prefix), body));
        let crc = Crc::of(&prefix).append(self.crc.update(&body[prepared..]), body.len() as u64);
        (prefix, crc)
    }
}

/// A frame that is ready to go into a pack.
pub(crate) struct NewFrame {
    pub(crate) name: FrameName,
    pub(crate) payload: Vec<u8>,
    pub(crate) crc: Crc,
}

impl NewFrame {
    pub(crate) fn seal(
        name: FrameName,
        clear: &[u8],
        mut body: Vec<u8>,
        cipher: Option<&Cipher>,
    ) -> io::Result<Self> {
        let (prefix, crc) = PreparedBody::of(&mut body, cipher)?.finish(name, clear, &mut body);
        Ok(Self { name, payload: [prefix, body].concat(), crc })
    }
}

/// Seals the ranges of a blanked block.
pub(crate) fn seal_ranges(
    name: FrameName,
    ranges: &mut Vec<u8>,
    cipher: Option<&Cipher>,
) -> io::Result<()> {
    if let Some(cipher) = cipher {
        cipher.encrypt(ranges)?.finish(&context(name.kind, &name.encode()), ranges);
    }
    Ok(())
}
