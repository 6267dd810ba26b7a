//! A temporary file for bytes that do not fit in memory.

use std::fs::File;
use std::io;

use crate::platform::file::{AtOffset, file_size_limit};

/// It has no name, and is gone with the process.
pub(crate) struct Spool {
    file: File,
    end: u64,
    /// For secret bytes: a stream that follows from a random key, which only this process
    /// knows. The file holds the bytes XOR the stream at their offset, and no offset is written twice.
    key_stream: Option<blake3::OutputReader>,
}

impl Spool {
    /// None if there is no place for one.
    pub(crate) fn create(is_secret: bool) -> Option<Self> {
        let mut key = zeroize::Zeroizing::new([0; blake3::KEY_LEN]);
        getrandom::fill(&mut *key).ok()?;
        let key_stream = is_secret.then(|| blake3::Hasher::new_keyed(&key).finalize_xof());
        Some(Self { file: tempfile::tempfile().ok()?, end: 0, key_stream })
    }

    /// Gives the offset at which the bytes lie.
    pub(crate) fn append(&mut self, bytes: &[u8]) -> io::Result<u64> {
        let (start, mut buffer) = (self.end, Vec::new());
        // Past this limit the system would end the process.
        if file_size_limit().is_some_and(|limit| start + bytes.len() as u64 > limit) {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.end += bytes.len() as u64;
        for (piece, offset) in bytes.chunks(256 << 10).zip((start..).step_by(256 << 10)) {
            piece.clone_into(&mut buffer);
            self.apply_key(&mut buffer, offset);
            self.file.write_all_at(&buffer, offset)?;
        }
        Ok(start)
    }

    pub(crate) fn read(&mut self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.file.read_exact_at(buffer, offset).map(|()| self.apply_key(buffer, offset))
    }

    fn apply_key(&mut self, bytes: &mut [u8], offset: u64) {
        let Some(stream) = &mut self.key_stream else { return };
        stream.set_position(offset);
        let mut mask = [0; 4096];
        for piece in bytes.chunks_mut(mask.len()) {
            stream.fill(&mut mask[..piece.len()]);
            piece.iter_mut().zip(&mask).for_each(|(byte, mask)| *byte ^= mask);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn secret_bytes_come_back_but_are_not_in_the_file() {
        for is_secret in [false, true] {
            let (mut spool, plain) = (Spool::create(is_secret).unwrap(), b"secret".repeat(50_000));
            let offset =
                spool.append(b"before").and_then(|_| spool.append(&plain)).unwrap() + 259_001;
            let (mut stored, mut read) = ([0; 9000], [0; 9000]);
            spool.file.read_exact_at(&mut stored, offset).unwrap();
            spool.read(&mut read, offset).unwrap();
            assert!(read == plain[259_001..][..9000]);
            assert_eq!(stored.windows(6).any(|window| window == b"secret"), !is_secret);
        }
    }
}
