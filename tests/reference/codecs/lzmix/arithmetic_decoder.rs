//! The arithmetic decoder.

use crate::container::scalars::Scalars;
use crate::refusal::{Result, must};

pub struct ArithmeticDecoder<'a> {
    code: Scalars<'a>,
    range: i64,
    value: i64,
}

impl<'a> ArithmeticDecoder<'a> {
    pub fn new(mut code: Scalars<'a>) -> Result<Self> {
        let value = code.u32()?.swap_bytes().into();
        Ok(Self { code, range: u32::MAX.into(), value })
    }

    pub fn decode(&mut self, probability: i64) -> Result<usize> {
        let bound = (self.range * probability) >> 16;
        let is_one = self.value < bound;
        if is_one {
            self.range = bound;
        } else {
            self.range -= bound;
            self.value -= bound;
        }
        while self.range < 1 << 24 {
            self.range *= 256;
            self.value = (self.value * 256 + i64::from(self.code.u8()?)) % (1 << 32);
        }
        Ok(is_one.into())
    }

    pub fn end(&self) -> Result<()> {
        must(self.value == 0, "the code's value ends as 0")?;
        self.code.end()
    }
}
