//! Scalars, taken from the front of some bytes.

use std::collections::BTreeSet;
use std::ops::{Range, RangeInclusive};
use std::sync::LazyLock;

use super::limits;
use crate::refusal::{Result, damage, must};

pub fn crc(bytes: &[u8]) -> u32 {
    static STEPS: LazyLock<Vec<u32>> = LazyLock::new(|| {
        let shift = |value: u32, _| (value >> 1) ^ ((value & 1) * 0xEDB8_8320);
        (0..256).map(|byte| (0..8).fold(byte, shift)).collect()
    });
    let steps = &*STEPS;
    !bytes.iter().fold(!0, |value: u32, byte| (value >> 8) ^ steps[usize::from(value as u8 ^ byte)])
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Id {
    pub serial: u64,
    pub tag: u32,
}

pub type IdSet = BTreeSet<Id>;
/// Its runs, in rising order.
pub type NumberSet = Vec<Range<u64>>;

/// The bytes that are not yet read.
#[derive(Clone, Copy)]
pub struct Scalars<'a>(pub &'a [u8]);

impl<'a> Scalars<'a> {
    pub fn take(&mut self, length: u64) -> Result<&'a [u8]> {
        must(length <= self.0.len() as u64, "a field lies inside its container")?;
        let (taken, rest) = self.0.split_at(length as usize);
        self.0 = rest;
        Ok(taken)
    }

    pub fn little_endian(&mut self, length: u64) -> Result<u64> {
        Ok(self.take(length)?.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)))
    }

    pub fn u8(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    pub fn u32(&mut self) -> Result<u32> {
        Ok(self.little_endian(4)? as u32)
    }

    pub fn u64(&mut self) -> Result<u64> {
        self.little_endian(8)
    }

    pub fn varint(&mut self) -> Result<u64> {
        let mut value = 0_u128;
        for index in 0..10 {
            let byte = self.u8()?;
            value |= u128::from(byte & 0x7F) << (7 * index);
            if byte < 0x80 {
                must(byte != 0 || index == 0, "a varint's last byte of 0 is its only byte")?;
                return u64::try_from(value).or(damage("a varint fits 64 bits"));
            }
        }
        damage("a varint fits 64 bits")
    }

    pub fn varint_in(&mut self, range: RangeInclusive<u64>, rule: &'static str) -> Result<u64> {
        let value = self.varint()?;
        must(range.contains(&value), rule)?;
        Ok(value)
    }

    pub fn delta(&mut self, running: &mut u64) -> Result<u64> {
        let z = i128::from(self.varint()?);
        let step = if z % 2 == 0 { z / 2 } else { -(z + 1) / 2 };
        *running = running.wrapping_add(step as u64);
        Ok(*running)
    }

    pub fn bytes(&mut self) -> Result<&'a [u8]> {
        let length = self.varint()?;
        self.take(length)
    }

    pub fn bytes_in(
        &mut self,
        lengths: RangeInclusive<u64>,
        rule: &'static str,
    ) -> Result<&'a [u8]> {
        let length = self.varint_in(lengths, rule)?;
        self.take(length)
    }

    pub fn id(&mut self, running: &mut Id) -> Result<Id> {
        must(self.delta(&mut running.serial)? <= limits::SERIAL, "a serial is within the limit")?;
        running.tag ^= self.varint_in(0..=u32::MAX.into(), "a tag is under 2^32")? as u32;
        Ok(*running)
    }

    pub fn id_set(&mut self) -> Result<IdSet> {
        let (mut ids, mut running, mut last) = (IdSet::new(), Id::default(), None);
        for _ in 0..self.varint()? {
            let Id { serial, tag } = self.id(&mut running)?;
            must(last < Some((tag, serial)), "the runs of a set rise and do not overlap")?;
            let most = (limits::IDS_IN_SET - ids.len() as u64).min(limits::SERIAL - serial + 1);
            let end = serial + self.varint_in(1..=most, "a run of ids is within the limits")?;
            ids.extend((serial..end).map(|serial| Id { serial, tag }));
            last = Some((tag, end - 1));
        }
        Ok(ids)
    }

    pub fn number_set(&mut self) -> Result<NumberSet> {
        const RULE: &str = "a run of numbers is within the limits";
        let (mut runs, mut end, bound) = (NumberSet::new(), 0, limits::NUMBER_IN_SET + 1);
        for _ in 0..self.varint()? {
            let start = end + self.varint_in(0..=bound - end, RULE)?;
            end = start + self.varint_in(1..=bound - start, RULE)?;
            runs.push(start..end);
        }
        Ok(runs)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn end(&self) -> Result<()> {
        must(self.is_empty(), "a structure ends where its container does")
    }
}
