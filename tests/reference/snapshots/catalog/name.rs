//! Names.

use crate::container::limits;
use crate::container::scalars::Scalars;
use crate::refusal::{Result, must};

pub fn read(previous: &[u8], prefixes: &mut Scalars, suffixes: &mut Scalars) -> Result<Vec<u8>> {
    let shared =
        prefixes.varint_in(0..=previous.len() as u64, "a prefix lies in the name before")? as usize;
    let mut name = previous[..shared].to_vec();
    while let byte @ 1.. = suffixes.u8()? {
        name.push(byte);
    }
    let in_common = name.iter().zip(previous).take_while(|(this, that)| this == that).count();
    must(shared == in_common, "a prefix is as long as it can be")?;
    check(&name).map(|()| name)
}

pub fn check(name: &[u8]) -> Result<()> {
    must(!name.contains(&0), "a name has no NUL")?;
    let parts: Vec<&[u8]> = name.split(|&byte| byte == b'/').collect();
    must(
        name.len() as u64 <= limits::NAME_BYTES && parts.len() <= limits::NAME_PARTS,
        "a name is within the limits",
    )?;
    must(
        name.is_empty() || !parts.iter().any(|part| matches!(*part, b"" | b"." | b"..")),
        "no part of a name is empty, . or ..",
    )
}

/// The names of the folders above a name, but for the root.
pub fn folders_above(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    (0..name.len()).filter(|&index| name[index] == b'/').map(|index| &name[..index])
}
