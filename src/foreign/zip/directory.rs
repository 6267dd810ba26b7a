//! Looks at a zip's headers for what the crate does not tell: the raw extra fields, and signs of damage.
//!
//! A zip has no checksum over its directory. But it states each name twice and the number of members once more.

use std::io::{self, Read, Seek, SeekFrom};

const CENTRAL: &[u8] = b"PK\x01\x02";
const LOCAL: &[u8] = b"PK\x03\x04";
const END_64: &[u8] = b"PK\x06\x06";
const LOCATOR_64: &[u8] = b"PK\x06\x07";
const END: &[u8] = b"PK\x05\x06";

pub(super) struct ZipHeaders<R>(pub(super) R);

/// The variable parts of one header.
pub(super) struct NameAndFields {
    pub(super) name: Vec<u8>,
    pub(super) fields: Vec<u8>,
}

fn length_at(header: &[u8], at: usize) -> u64 {
    u16::from_le_bytes([header[at], header[at + 1]]).into()
}

impl<R: Read + Seek> ZipHeaders<R> {
    /// Fewer bytes if the file ends before.
    fn bytes(&mut self, offset: u64, length: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::with_capacity(length as usize);
        self.0.seek(SeekFrom::Start(offset))?;
        self.0.by_ref().take(length).read_to_end(&mut bytes).map(|_| bytes)
    }

    fn record(
        &mut self,
        offset: u64,
        signature: &[u8],
        length: u64,
    ) -> io::Result<Option<Vec<u8>>> {
        Ok(Some(self.bytes(offset, length)?)
            .filter(|bytes| bytes.len() as u64 == length && bytes.starts_with(signature)))
    }

    fn header(
        &mut self,
        offset: u64,
        signature: &[u8],
        length: u64,
        lengths_at: usize,
    ) -> io::Result<NameAndFields> {
        let header = self
            .record(offset, signature, length)?
            .ok_or_else(|| io::Error::other("its header is damaged"))?;
        let name = self.bytes(offset + length, length_at(&header, lengths_at))?;
        let fields =
            self.bytes(offset + length + name.len() as u64, length_at(&header, lengths_at + 2))?;
        Ok(NameAndFields { name, fields })
    }

    pub(super) fn central(&mut self, offset: u64) -> io::Result<NameAndFields> {
        self.header(offset, CENTRAL, 46, 28)
    }

    pub(super) fn local(&mut self, offset: u64) -> io::Result<NameAndFields> {
        self.header(offset, LOCAL, 30, 26)
    }

    pub(super) fn starts_with_a_member(&mut self) -> io::Result<bool> {
        Ok(self.bytes(0, 4)? == LOCAL)
    }

    /// Follows the directory from its start. Gives the number of its headers, and where the zip ends if that is clear.
    pub(super) fn measure(&mut self, mut offset: u64) -> io::Result<(usize, Option<u64>)> {
        let mut count = 0;
        while let Some(header) = self.record(offset, CENTRAL, 46)? {
            offset += 46 + length_at(&header, 28) + length_at(&header, 30) + length_at(&header, 32);
            count += 1;
        }
        if let Some(end) = self.record(offset, END_64, 12)? {
            offset += 12 + length_at(&end, 4);
        }
        offset += self.record(offset, LOCATOR_64, 20)?.map_or(0, |_| 20);
        Ok((count, self.record(offset, END, 22)?.map(|end| offset + 22 + length_at(&end, 20))))
    }
}
