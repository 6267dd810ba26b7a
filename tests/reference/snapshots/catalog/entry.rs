//! Entries, and the fields of theirs that lie in the `details` column.

use super::content::Content;
use crate::container::limits;
use crate::container::scalars::{Id, Scalars};
use crate::refusal::{Result, must};

#[derive(Clone, PartialEq)]
pub struct Entry {
    pub kind: Kind,
    pub attributes: Vec<Attribute>,
    pub link_group: Option<u64>,
    pub mode: u32,
    pub owner: Owner,
    pub seconds: i64,
    pub nanoseconds: u32,
}

#[derive(Clone, PartialEq)]
pub enum Kind {
    File(Content),
    /// Only until its tree is finished.
    Listed {
        list: Id,
        count: u64,
        crc: u32,
    },
    Directory,
    Symlink(Vec<u8>),
    Fifo,
    CharacterDevice(u32, u32),
    BlockDevice(u32, u32),
}

#[derive(Clone, PartialEq)]
pub struct Attribute {
    pub name: Vec<u8>,
    pub value: Vec<u8>,
}

#[derive(Clone, PartialEq)]
pub struct Owner {
    pub user_id: u32,
    pub group_id: u32,
    pub user: Vec<u8>,
    pub group: Vec<u8>,
}

pub fn read_owner(fields: &mut Scalars) -> Result<Owner> {
    let (user_id, group_id) = (read_id(fields)?, read_id(fields)?);
    let mut name =
        || fields.bytes_in(0..=limits::SHORT_NAME_BYTES, "an owner's name is within the limit");
    Ok(Owner { user_id, group_id, user: name()?.to_vec(), group: name()?.to_vec() })
}

pub fn read_attributes(details: &mut Scalars) -> Result<Vec<Attribute>> {
    let count = details.varint_in(
        1..=limits::ATTRIBUTES_OF_ENTRY,
        "the count of attributes is within the limits",
    )?;
    let mut attributes = Vec::<Attribute>::new();
    let mut total = 0;
    for _ in 0..count {
        let name = details
            .bytes_in(1..=limits::SHORT_NAME_BYTES, "an attribute's name is within the limits")?;
        must(!name.contains(&0), "an attribute's name holds no NUL")?;
        must(
            attributes.last().is_none_or(|last| &last.name[..] < name),
            "the names of attributes rise",
        )?;
        let value = details.bytes()?;
        total += (name.len() + value.len()) as u64;
        must(
            total <= limits::ATTRIBUTE_BYTES_OF_ENTRY,
            "an entry's attributes are within the limit",
        )?;
        attributes.push(Attribute { name: name.to_vec(), value: value.to_vec() });
    }
    Ok(attributes)
}

pub fn read_link_group(details: &mut Scalars) -> Result<u64> {
    details.varint_in(1..=limits::LINK_GROUP, "a link group is within the limits")
}

pub fn read_symlink_target(details: &mut Scalars) -> Result<Vec<u8>> {
    let target =
        details.bytes_in(1..=limits::NAME_BYTES, "a symlink target is within the limits")?;
    must(!target.contains(&0), "a symlink target holds no NUL")?;
    Ok(target.to_vec())
}

/// Of a user, a group or a device.
pub fn read_id(fields: &mut Scalars) -> Result<u32> {
    Ok(fields.varint_in(0..=u32::MAX.into(), "an id is under 2^32")? as u32)
}
