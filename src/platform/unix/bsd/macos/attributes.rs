//! Extended attributes. macOS has no namespaces, so in an archive all of them are in `user`.

use rustix::io::Errno;

use crate::platform::unix::bearer::Bearer;
use crate::platform::unix::xattr;

pub(crate) const MISSING: Errno = Errno::NOATTR;
const NAMESPACE: &[u8] = b"user.";

fn own(name: &[u8]) -> Result<&[u8], Errno> {
    name.strip_prefix(NAMESPACE).ok_or(Errno::NOTSUP)
}

pub(crate) fn list(bearer: &Bearer) -> Result<Vec<Vec<u8>>, Errno> {
    match xattr::list(bearer) {
        // That is the answer for the kinds of file that cannot have any.
        Err(Errno::PERM) if matches!(bearer, Bearer::Path(_)) => Ok(Vec::new()),
        names => Ok(names?.iter().map(|name| [NAMESPACE, name].concat()).collect()),
    }
}

pub(crate) fn get(bearer: &Bearer, name: &[u8], buffer: &mut [u8]) -> Result<usize, Errno> {
    xattr::get(bearer, own(name)?, buffer)
}

pub(crate) fn set(bearer: &Bearer, name: &[u8], value: &[u8]) -> Result<(), Errno> {
    xattr::set(bearer, own(name)?, value)
}

pub(crate) fn remove(bearer: &Bearer, name: &[u8]) -> Result<(), Errno> {
    xattr::remove(bearer, own(name)?)
}
