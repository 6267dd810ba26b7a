//! What pax records put in place of the fields of a header.

use std::str::FromStr;

use super::attributes::AttributeRecords;
use super::error::TarFault;
use super::pax::{decimal, for_each_record, parse_time};
use super::sparse::SparseRecords;
use crate::common::metadata::Timestamp;

/// The fields that make sense for many members, and so are all that a global header sets.
#[derive(Clone, Default)]
pub(super) struct Shared {
    pub(super) uid: Option<u32>,
    pub(super) gid: Option<u32>,
    pub(super) user: Option<Vec<u8>>,
    pub(super) group: Option<Vec<u8>>,
    pub(super) mtime: Option<Timestamp>,
}

#[derive(Default)]
pub(super) struct Overrides {
    pub(super) shared: Shared,
    pub(super) path: Option<Vec<u8>>,
    pub(super) link_target: Option<Vec<u8>>,
    pub(super) size: Option<u64>,
    pub(super) major: Option<u32>,
    pub(super) minor: Option<u32>,
    pub(super) sparse: SparseRecords,
    pub(super) attributes: AttributeRecords,
}

/// A global owner name is copied to every member, so a huge one would make a short stream slow to read.
const MAX_OWNER_NAME: usize = 4096;

impl Overrides {
    /// Lays `records` over `global`. An empty value takes an override back, or blanks a name.
    pub(super) fn parse(records: &[u8], global: &Shared) -> Result<Self, TarFault> {
        let mut overrides = Self { shared: global.clone(), ..Self::default() };
        for_each_record(records, |key, value| overrides.add(key, value))?;
        Ok(overrides)
    }

    fn add(&mut self, key: &[u8], value: &[u8]) -> Result<(), TarFault> {
        let given = (!value.is_empty()).then_some(value);
        match key {
            b"path" => self.path = given.map(<[u8]>::to_vec),
            b"linkpath" => self.link_target = given.map(<[u8]>::to_vec),
            b"size" => self.size = number(given, "size")?,
            b"uid" => self.shared.uid = number(given, "user id")?,
            b"gid" => self.shared.gid = number(given, "group id")?,
            b"uname" | b"gname" if value.len() > MAX_OWNER_NAME => {
                let limit = MAX_OWNER_NAME as u64;
                return Err(TarFault::Limit { what: "the length of an owner's name", limit });
            }
            b"uname" => self.shared.user = Some(value.to_vec()),
            b"gname" => self.shared.group = Some(value.to_vec()),
            b"mtime" => {
                // GNU tar and bsdtar both ignore what follows the number.
                let number = |text: &[u8]| {
                    parse_time(text.split(|byte| !b"-.0123456789".contains(byte)).next()?)
                };
                let time = given.map(|text| {
                    parse_time(text).or_else(|| number(text)).ok_or(TarFault::Number("time"))
                });
                self.shared.mtime = time.transpose()?;
            }
            b"SCHILY.devmajor" => self.major = number(given, "device number")?,
            b"SCHILY.devminor" => self.minor = number(given, "device number")?,
            _ => match key.strip_prefix(b"GNU.sparse.") {
                Some(key) => self.sparse.add(key, value)?,
                None => self.attributes.add(key, value)?,
            },
        }
        Ok(())
    }
}

fn number<T: FromStr>(text: Option<&[u8]>, name: &'static str) -> Result<Option<T>, TarFault> {
    text.map(|text| decimal(text).ok_or(TarFault::Number(name))).transpose()
}
