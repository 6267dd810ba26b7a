//! Gathers extended attributes. Their names are those of Linux, on every system.

use rustix::io::Errno;

use super::bearer::{Bearer, fetch};
use super::native::attributes::{MISSING, get, list};
use crate::platform::status::Attribute;

pub(super) fn names(bearer: &Bearer) -> Result<Vec<Vec<u8>>, Errno> {
    match list(bearer) {
        Err(errno) if [Errno::OPNOTSUPP, Errno::NOTSUP, Errno::NOSYS].contains(&errno) => {
            Ok(Vec::new())
        }
        // On Linux the path leads through /proc, without which there is no way to ask.
        Err(Errno::NOENT) if matches!(bearer, Bearer::Path(_)) => Ok(Vec::new()),
        names => names,
    }
}

pub(super) fn all(bearer: &Bearer) -> Result<Box<[Attribute]>, Errno> {
    let mut attributes = Vec::new();
    for name in names(bearer)? {
        match fetch(|buffer| get(bearer, &name, buffer)) {
            Err(MISSING) => {}
            value => attributes.push(Attribute { name: name.into(), value: value?.into() }),
        }
    }
    attributes.sort_unstable();
    attributes.dedup_by(|left, right| left.name == right.name);
    Ok(attributes.into())
}
