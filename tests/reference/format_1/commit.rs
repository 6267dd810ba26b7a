//! Commits.

use crate::container::scalars::Scalars;
use crate::container::{frame, limits};
use crate::refusal::{Result, damage, must};
use crate::snapshots::outdated_names;

pub struct Commit {
    pub number: u64,
    pub time: i64,
    pub parent: Option<Link>,
    pub base: Option<Link>,
    pub start: u64,
    pub gap: Option<Gap>,
    pub percent: u8,
    /// Where the last range begins, if the percent is above 0.
    pub last_range: Option<u64>,
    pub items: Vec<Item>,
    pub outdated_names: Vec<u32>,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Link {
    pub number: u64,
    pub offset: u64,
    pub crc: u32,
}

#[derive(Clone, Copy)]
pub struct Gap {
    pub length: u64,
    pub crc: u32,
}

pub enum Item {
    Runs { range_begin: u64 },
    Frame { kind: u8, length: u64, crc: u32 },
}

impl Commit {
    /// Reads the body of the commit whose frame is at `offset`.
    pub fn read(body: &[u8], offset: u64) -> Result<Self> {
        let mut fields = Scalars(body);
        let number = fields
            .varint_in(1..=limits::SNAPSHOT_NUMBER, "a snapshot number is within the limits")?;
        let time = fields.u64()? as i64;
        let (parent, base) = (read_link(&mut fields, number)?, read_link(&mut fields, number)?);
        let start = fields.varint_in(0..=offset, "a snapshot starts no later than its commit")?;
        let gap = match fields.u8()? {
            0 => None,
            1 => Some(Gap {
                length: fields.varint_in(0..=start, "a gap lies inside the file")?,
                crc: fields.u32()?,
            }),
            _ => return damage("the flag for a gap is 0 or 1"),
        };
        let percent = fields.u8()?;
        must(percent <= 100, "the percent is at most 100")?;
        let last_range = (percent > 0)
            .then(|| fields.varint_in(0..=offset, "the last range holds the commit"))
            .transpose()?;
        let items = (0..fields.varint()?)
            .map(|_| read_item(&mut fields, percent))
            .collect::<Result<_>>()?;
        let outdated_names = outdated_names::read(fields.0)?;

        let commit = Self {
            number,
            time,
            parent,
            base,
            start,
            gap,
            percent,
            last_range,
            items,
            outdated_names,
        };
        must(
            parent.iter().chain(&base).all(|link| link.offset < commit.begin()),
            "a link points to before the snapshot",
        )?;
        must(
            commit.base_number() <= parent.map_or(0, |link| link.number),
            "a base is no newer than the parent",
        )?;
        Ok(commit)
    }

    /// The offset of the gap, or the start if there is none.
    pub fn begin(&self) -> u64 {
        self.start - self.gap.map_or(0, |gap| gap.length)
    }

    pub fn base_number(&self) -> u64 {
        self.base.map_or(0, |link| link.number)
    }
}

fn read_link(fields: &mut Scalars, own_number: u64) -> Result<Option<Link>> {
    Ok(match fields.varint_in(0..=own_number - 1, "a link's number is lower")? {
        0 => None,
        number => Some(Link { number, offset: fields.varint()?, crc: fields.u32()? }),
    })
}

fn read_item(fields: &mut Scalars, percent: u8) -> Result<Item> {
    match fields.u8()? {
        frame::PARITY if percent == 0 => damage("runs need a percent"),
        frame::PARITY => Ok(Item::Runs { range_begin: fields.varint()? }),
        frame::COMMIT => damage("a commit is no item"),
        frame::TABLE..=frame::LEDGER => damage("a head has a known kind"),
        kind => Ok(Item::Frame { kind, length: fields.varint()?, crc: fields.u32()? }),
    }
}
