//! The contexts of text.

use super::Values;
use crate::codecs::lzmix::notation::{hash, latest, push};
use crate::codecs::output::Output;

#[derive(Default)]
pub struct Text {
    word: u64,
    previous_word: u64,
    shape: u64,
    brackets: u64,
    column: u64,
    previous_length: u64,
    head: u64,
    previous_head: u64,
    indent: u64,
}

impl Text {
    pub fn update(&mut self, byte: u8) {
        let symbol = match byte {
            b'a'..=b'z' | b'A'..=b'Z' | 0x80.. => 0x61,
            b'0'..=b'9' => 0x30,
            _ => u64::from(byte),
        };
        if symbol == 0x61 || symbol == 0x30 {
            self.word = hash(self.word, byte.to_ascii_lowercase().into());
        } else if self.word != 0 {
            (self.previous_word, self.word) = (self.word, 0);
        }
        if symbol != latest(self.shape, 1) {
            push(&mut self.shape, symbol);
        }
        self.column += 1;
        match byte {
            b'(' | b'[' | b'{' => push(&mut self.brackets, byte.into()),
            b')' | b']' | b'}' => self.brackets >>= 8,
            b'\n' => {
                (self.previous_length, self.previous_head) = (self.column, self.head);
                (self.column, self.head) = (0, 0);
            }
            _ => {}
        }
        if self.head == 0 && byte > 0x20 {
            (self.head, self.indent) = (byte.into(), self.column % 256);
        }
    }

    pub fn values(&self, block: &Output) -> Values {
        let Self { word, previous_word, shape, .. } = *self;
        let (column, last) = (self.column % 256, block.order(1));
        let above = if self.column < self.previous_length {
            u64::from(block.back(self.previous_length as usize))
        } else {
            0
        };
        let line = if self.head != 0 {
            self.head
        } else {
            (column << 24) + (self.previous_head << 16) + (self.indent << 8)
        };
        Values {
            contexts: [
                block.order(2),
                block.order(4),
                (word << 32) + last,
                (hash(previous_word, word) << 32) + last,
                (latest(shape, 6) << 8) + last,
                (above << 16) + (column << 8) + last,
                hash(word, (latest(shape, 2) << 40) + (latest(self.brackets, 1) << 32) + line),
                last,
            ],
            gate_contexts: [
                block.order(6),
                (word << 32) + previous_word,
                (column << 32) + latest(shape, 4),
            ],
            selectors: [last, (shape >> 8) % 256],
        }
    }
}
