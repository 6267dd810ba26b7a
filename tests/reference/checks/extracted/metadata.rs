//! On Linux, the golden archives extract with all their metadata.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, lchown};
use std::path::{Path, PathBuf};

use rustix::fs::{
    CWD, FileType, Mode, XattrFlags, lgetxattr, lsetxattr, major, makedev, minor, mknodat,
};

use super::listing::{Entries, Fields, assert_same, digest, escape, lzar, parse_fields, without};
use super::{testdata, unescape};
use crate::common::Sandbox;

#[test]
fn valid_archives_extract_to_what_is_expected() {
    let rights = Rights::probe();
    for (archive, expected) in testdata::valid() {
        for (number, mut entries) in expected {
            let sandbox = Sandbox::new();
            let run = lzar(
                &sandbox,
                &format!("extract --numeric-owner --same-permissions -C out --snapshot {number}"),
                &archive,
                &[],
            );
            let is_reduced = rights.reduce(&mut entries);
            let is_checkpoint = run.stderr().contains("since it is a checkpoint");
            let allowed = 0..=i32::from(is_reduced || is_checkpoint);
            assert!(
                allowed.contains(&run.output.status.code().unwrap()),
                "{archive:?}: {}",
                run.stderr()
            );
            // The folder that is extracted into is the user's, whatever the archive says of its root.
            entries.remove(".");
            let found = on_disk(&sandbox, &entries);
            let expected = without(entries, &["names", "crc32", "holes"]);
            assert_same(&found, &expected, &format!("snapshot {number} of {archive:?}"));
        }
    }
}

/// What this user may do on the file system of the sandboxes.
struct Rights {
    sandbox: Sandbox,
    may_change_owners: bool,
    may_make_devices: bool,
}

impl Rights {
    fn probe() -> Self {
        let sandbox = Sandbox::new();
        sandbox.write("owned", "");
        let may_change_owners =
            lchown(sandbox.path("owned"), Some(4_000_000_000), Some(54_321)).is_ok();
        let may_make_devices = mknodat(
            CWD,
            sandbox.path("device"),
            FileType::CharacterDevice,
            Mode::RUSR,
            makedev(1, 3),
        )
        .is_ok();
        Self { sandbox, may_change_owners, may_make_devices }
    }

    /// Drops from the expectations what cannot be restored, and tells whether there was any.
    fn reduce(&self, entries: &mut Entries) -> bool {
        let whole = entries.clone();
        entries.retain(|_, fields| self.may_make_devices || !fields.contains_key("device"));
        for fields in entries.values_mut() {
            let is_root_alone = fields["owner"] == "0:0" && fields["mode"].starts_with(['0', '1']);
            fields.retain(|key, value| match key.strip_prefix("attribute:") {
                Some(name) => lsetxattr(
                    self.sandbox.root(),
                    unescape(name),
                    &unescape(value),
                    XattrFlags::empty(),
                )
                .is_ok(),
                None => self.may_change_owners || key != "mode" || is_root_alone,
            });
        }
        let is_reduced = *entries != whole;
        if !self.may_change_owners {
            *entries = without(entries.clone(), &["owner"]);
        }
        is_reduced
    }
}

/// Describes all below `out` but the folders that have no entry, in the fields that are expected of each.
fn on_disk(sandbox: &Sandbox, expected: &Entries) -> Entries {
    let (mut entries, mut names_of_inodes) = (Entries::new(), BTreeMap::new());
    let mut names: Vec<PathBuf> = sandbox.tree("out").into_keys().collect();
    names.sort_by(|left, right| left.as_os_str().cmp(right.as_os_str()));
    for name in names {
        let (path, name) = (sandbox.path("out").join(&name), escape(name.as_os_str().as_bytes()));
        let status = path.symlink_metadata().unwrap();
        if status.is_dir()
            && !expected.contains_key(&name)
            && expected.keys().any(|other| other.starts_with(&format!("{name}/")))
        {
            continue;
        }
        let mut fields = describe(&path, &status);
        if !status.is_dir() && status.nlink() > 1 {
            fields.insert(
                "inode".to_owned(),
                names_of_inodes.entry(status.ino()).or_insert(name.clone()).clone(),
            );
        }
        let keys: Vec<&String> = expected.get(&name).into_iter().flat_map(Fields::keys).collect();
        fields.retain(|key, _| keys.contains(&key) || !["owner", "mode"].contains(&key.as_str()));
        for key in keys {
            let mut value = [0; 256];
            if let Some(attribute) = key.strip_prefix("attribute:")
                && let Ok(length) =
                    lgetxattr(&path, OsStr::from_bytes(&unescape(attribute)), &mut value)
            {
                fields.insert(key.clone(), escape(&value[..length]));
            }
        }
        entries.insert(name, fields);
    }
    entries
}

pub fn describe(path: &Path, status: &fs::Metadata) -> Fields {
    let device = format!("device={}:{}", major(status.rdev() as _), minor(status.rdev() as _));
    let kind = match FileType::from_raw_mode(status.mode() as _) {
        FileType::RegularFile => {
            format!("file size={} blake3={}", status.len(), digest(&fs::read(path).unwrap()))
        }
        FileType::Directory => "directory".to_owned(),
        FileType::Symlink => {
            format!("symlink target={}", escape(path.read_link().unwrap().as_os_str().as_bytes()))
        }
        FileType::Fifo => "fifo".to_owned(),
        FileType::CharacterDevice => format!("character_device {device}"),
        FileType::BlockDevice => format!("block_device {device}"),
        other => panic!("{path:?} is a {other:?}"),
    };
    let (mode, seconds, nanoseconds) =
        (status.mode() & 0o7777, status.mtime(), status.mtime_nsec());
    parse_fields(&format!(
        "type={kind} mode={mode:04o} owner={}:{} time={seconds}+{nanoseconds}",
        status.uid(),
        status.gid()
    ))
}
