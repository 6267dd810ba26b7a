//! Extended attributes. macOS has no namespaces, so in an archive all of them are in `user`.

use rustix::io::Errno;

use crate::platform::unix::holder::Holder;
use crate::platform::unix::xattr;

pub(crate) const MISSING: Errno = Errno::NOATTR;
const NAMESPACE: &[u8] = b"user.";

fn own(name: &[u8]) -> Result<&[u8], Errno> {
    name.strip_prefix(NAMESPACE).ok_or(Errno::NOTSUP)
}

pub(crate) fn list(holder: &Holder) -> Result<Vec<Vec<u8>>, Errno> {
    match xattr::list(holder) {
        // That is the answer for the kinds of file that cannot have any.
        Err(Errno::PERM) if matches!(holder, Holder::Path(_)) => Ok(Vec::new()),
        names => Ok(names?.iter().map(|name| [NAMESPACE, name].concat()).collect()),
    }
}

pub(crate) fn get(holder: &Holder, name: &[u8], buffer: &mut [u8]) -> Result<usize, Errno> {
    xattr::get(holder, own(name)?, buffer)
}

pub(crate) fn set(holder: &Holder, name: &[u8], value: &[u8]) -> Result<(), Errno> {
    xattr::set(holder, own(name)?, value)
}

pub(crate) fn remove(holder: &Holder, name: &[u8]) -> Result<(), Errno> {
    xattr::remove(holder, own(name)?)
}
