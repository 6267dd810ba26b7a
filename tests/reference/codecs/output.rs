//! Decoded bytes, which never grow past the decoded length.

use crate::refusal::{Result, must};

pub struct Output {
    pub bytes: Vec<u8>,
    length: usize,
}

impl Output {
    pub fn new(length: usize) -> Self {
        Self { bytes: Vec::new(), length }
    }

    pub fn position(&self) -> usize {
        self.bytes.len()
    }

    pub fn remaining(&self) -> usize {
        self.length - self.position()
    }

    /// The byte `distance` places back, or 0 if that is before the start.
    pub fn back(&self, distance: usize) -> u8 {
        self.position().checked_sub(distance).map_or(0, |index| self.bytes[index])
    }

    /// The last `count` bytes as a number, in which the newest is lowest.
    pub fn order(&self, count: usize) -> u64 {
        (1..=count).rev().fold(0, |value, distance| value << 8 | u64::from(self.back(distance)))
    }

    pub fn append(&mut self, byte: u8) -> Result<()> {
        must(self.remaining() > 0, "nothing goes past the decoded length")?;
        self.bytes.push(byte);
        Ok(())
    }

    pub fn extend(&mut self, bytes: &[u8]) -> Result<()> {
        bytes.iter().try_for_each(|&byte| self.append(byte))
    }

    pub fn copy(&mut self, distance: usize, length: usize) -> Result<()> {
        must((1..=self.position()).contains(&distance), "a match starts inside the output")?;
        (0..length).try_for_each(|_| self.append(self.back(distance)))
    }
}
