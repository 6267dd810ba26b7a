//! Contexts for prose, markup and source code: words, lines, nesting and punctuation.

use super::super::hash::{hash, latest};
use super::{CONTEXTS, Contexts, GATE_CONTEXTS, View};

#[derive(Default)]
pub(in super::super) struct Text {
    /// The hash of the word so far, or 0 between words, and of the word before it.
    words: [u32; 2],
    /// The last bytes, with each word reduced to one byte and repeats left out.
    shape: u64,
    /// The brackets that are open, the innermost lowest.
    brackets: u64,
    column: usize,
    previous_line_length: usize,
    /// The first byte of the line that is not blank, or 0.
    line_head: u8,
    previous_line_head: u8,
    indent: u8,
}

impl Text {
    /// The byte in this column of the previous line.
    #[inline(always)]
    fn above(&self, view: View) -> u64 {
        if self.column < self.previous_line_length {
            view.back(self.previous_line_length)
        } else {
            0
        }
    }
}

impl Contexts for Text {
    const NUMBER: u32 = 1;

    #[inline(always)]
    fn advance(&mut self, view: View) {
        let byte = view.recent as u8;
        let symbol = if byte.is_ascii_alphabetic() || byte >= 0x80 {
            b'a'
        } else if byte.is_ascii_digit() {
            b'0'
        } else {
            byte
        };
        if symbol == b'a' || symbol == b'0' {
            self.words[0] = hash(self.words[0], byte.to_ascii_lowercase().into());
        } else if self.words[0] != 0 {
            self.words = [0, self.words[0]];
        }
        if symbol != self.shape as u8 {
            self.shape = self.shape << 8 | u64::from(symbol);
        }
        self.column += 1;
        match byte {
            b'(' | b'[' | b'{' => self.brackets = self.brackets << 8 | u64::from(byte),
            b')' | b']' | b'}' => self.brackets >>= 8,
            b'\n' => {
                self.previous_line_length = std::mem::take(&mut self.column);
                self.previous_line_head = std::mem::take(&mut self.line_head);
            }
            _ => {}
        }
        if self.line_head == 0 && byte > b' ' {
            self.line_head = byte;
            self.indent = self.column as u8;
        }
    }

    #[inline(always)]
    fn gate_contexts(&self, view: View) -> [u64; GATE_CONTEXTS] {
        [
            view.order(6),
            u64::from(self.words[0]) << 32 | u64::from(self.words[1]),
            u64::from(self.column as u8) << 32 | latest(self.shape, 4),
        ]
    }

    #[inline(always)]
    fn contexts(&self, view: View) -> [u64; CONTEXTS] {
        let [word, previous] = self.words.map(u64::from);
        let column = u64::from(self.column as u8);
        let line = if self.line_head == 0 {
            u64::from(self.indent) << 8 | u64::from(self.previous_line_head) << 16 | column << 24
        } else {
            self.line_head.into()
        };
        [
            view.order(2),
            view.order(4),
            word << 32 | view.order(1),
            u64::from(hash(previous as u32, word)) << 32 | view.order(1),
            latest(self.shape, 6) << 8 | view.order(1),
            self.above(view) << 16 | column << 8 | view.order(1),
            hash(word as u32, latest(self.shape, 2) << 40 | latest(self.brackets, 1) << 32 | line)
                .into(),
            view.order(1),
        ]
    }

    #[inline(always)]
    fn selectors(&self, view: View) -> [u8; 2] {
        [view.recent as u8, (self.shape >> 8) as u8]
    }
}
