//! Tells the kinds of file system apart.

use std::fs::File;

use rustix::fs;

use crate::platform::status::FileSystem;

impl FileSystem {
    /// The file system that `file` lies on.
    pub(crate) fn of(file: &File) -> Self {
        let Ok(facts) = fs::fstatfs(file) else { return Self::Foreign };
        let name: &[u8] = bytemuck::cast_slice(&facts.f_fstypename);
        match name.split(|&byte| byte == 0).next().unwrap_or_default() {
            b"apfs" | b"hfs" | b"ufs" | b"zfs" | b"tmpfs" => Self::Native,
            b"cd9660" | b"tarfs" => Self::Image,
            b"devfs" | b"fdescfs" | b"procfs" | b"linprocfs" | b"linsysfs" => Self::Kernel,
            _ => Self::Foreign,
        }
    }
}
