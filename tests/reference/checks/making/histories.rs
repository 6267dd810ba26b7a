//! The golden archives that lzar writes. What they must hold comes from the tree on disk.

use std::fs::{self, File};
use std::path::{Path, PathBuf};

use super::check_and_keep_valid;
use crate::checks::extracted::metadata::describe;
use crate::checks::listing::{self, Entries, Listing, lzar};
use crate::checks::view;
use crate::common::{RECIPIENT, Random, Sandbox, frames};
use crate::container::block::Block;
use crate::container::scalars::crc;

#[test]
#[ignore = "takes long"]
fn fresh_histories_hold_the_trees_that_went_into_them() {
    for (name, features) in [
        ("history", ""),
        ("history-encrypted", "--encrypt --recovery 10"),
        ("volumes", "--volume-size 8K --recovery 10"),
        ("volumes-encrypted", "--volume-size 8K --encrypt"),
    ] {
        let mut recorder = Recorder::new(name, features);
        recorder.history();
        check_and_keep_valid(&recorder.archive, &recorder.expected);
    }
}

#[test]
fn a_fresh_archive_with_parity_holds_its_trees() {
    let mut recorder = Recorder::new("parity", "--recovery 30");
    recorder.write("second", 500);
    recorder.store("add");
    check_and_keep_valid(&recorder.archive, &recorder.expected);
}

#[test]
#[ignore = "takes long"]
fn fresh_archives_whose_keys_change_hold_their_trees() {
    for (name, features) in [("keys", "--encrypt"), ("keys-volumes", "--encrypt --volume-size 8K")]
    {
        let mut recorder = Recorder::new(name, features);
        recorder.sandbox.write("leaver", "leaver");
        recorder.run(&format!("key add --name déjà-vu --recipient {RECIPIENT}"), &[]);
        for file in ["second", "third"] {
            recorder.run("key add --name leaver --new-password-file leaver", &[]);
            recorder.run("key remove --name leaver", &[]);
            recorder.write(file, 500);
            recorder.store("add");
        }
        check_and_keep_valid(&recorder.archive, &recorder.expected);
    }
}

#[test]
#[ignore = "takes long"]
fn a_fresh_archive_with_lists_of_extents_holds_its_trees() {
    let mut recorder = Recorder::new("extent-lists", "");
    let mut table = recorder.random.bytes(100_000);
    for (night, edits) in [0, 300, 20, 5, 5, 5, 5, 5, 5, 5, 5, 5].into_iter().enumerate() {
        (0..edits).for_each(|edit| table[edit * 330 + night * 29] ^= 1);
        recorder.sandbox.write("tree/table", &table);
        recorder.store("add");
    }
    recorder.run("prune --drop 4 --drop 5 --max-unused 0", &[]);
    recorder.expected.retain(|number, _| ![4, 5].contains(number));
    let file = recorder.sandbox.read(&recorder.archive);
    assert!(frames::of_kind(&file, frames::EXTENT_LIST).len() > 8);
    check_and_keep_valid(&recorder.archive, &recorder.expected);
}

#[test]
fn a_fresh_archive_with_a_chunk_list_holds_its_trees() {
    let mut recorder = Recorder::new("chunks", "");
    recorder.sandbox.write("tree/large", recorder.random.text(400_000));
    recorder.store("add");
    assert!(!view::read_well_written(&recorder.archive).chunk_lists.is_empty());
    check_and_keep_valid(&recorder.archive, &recorder.expected);
}

#[test]
fn a_fresh_index_has_true_hints_and_covers_frames_that_are_there() {
    let sandbox = Sandbox::new();
    // A hole makes two chunks of a small file.
    let script = "mkdir d; for night in $(seq 36); do
        echo a$night > d/log; truncate -s 4M d/log; echo b$night >> d/log; lzar add a.lza d -0 --no-delta
    done";
    sandbox.shell(script).succeeds();
    let archive = view::read_well_written(&sandbox.path("a.lza"));
    let index = &archive.indexes[0];
    assert!(index.chunk_lists.len() + index.catalogs.len() >= 32 && index.superseded.is_empty());
    assert!(index.hints.iter().map(|hints| &hints.block.id).eq(&index.chunk_lists));
    for hints in &index.hints {
        let Ok(Block::Whole(block)) = hints.block.follow(&archive.blocks) else { panic!() };
        for chunk in &hints.chunks {
            assert_eq!(
                crc(&block.bytes[chunk.start as usize..][..chunk.length as usize]),
                chunk.crc
            );
        }
    }
}

#[test]
#[ignore = "needs root"]
fn the_commands_of_the_example_page_store_what_they_did_in_format_1() {
    let (sandbox, page) = (Sandbox::new(), include_str!("../../../../format-spec/example.md"));
    let commands = page.split("```").nth(1).unwrap().strip_prefix("sh").unwrap();
    sandbox.shell(&format!("umask 022 {commands}")).succeeds();
    let expected = listing::parse(include_str!("../../../../testdata/valid/example.txt"));
    check_and_keep_valid(&sandbox.path("example.lza"), &expected);
}

struct Recorder {
    sandbox: Sandbox,
    random: Random,
    archive: PathBuf,
    /// The flag that lets a writer go on with a plain archive, if it is one.
    plain: &'static str,
    expected: Listing,
}

impl Recorder {
    fn new(name: &str, features: &str) -> Self {
        let sandbox = Sandbox::new();
        let archive = sandbox.path(format!("{name}.lza"));
        let plain = if features.contains("--encrypt") { "" } else { "--no-encrypt" };
        let (random, expected) = (Random::new(1), Listing::new());
        let mut recorder = Self { sandbox, random, archive, plain, expected };
        for name in ["kept", "removed", "folder/secret"] {
            recorder.write(name, 1500);
        }
        recorder.sandbox.write("tree/chunked", recorder.random.text(700).repeat(500));
        std::os::unix::fs::symlink("kept", recorder.sandbox.path("tree/link")).unwrap();
        recorder.store(&format!("create {features}"));
        recorder
    }

    fn history(&mut self) {
        fs::remove_file(self.sandbox.path("tree/removed")).unwrap();
        self.write("second", 500);
        self.store("add --sync --label first");
        self.run("prune --drop 1 --max-unused 0", &[]);
        self.expected.remove(&1);

        let number = self.store("add --series other --exclude second");
        self.expected.get_mut(&number).unwrap().remove("tree/second");
        if self.archive.is_file() {
            self.cut_a_run_short();
        }
        self.write("third", 500);
        // The checkpoint follows the only block, so it has the whole tree.
        let number = self.store("add -j1 --checkpoint 1us --label déjà-vu");
        self.expected.insert(number - 1, self.on_disk());

        let mut entries = self.on_disk();
        entries.remove("tree/folder/secret");
        let number = self.run("delete", &["tree/folder/secret"]);
        self.expected.insert(number.unwrap(), entries);
    }

    /// The cut lies in its block.
    fn cut_a_run_short(&mut self) {
        let complete = self.sandbox.size(&self.archive);
        self.write("interrupted", 1500);
        let number = self.store("add");
        self.expected.remove(&number);
        File::options().write(true).open(&self.archive).unwrap().set_len(complete + 700).unwrap();
    }

    fn write(&mut self, name: &str, length: usize) {
        self.sandbox.write(Path::new("tree").join(name), self.random.bytes(length));
    }

    fn store(&mut self, command: &str) -> u64 {
        let number = self.run(&format!("{command} --numeric-owner"), &["tree"]).unwrap();
        self.expected.insert(number, self.on_disk());
        number
    }

    /// Returns the number of the snapshot that it has written.
    fn run(&self, command: &str, names: &[&str]) -> Option<u64> {
        let names = Vec::from_iter(names.iter().map(AsRef::as_ref));
        let run =
            lzar(&self.sandbox, &format!("{command} --json {}", self.plain), &self.archive, &names);
        run.succeeds().json()[0]["snapshot"].as_u64()
    }

    fn on_disk(&self) -> Entries {
        let below = self.sandbox.tree("tree").into_keys().map(|name| Path::new("tree").join(name));
        let entry = |name: PathBuf| {
            let path = self.sandbox.path(&name);
            let status = path.symlink_metadata().unwrap();
            let mut fields = describe(&path, &status);
            fields.insert("names".to_owned(), ":".to_owned());
            if status.is_file() {
                fields
                    .insert("crc32".to_owned(), format!("{:08x}", crc(&self.sandbox.read(&name))));
            }
            (name.display().to_string(), fields)
        };
        below.chain(["tree".into()]).map(entry).collect()
    }
}
