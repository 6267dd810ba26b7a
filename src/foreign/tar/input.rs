//! The bytes of a tar stream, and which member they belong to for the sake of errors.

use std::io::{self, Read};

use super::BLOCK;
use super::error::{TarError, TarFault, TarPlace};

pub(super) struct TarInput<R> {
    input: R,
    pub(super) place: TarPlace,
}

impl<R: Read> TarInput<R> {
    pub(super) fn new(input: R) -> Self {
        Self { input, place: TarPlace::Start }
    }

    pub(super) fn invalid(&self, fault: TarFault) -> TarError {
        TarError::Invalid { place: self.place.clone(), fault }
    }

    pub(super) fn truncated(&self) -> TarError {
        TarError::Truncated { place: self.place.clone() }
    }

    /// Fills less than all of `buffer` only at the end of the stream.
    pub(super) fn fill(&mut self, buffer: &mut [u8]) -> Result<usize, TarError> {
        let mut filled = 0;
        while filled < buffer.len() {
            match self.input.read(&mut buffer[filled..]) {
                Ok(0) => break,
                Ok(count) => filled += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
        Ok(filled)
    }

    pub(super) fn read_exact(&mut self, buffer: &mut [u8]) -> Result<(), TarError> {
        if self.fill(buffer)? < buffer.len() {
            return Err(self.truncated());
        }
        Ok(())
    }

    pub(super) fn read_block(&mut self) -> Result<[u8; BLOCK], TarError> {
        let mut block = [0; BLOCK];
        self.read_exact(&mut block)?;
        Ok(block)
    }

    /// Memory grows with the bytes that arrive, not with the length that a header claims.
    pub(super) fn read_vec(&mut self, length: u64) -> Result<Vec<u8>, TarError> {
        let mut bytes = Vec::new();
        self.copy(length, &mut bytes)?;
        Ok(bytes)
    }

    pub(super) fn skip(&mut self, length: u64) -> Result<(), TarError> {
        self.copy(length, &mut io::sink())
    }

    fn copy(&mut self, length: u64, output: &mut impl io::Write) -> Result<(), TarError> {
        if io::copy(&mut self.input.by_ref().take(length), output)? < length {
            return Err(self.truncated());
        }
        Ok(())
    }
}
