//! Tells the kinds of file system apart.

use std::fs::File;

use rustix::fs;

use crate::platform::status::FileSystem;

impl FileSystem {
    /// The file system that `file` lies on.
    pub(crate) fn of(file: &File) -> Self {
        fs::fstatfs(file).map_or(Self::Foreign, |facts| Self::with_magic(facts.f_type as u32))
    }

    /// The numbers are those of statfs(2).
    fn with_magic(magic: u32) -> Self {
        match magic {
            0xef53 // ext2, ext3, ext4
            | 0x5846_5342 // XFS
            | 0x9123_683e // Btrfs
            | 0x2fc1_2fc1 // ZFS
            | 0xf2f5_2010 // F2FS
            | 0x0102_1994 // tmpfs
            | 0x794c_7630 // overlayfs
            => Self::Native,
            0x7371_7368 // SquashFS
            | 0xe0f5_e1e2 // EROFS
            | 0x9660 // ISO 9660
            | 0x28cd_3d45 // cramfs
            | 0x7275 // romfs
            => Self::Image,
            0x9fa0 // proc
            | 0x6265_6572 // sysfs
            | 0x0027_e0eb // cgroup
            | 0x6367_7270 // cgroup2
            | 0x6265_6570 // configfs
            | 0x6462_6720 // debugfs
            | 0x7472_6163 // tracefs
            | 0x7363_6673 // securityfs
            | 0x1cd1 // devpts
            => Self::Kernel,
            _ => Self::Foreign,
        }
    }
}
