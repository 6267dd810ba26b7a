//! lzar reads the golden archives in `testdata/` as it did when they were written.

mod common;
#[path = "reference/checks/listing.rs"]
mod listing;
#[path = "reference/checks/testdata.rs"]
mod testdata;

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, lchown};
use std::path::{Path, PathBuf};

use common::Sandbox;
use listing::{
    Entries, Fields, assert_lzar_shows, assert_same, digest, escape, from_hex, lzar, parse_fields,
    without,
};
use rustix::fs::{
    CWD, FileType, Mode, XattrFlags, lgetxattr, lsetxattr, major, makedev, minor, mknodat,
};

#[test]
#[ignore = "takes long"]
fn valid_archives_pass_the_test_and_show_what_is_expected() {
    let sandbox = Sandbox::new();
    for (archive, expected) in testdata::valid() {
        lzar(&sandbox, "test", &archive, &[]).succeeds();
        assert_lzar_shows(&sandbox, &archive, &expected);
    }
}

#[test]
fn valid_archives_extract_to_what_is_expected() {
    let rights = Rights::probe();
    for (archive, expected) in testdata::valid() {
        for (number, mut entries) in expected {
            let sandbox = Sandbox::new();
            let run = lzar(
                &sandbox,
                &format!("extract --numeric-owner -C out --snapshot {number}"),
                &archive,
                &[],
            );
            let is_reduced = rights.reduce(&mut entries);
            let allowed = 0..=i32::from(is_reduced);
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

#[test]
#[ignore = "takes long"]
fn valid_archives_can_be_added_to_and_pruned() {
    let (sandbox, copy) = (Sandbox::new(), Path::new("copy.lza"));
    sandbox.write("added", "added");
    for (archive, expected) in testdata::valid() {
        let (&newest, entries) = expected.last_key_value().unwrap();
        sandbox.write(copy, fs::read(&archive).unwrap());
        let run = lzar(&sandbox, "add", copy, &["added".as_ref()]);
        if newest == 1 << 62 {
            run.says("numbers are used up");
        } else {
            run.succeeds();
            lzar(&sandbox, "delete", copy, &["added".as_ref()]).succeeds();
            lzar(&sandbox, "prune --keep-last 1", copy, &[]).succeeds();
            assert_lzar_shows(&sandbox, copy, &[(newest + 2, entries.clone())].into());
        }
    }
}

#[test]
fn golden_parity_mends_its_archive() {
    let sandbox = Sandbox::new();
    for intact in [
        &include_bytes!("../testdata/valid/parity.lza")[..],
        include_bytes!("../testdata/valid/encrypted.lza"),
    ] {
        let mut damaged = intact.to_vec();
        damaged[..1000].fill(0);
        sandbox.write("damaged.lza", damaged);
        lzar(&sandbox, "repair -o mended.lza", "damaged.lza".as_ref(), &[]).succeeds();
        assert!(sandbox.read("mended.lza") == intact);
        fs::remove_file(sandbox.path("mended.lza")).unwrap();
    }
}

#[test]
fn invalid_archives_are_refused_with_the_expected_error() {
    let sandbox = Sandbox::new();
    for invalid in testdata::invalid() {
        lzar(&sandbox, "test", &invalid.path, &[]).exits(invalid.exit_code).says(&invalid.message);
    }
}

#[test]
fn the_example_page_has_each_byte_of_its_archive_at_its_offset() {
    let mut bytes = Vec::new();
    for row in include_str!("../format-spec/example.md").lines() {
        if let ["", offset, hex, ..] = row.split('|').map(str::trim).collect::<Vec<_>>()[..]
            && let Ok(offset) = offset.parse::<usize>()
        {
            assert_eq!(offset, bytes.len(), "{row}");
            bytes.extend(from_hex(&hex.replace(['`', ' '], "")));
        }
    }
    assert_eq!(bytes, include_bytes!("../testdata/valid/example.lza"));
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

fn describe(path: &Path, status: &fs::Metadata) -> Fields {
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

fn unescape(text: &str) -> Vec<u8> {
    let mut pieces = text.split('%');
    let first = pieces.next().unwrap().bytes();
    first
        .chain(pieces.flat_map(|piece| from_hex(&piece[..2]).into_iter().chain(piece[2..].bytes())))
        .collect()
}
