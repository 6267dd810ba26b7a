//! Checks a member's data against the size and the CRC that its archive states.

use std::io::{self, Read};

use super::member::{Data, Flaw};
use crate::common::checksum::Crc;
use crate::common::error::describe;

/// Far longer than the symlink target that any file system accepts.
const LONGEST_TARGET: u64 = 64 << 10;

/// Returns the last bytes only after the input has ended there, and so has passed its own checks too.
pub(super) struct CheckedReader<'a> {
    input: &'a mut dyn Read,
    left: u64,
    /// The stated CRC and that of the bytes so far, unless the input checks it.
    crcs: Option<(Crc, Crc)>,
    is_encrypted: bool,
}

impl<'a> CheckedReader<'a> {
    pub(super) fn new(
        input: &'a mut dyn Read,
        size: u64,
        crc: Option<Crc>,
        is_encrypted: bool,
    ) -> Self {
        Self { input, left: size, crcs: crc.map(|crc| (crc, Crc::default())), is_encrypted }
    }

    fn read_checked(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.left.min(buffer.len() as u64) as usize;
        let length = if wanted == 0 { 0 } else { self.input.read(&mut buffer[..wanted])? };
        self.left -= length as u64;
        self.crcs.iter_mut().for_each(|(_, crc)| *crc = crc.update(&buffer[..length]));
        Err(io::Error::other(match self.left {
            1.. if length == 0 && wanted > 0 => "it is shorter than its size",
            0 if self.input.read(&mut [0])? > 0 => "it is longer than its size",
            0 if self.crcs.is_some_and(|(stated, found)| !found.verifies(stated)) => {
                "its CRC32 does not match"
            }
            _ => return Ok(length),
        }))
    }

    /// Reads the data of a symlink into its `target`. Returns what is left to give to a visitor.
    pub(super) fn read_target(mut self, target: &mut Vec<u8>) -> Data<'a> {
        if self.left > LONGEST_TARGET {
            return Data::Lost(Flaw::Damage("it is a symlink whose target is too long".into()));
        }
        let mut bytes = Vec::new();
        if let Err(error) = self.read_to_end(&mut bytes) {
            return Data::Lost(error.into());
        }
        *target = bytes;
        Data::None
    }
}

impl Read for CheckedReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let doubt = if self.is_encrypted { " or the password is wrong" } else { "" };
        self.read_checked(buffer).map_err(|error| match Flaw::about_memory(&error) {
            Some(_) => error,
            None => io::Error::other(format!("its data is damaged{doubt} ({})", describe(&error))),
        })
    }
}
