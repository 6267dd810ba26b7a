//! Both readers agree on archives that lzar writes from seeded trees and histories.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use filetime::FileTime;

use super::listing::{PASSWORD, assert_lzar_shows, digest, escape, lzar};
use super::{methods, samples, view};
use crate::codecs::CODECS;
use crate::common::{Random, Sandbox};
use crate::container::scalars::crc;
use crate::container::snapshots::Archive;

const ARCHIVE: &str = "random.lza";

#[test]
fn readers_agree_on_a_short_history() {
    History::new(600, 16).run("", "--recovery 5", 6);
}

#[test]
#[ignore = "takes long"]
fn readers_agree_on_histories_in_every_codec() {
    for (seed, (codec, _)) in (0..20).zip(CODECS.iter().cycle()) {
        let mut history = History::new(seed, 15);
        let method = methods::with_options(&mut history.random, codec);
        history.run(&format!("--codec {method}"), "", 4);
    }
}

#[test]
#[ignore = "takes long"]
fn readers_agree_on_histories_at_every_level() {
    for level in 0..=9 {
        History::new(100 + level, if level == 9 { 16 } else { 19 }).run(
            &format!("-{level}"),
            "",
            4,
        );
    }
}

#[test]
#[ignore = "takes long"]
fn readers_agree_on_long_histories() {
    for seed in 200..203 {
        History::new(seed, 10).run("", "", 40);
    }
}

#[test]
#[ignore = "takes long"]
fn readers_agree_on_histories_with_parity() {
    for (seed, (percent, scale)) in (300..).zip([(1, 20), (5, 19), (12, 18), (33, 16), (100, 14)]) {
        History::new(seed, scale).run("", &format!("--recovery {percent}"), 5);
    }
}

#[test]
#[ignore = "takes long"]
fn readers_agree_on_an_encrypted_history() {
    History::new(400, 17).run("", "--encrypt --recovery 3", 3);
}

#[test]
#[ignore = "takes long"]
fn parity_of_several_stripes_follows_from_the_specification() {
    let mut history = History::new(500, 0);
    history.sandbox.write("tree/large", history.random.bytes(17 << 20));
    history.lzar("create -0 --recovery 1", &["tree".as_ref()]);
    view::read(&history.sandbox.path(ARCHIVE)).unwrap();
}

struct History {
    sandbox: Sandbox,
    random: Random,
    /// Files have up to 2^`scale` bytes.
    scale: usize,
}

impl History {
    fn new(seed: u64, scale: usize) -> Self {
        println!("seed {seed}");
        Self { sandbox: Sandbox::new(), random: Random::new(seed), scale }
    }

    fn run(&mut self, method: &str, features: &str, steps: usize) {
        let tree = ["tree".as_ref()];
        self.sandbox.write("tree/first", samples::mixture(&mut self.random, 1 << self.scale));
        self.change_tree(12);
        self.lzar(&format!("create {method} {features}"), &tree);
        for _ in 1..steps {
            match self.random.below(8) {
                0 => self.leave_an_unfinished_tail(),
                1 => {
                    let name = self.pick(|_| true);
                    self.lzar(&format!("add {method}"), &tree);
                    self.lzar("delete", &[name.as_os_str()]);
                }
                _ => {}
            }
            self.change_tree(4);
            let sync = ["", "--sync"][self.random.below(2)];
            self.lzar(&format!("add {method} {sync}"), &tree);
        }
        self.lzar(&format!("add {method} --sync"), &tree);
        self.compare();
        let kept = 1 + self.random.below(3);
        self.lzar(&format!("prune --keep-last {kept}"), &[]);
        self.compare();
    }

    fn lzar(&self, arguments: &str, names: &[&OsStr]) {
        lzar(&self.sandbox, arguments, ARCHIVE.as_ref(), names).succeeds();
    }

    /// As a crash does, which the next snapshot records as a gap.
    fn leave_an_unfinished_tail(&mut self) {
        let complete = self.sandbox.size(ARCHIVE);
        self.sandbox.write("tree/unfinished", self.random.bytes(300));
        self.lzar("add", &["tree".as_ref()]);
        let added = self.sandbox.size(ARCHIVE) - complete;
        let file = File::options().write(true).open(self.sandbox.path(ARCHIVE)).unwrap();
        file.set_len(complete + self.random.below(added as usize) as u64).unwrap();
    }

    fn pick(&mut self, is_wanted: fn(&fs::Metadata) -> bool) -> PathBuf {
        let names = self.sandbox.tree("tree").into_keys().map(|name| Path::new("tree").join(name));
        let mut names: Vec<_> = names
            .filter(|name| is_wanted(&self.sandbox.path(name).symlink_metadata().unwrap()))
            .collect();
        names.swap_remove(self.random.below(names.len()))
    }

    fn change_tree(&mut self, changes: usize) {
        const PARTS: [&[u8]; 8] =
            [b"a", b"ab", b"a.b", b"a b", b"-c", b"[d]*", "é".as_bytes(), b"\xff\n"];
        for _ in 0..changes {
            let parts: Vec<&[u8]> = (0..1 + self.random.below(3))
                .map(|_| PARTS[self.random.below(PARTS.len())])
                .collect();
            let path = self.sandbox.path("tree").join(OsStr::from_bytes(&parts.join(&b'/')));
            for above in path
                .ancestors()
                .filter(|above| above.symlink_metadata().is_ok_and(|status| !status.is_dir()))
            {
                fs::remove_file(above).unwrap();
            }
            if path.is_dir() {
                fs::remove_dir_all(&path).unwrap();
            }
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            self.make(&path);
        }
    }

    fn make(&mut self, path: &Path) {
        let other = self.pick(fs::Metadata::is_file);
        let (other, random) = (self.sandbox.path(other), &mut self.random);
        let scale = random.below(self.scale + 1);
        let length = random.below(1 << scale);
        let data = samples::mixture(random, length);
        match random.below(10) {
            0 => return,
            1 => return symlink(OsStr::from_bytes(b"../no\xfewhere"), path).unwrap(),
            2 => return fs::hard_link(other, path).unwrap(),
            3 => fs::create_dir(path).unwrap(),
            4 => fs::write(path, fs::read(other).unwrap()).unwrap(),
            5 => fs::write(path, [data, fs::read(other).unwrap()].concat()).unwrap(),
            6 => File::create(path).unwrap().write_all_at(&data, 1 << 17).unwrap(),
            _ => fs::write(path, data).unwrap(),
        }
        fs::set_permissions(path, fs::Permissions::from_mode(0o700 | random.below(0o10000) as u32))
            .unwrap();
        let time = FileTime::from_unix_time(
            random.below(1 << 32) as i64 - (1 << 31),
            random.below(1_000_000_000) as u32,
        );
        filetime::set_file_mtime(path, time).unwrap();
    }

    fn compare(&self) {
        let file = self.sandbox.read(ARCHIVE);
        let archive = Archive::read(&file, PASSWORD.as_bytes()).unwrap();
        let listing = view::listing(&archive);
        self.lzar("test", &[]);
        assert_lzar_shows(&self.sandbox, ARCHIVE.as_ref(), &listing);
        assert_hints_are_true(&archive);

        let (newest, on_disk) = (listing.values().last().unwrap(), self.sandbox.tree("tree"));
        assert_eq!(newest.len(), on_disk.len() + 1);
        for (name, node) in on_disk {
            let name = Path::new("tree").join(name);
            let fields = &newest[&escape(name.as_os_str().as_bytes())];
            assert_eq!(fields["mode"], format!("{:04o}", node.mode & 0o7777), "{name:?}");
            assert_eq!(
                fields["time"],
                format!("{}+{}", node.modified.0, node.modified.1),
                "{name:?}"
            );
            let is_file = self.sandbox.path(&name).symlink_metadata().unwrap().is_file();
            assert_eq!(
                fields.get("blake3"),
                is_file.then(|| digest(&self.sandbox.read(&name))).as_ref(),
                "{name:?}"
            );
        }
    }
}

/// Checks what a writer must get right, though no reader of a sound archive depends on it.
fn assert_hints_are_true(archive: &Archive) {
    for list in &archive.chunk_lists {
        let block = list.block.follow(&archive.blocks).unwrap();
        for chunk in &list.chunks {
            assert_eq!(crc(&block[chunk.start as usize..][..chunk.length as usize]), chunk.crc);
        }
    }
    for snapshot in &archive.snapshots {
        let base = archive.tree_of(snapshot.commit.base).unwrap();
        let outdated = snapshot.records.iter().filter(|record| base.contains_key(&record.name));
        let outdated: BTreeSet<u32> = outdated.map(|record| crc(&record.name)).collect();
        assert_eq!(snapshot.commit.outdated_names, Vec::from_iter(outdated));
    }
}
