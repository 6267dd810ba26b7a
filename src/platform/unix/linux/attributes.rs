//! Extended attributes, whose names go into an archive as they are.

use rustix::io::Errno;

pub(crate) use crate::platform::unix::xattr::{get, list, remove, set};

pub(crate) const MISSING: Errno = Errno::NODATA;
