//! Goes through the header of a 7z without keeping any of it, to see whether it is within the limit.
//!
//! A header describes the packed streams, the blocks that are decoded from them, the contents into which each block is
//! cut, and last the members. Each count is checked before what it counts is read. All other checks are the crate's.

use std::io::{self, BufReader, Read, Take};

use super::error::HeaderError;
use crate::foreign::limits::{ListLimit, MEMBER_COST};

/// The bytes that start the parts of a header.
pub(super) mod id {
    pub(crate) const END: u8 = 0x00;
    pub(crate) const HEADER: u8 = 0x01;
    pub(crate) const PROPERTIES: u8 = 0x02;
    pub(crate) const DATA: u8 = 0x04;
    pub(crate) const MEMBERS: u8 = 0x05;
    pub(crate) const STREAMS: u8 = 0x06;
    pub(crate) const BLOCKS: u8 = 0x07;
    pub(crate) const CONTENTS: u8 = 0x08;
    pub(crate) const SIZES: u8 = 0x09;
    pub(crate) const CRCS: u8 = 0x0a;
    pub(crate) const CODERS: u8 = 0x0b;
    pub(crate) const BLOCK_SIZES: u8 = 0x0c;
    pub(crate) const COUNTS: u8 = 0x0d;
    pub(crate) const NAMES: u8 = 0x11;
    pub(crate) const PACKED_HEADER: u8 = 0x17;
}

/// Besides its name, a member or a coder fills less than half of this in a header.
const BYTES_FOR_EACH: u64 = 128;
const BYTES_FOR_THE_REST: u64 = 1 << 20;
/// In units of UTF-16. The crate holds several copies of the name that it is reading.
const LONGEST_NAME: u32 = 1 << 20;

type Scanned<T = ()> = Result<T, HeaderError>;

pub(super) struct HeaderScan<'a> {
    input: Take<BufReader<&'a mut dyn Read>>,
    length: u64,
    limit: ListLimit,
    /// The members and coders that have been declared so far.
    items: u64,
}

/// What the later parts depend on.
#[derive(Default)]
struct Blocks {
    have_crc: Vec<bool>,
    /// The id that follows them.
    next: u8,
}

fn malformed<T>() -> Scanned<T> {
    Err(HeaderError::damage("its list of members is malformed"))
}

impl<'a> HeaderScan<'a> {
    pub(super) fn new(input: &'a mut dyn Read, length: u64, limit: ListLimit) -> Self {
        Self { input: BufReader::new(input).take(length), length, limit, items: 0 }
    }

    /// Returns the length of a header that may be read.
    pub(super) fn measure(mut self) -> Scanned<u64> {
        self.expect(id::HEADER)?;
        self.charge(0)?;
        let mut next = self.byte()?;
        if next == id::PROPERTIES {
            while self.byte()? != id::END {
                let length = self.number()?;
                self.skip(length)?;
            }
            next = self.byte()?;
        }
        if next == id::DATA {
            let blocks = self.blocks()?;
            self.contents(blocks)?;
            next = self.byte()?;
        }
        let names = match next {
            id::MEMBERS => self.members()?,
            id::END => 0,
            _ => return malformed(),
        };
        if self.length - names > self.items * BYTES_FOR_EACH + BYTES_FOR_THE_REST {
            return Err(HeaderError::damage("its list of members is mostly padding"));
        }
        Ok(self.length)
    }

    /// For an input that starts with the streams and blocks: how many bytes those take.
    pub(super) fn length_of_blocks(mut self) -> Scanned<usize> {
        self.blocks()?;
        Ok((self.length - self.input.limit() - 1) as usize)
    }

    fn blocks(&mut self) -> Scanned<Blocks> {
        let mut next = self.byte()?;
        if next == id::STREAMS {
            let (_offset, count) = (self.number()?, self.count()?);
            // A block with several streams has a coder for each, or nearly.
            self.limit.check(count.saturating_mul(MEMBER_COST))?;
            next = self.byte()?;
            if next == id::SIZES {
                next = self.skip_numbers(count)?;
            }
            self.crcs_and_end(next, count)?;
            next = self.byte()?;
        }
        if next != id::BLOCKS {
            return Ok(Blocks { next, ..Blocks::default() });
        }
        self.expect(id::CODERS)?;
        let count = self.count()?;
        self.expect(0)?;
        let coders = (0..count).map(|_| self.coders()).sum::<Scanned<u64>>()?;
        self.expect(id::BLOCK_SIZES)?;
        next = self.skip_numbers(coders)?;
        Ok(Blocks { have_crc: self.crcs_and_end(next, count)?, next: self.byte()? })
    }

    /// Returns how many one block has.
    fn coders(&mut self) -> Scanned<u64> {
        const ID_LENGTH: u8 = 0x0f;
        const HAS_SEVERAL_INPUTS: u8 = 0x10;
        const HAS_PROPERTIES: u8 = 0x20;
        let (count, mut inputs) = (self.count()?, 0_u64);
        self.charge(count)?;
        for _ in 0..count {
            let flags = self.byte()?;
            self.skip((flags & ID_LENGTH).into())?;
            let (own_inputs, _outputs) = match flags & HAS_SEVERAL_INPUTS {
                0 => (1, 1),
                _ => (self.count()?, self.number()?),
            };
            inputs = inputs.saturating_add(own_inputs);
            if flags & HAS_PROPERTIES != 0 {
                let length = self.number()?;
                self.skip(length)?;
            }
        }
        if count == 0 || inputs < count {
            return malformed();
        }
        // All coders but one feed another. The other inputs are streams, which are listed if there are several.
        let (pairs, streams) = (count - 1, inputs - (count - 1));
        let numbers = (2 * pairs).saturating_add(if streams > 1 { streams } else { 0 });
        (0..numbers).try_for_each(|_| self.number().map(drop)).map(|()| count)
    }

    fn contents(&mut self, Blocks { have_crc, next }: Blocks) -> Scanned {
        match next {
            id::CONTENTS => {}
            id::END => return Ok(()),
            _ => return malformed(),
        }
        let (mut next, mut all, mut sizes, mut crcs) = (self.byte()?, 0, 0, 0);
        for has_crc in have_crc {
            let count = if next == id::COUNTS { self.count()? } else { 1 };
            all += count;
            // Each is the content of a member.
            self.limit.check(all.saturating_mul(MEMBER_COST))?;
            sizes += count.saturating_sub(1);
            crcs += if count == 1 && has_crc { 0 } else { count };
        }
        if next == id::COUNTS {
            next = self.byte()?;
        }
        if next == id::SIZES {
            next = self.skip_numbers(sizes)?;
        }
        self.crcs_and_end(next, crcs)?;
        self.expect(id::END)
    }

    /// Returns how many bytes their names take.
    fn members(&mut self) -> Scanned<u64> {
        let count = self.count()?;
        self.charge(count)?;
        loop {
            match self.byte()? {
                id::END => return Ok(0),
                id::NAMES => return self.names(count),
                _ => self.number().and_then(|length| self.skip(length))?,
            }
        }
    }

    fn names(&mut self, count: u64) -> Scanned<u64> {
        let (_length, _is_elsewhere) = (self.number()?, self.byte()?);
        let before = self.input.limit();
        for _ in 0..count {
            let mut units = 0;
            while self.bytes()? != [0, 0] {
                units += 1;
                if units > LONGEST_NAME {
                    return Err(HeaderError::damage("a name is longer than on any system"));
                }
            }
        }
        Ok(before - self.input.limit())
    }

    /// Reads the end of a part with `count` things, from the id `next` on. Returns which of them have a CRC.
    fn crcs_and_end(&mut self, next: u8, count: u64) -> Scanned<Vec<bool>> {
        let mut have_crc = vec![next == id::CRCS; count as usize];
        match next {
            id::CRCS => {}
            id::END => return Ok(have_crc),
            _ => return malformed(),
        }
        if self.byte()? == 0 {
            for eight in have_crc.chunks_mut(8) {
                let bits = self.byte()?;
                eight.iter_mut().enumerate().for_each(|(at, has)| *has = bits << at & 0x80 != 0);
            }
        }
        self.skip(4 * have_crc.iter().filter(|has| **has).count() as u64)?;
        self.expect(id::END).map(|()| have_crc)
    }

    fn charge(&mut self, items: u64) -> Scanned {
        self.items += items;
        Ok(self.limit.check(self.items.saturating_mul(MEMBER_COST).saturating_add(self.length))?)
    }

    /// A number of things that each take at least a byte.
    fn count(&mut self) -> Scanned<u64> {
        match self.number()? {
            count if count <= self.length => Ok(count),
            _ => Err(HeaderError::damage("its list of members declares more than it holds")),
        }
    }

    /// Each leading one of the first byte stands for a further byte, and those hold the low bits.
    fn number(&mut self) -> Scanned<u64> {
        let first = self.byte()?;
        let (further, mut bytes) = (first.leading_ones() as usize, [0; 8]);
        self.input.read_exact(&mut bytes[..further])?;
        if further < 8 {
            bytes[further] = first & 0x7f >> further;
        }
        Ok(u64::from_le_bytes(bytes))
    }

    /// Returns the id that follows them.
    fn skip_numbers(&mut self, count: u64) -> Scanned<u8> {
        (0..count).try_for_each(|_| self.number().map(drop))?;
        self.byte()
    }

    fn skip(&mut self, length: u64) -> Scanned {
        let skipped = io::copy(&mut self.input.by_ref().take(length), &mut io::sink())?;
        if skipped == length { Ok(()) } else { malformed() }
    }

    fn expect(&mut self, id: u8) -> Scanned {
        if self.byte()? == id { Ok(()) } else { malformed() }
    }

    fn byte(&mut self) -> Scanned<u8> {
        self.bytes().map(|[byte]| byte)
    }

    fn bytes<const N: usize>(&mut self) -> Scanned<[u8; N]> {
        let mut bytes = [0; N];
        self.input.read_exact(&mut bytes)?;
        Ok(bytes)
    }
}
