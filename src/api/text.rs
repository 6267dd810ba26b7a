//! Names as text. A name in an archive is bytes, in no particular encoding.

use std::path::Path;

pub use crate::common::name::{Escaped, is_invisible_control};
use crate::platform::os_str;
pub use crate::store::address::without_secrets;

/// The path that has exactly these bytes, such as a line of a list or a [`Problem::path`](crate::Problem::path).
pub fn path_from_bytes(bytes: &[u8]) -> &Path {
    os_str(bytes).as_ref()
}
