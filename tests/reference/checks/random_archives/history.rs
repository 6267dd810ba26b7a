//! A seeded series of commands on an archive and its copy.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs::{self, File};

use crate::archive::Archive;
use crate::checks::listing::{Listing, assert_lzar_shows, assert_same, lzar};
use crate::checks::view;
use crate::common::{Random, Sandbox};
use crate::container::scalars::crc;

pub const ARCHIVE: &str = "random.lza";
pub const COPY: &str = "copy.lza";

pub struct History {
    pub sandbox: Sandbox,
    pub random: Random,
    /// Files have up to 2^`scale` bytes.
    pub scale: usize,
    /// Each snapshot as it was first read, which no later command may change.
    seen: Listing,
}

impl History {
    pub fn new(seed: u64, scale: usize) -> Self {
        println!("seed {seed}");
        Self { sandbox: Sandbox::new(), random: Random::new(seed), scale, seen: Listing::new() }
    }

    pub fn run(&mut self, method: &str, features: &str, steps: usize) {
        self.plant();
        self.store(&format!("create {method} {features}"));
        for _ in 1..steps {
            self.step(method);
        }
        self.store(&format!("add {method} --sync"));
        self.compare(ARCHIVE);
        self.assert_is_on_disk(self.seen.values().last().unwrap());
        self.prune(ARCHIVE);
    }

    /// Adds to the archive and prunes it several times, and calls `update_copy` after each.
    pub fn run_with_copy(
        &mut self,
        features: &str,
        copy_features: &str,
        update_copy: impl Fn(&mut Self),
    ) {
        self.plant();
        self.store(&format!("create {features}"));
        self.copy(copy_features);
        for _ in 0..3 {
            self.step("");
            self.step("");
            self.compare(ARCHIVE);
            self.prune(ARCHIVE);
            update_copy(self);
        }
    }

    pub fn step(&mut self, method: &str) {
        let series = ["", "", "--series other"][self.random.below(3)];
        match self.random.below(8) {
            0 => self.leave_an_unfinished_snapshot(),
            1 => {
                let name = self.pick(|_| true);
                self.store(&format!("add {method} {series}"));
                self.lzar(&format!("delete --no-encrypt {series}"), &[name.as_os_str()]);
            }
            _ => {}
        }
        self.change_tree(4);
        self.edit_file();
        let sync = ["", "--sync"][self.random.below(2)];
        self.store(&format!("add {method} {series} {sync}"));
    }

    pub fn prune(&mut self, archive: &str) {
        let kept = 1 + self.random.below(3);
        let thorough = ["", "--max-unused 0"][self.random.below(2)];
        self.lzar_on(archive, &format!("prune --no-encrypt --keep-last {kept} {thorough}"), &[]);
        self.compare(archive);
    }

    pub fn copy(&self, options: &str) {
        self.lzar(&format!("copy --no-encrypt {options}"), &[COPY.as_ref()]);
    }

    fn store(&self, arguments: &str) {
        let plain = if arguments.contains("--encrypt") { "" } else { "--no-encrypt" };
        self.lzar(&format!("{arguments} {plain}"), &["tree".as_ref()]);
    }

    pub fn lzar(&self, arguments: &str, names: &[&OsStr]) {
        self.lzar_on(ARCHIVE, arguments, names);
    }

    fn lzar_on(&self, archive: &str, arguments: &str, names: &[&OsStr]) {
        println!("lzar {arguments} {archive} {names:?}");
        lzar(&self.sandbox, arguments, archive.as_ref(), names).succeeds();
    }

    /// As a crash does. A file is cut short. A folder keeps the claim, and lacks the last volumes.
    fn leave_an_unfinished_snapshot(&mut self) {
        self.sandbox.write("tree/unfinished", self.random.bytes(300));
        let path = self.sandbox.path(ARCHIVE);
        if path.is_file() {
            let complete = self.sandbox.size(ARCHIVE);
            self.store("add");
            let added = self.sandbox.size(ARCHIVE) - complete;
            let file = File::options().write(true).open(path).unwrap();
            return file.set_len(complete + self.random.below(added as usize) as u64).unwrap();
        }
        let complete = self.sandbox.tree(ARCHIVE);
        self.store("add");
        let number = self.numbers(ARCHIVE).pop_last().unwrap();
        let mut added = self.sandbox.tree(ARCHIVE);
        added.retain(|name, _| !complete.contains_key(name));
        let lost = Vec::from_iter(added.keys().skip(self.random.below(added.len())));
        let writer = lost[0].to_str().unwrap().split('-').nth(3).unwrap();
        fs::write(path.join(format!("{writer}-{number}-0.claim")), "").unwrap();
        for name in lost {
            fs::remove_file(path.join(name)).unwrap();
        }
    }

    pub fn numbers(&self, archive: &str) -> BTreeSet<u64> {
        let archive = view::read(&self.sandbox.path(archive)).unwrap();
        archive.snapshots.iter().map(|snapshot| snapshot.number).collect()
    }

    pub fn compare(&mut self, name: &str) {
        let archive = view::read_well_written(&self.sandbox.path(name));
        let listing = view::listing(&archive);
        self.lzar_on(name, "test", &[]);
        assert_lzar_shows(&self.sandbox, name.as_ref(), &listing);
        view::assert_lzar_describes(&self.sandbox, name.as_ref(), &archive);
        assert_chunk_lists_are_true(&archive);
        for (number, entries) in listing {
            let first = self.seen.entry(number).or_insert_with(|| entries.clone());
            assert_same(&entries, first, &format!("snapshot {number} of {name}"));
        }
    }
}

/// A chunk list may outlive bytes of its block.
fn assert_chunk_lists_are_true(archive: &Archive) {
    for list in &archive.chunk_lists {
        let block = list.block.follow(&archive.blocks).unwrap();
        for chunk in &list.chunks {
            if let Ok(bytes) = block.bytes(chunk.start..chunk.start + chunk.length) {
                assert_eq!(crc(&bytes), chunk.crc);
            }
        }
    }
}
