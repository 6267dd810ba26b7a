//! A buffered reader that can show its next bytes, however the input splits them.

use std::io::{self, BufRead, Read};

const CAPACITY: usize = 128 << 10;

pub(crate) struct PeekReader<'a> {
    input: Box<dyn Read + 'a>,
    buffer: Box<[u8]>,
    /// What has been read and not yet consumed.
    start: usize,
    end: usize,
}

impl<'a> PeekReader<'a> {
    pub(crate) fn new(input: impl Read + 'a) -> Self {
        Self { input: Box::new(input), buffer: vec![0; CAPACITY].into(), start: 0, end: 0 }
    }

    /// At least `length` bytes, unless the input ends before.
    pub(crate) fn peek(&mut self, length: usize) -> io::Result<&[u8]> {
        if self.end - self.start < length {
            self.buffer.copy_within(self.start..self.end, 0);
            (self.start, self.end) = (0, self.end - self.start);
        }
        while self.end - self.start < length {
            match self.input.read(&mut self.buffer[self.end..]) {
                Ok(0) => break,
                Ok(count) => self.end += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(&self.buffer[self.start..self.end])
    }
}

impl BufRead for PeekReader<'_> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.peek(1)
    }

    fn consume(&mut self, amount: usize) {
        self.start += amount;
    }
}

impl Read for PeekReader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.start == self.end && buffer.len() >= CAPACITY {
            return self.input.read(buffer);
        }
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}
