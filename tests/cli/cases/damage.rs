//! Damage is always found, costs only what it touches, and never yields wrong bytes.

use std::collections::BTreeSet;
use std::fs;

use super::forge::{Entry, Forge};
use crate::common::frames::{BLOCK, CATALOG, COMMIT, SPARE, TABLE, flipped, frames, last, of_kind};
use crate::common::{Random, Run, Sandbox};

/// Extracts `archive` into an empty `out`.
fn extract(sandbox: &Sandbox, archive: &[u8]) -> Run {
    sandbox.write("bad.lza", archive);
    let _ = fs::remove_dir_all(sandbox.path("out"));
    sandbox.lzar("x -j1 bad.lza -C out")
}

/// Whether each file in `out` is the one of that name in one of the folders `versions`.
fn holds_only(sandbox: &Sandbox, versions: &[&str]) -> bool {
    sandbox.names_in("out").iter().all(|name| {
        let restored = sandbox.read(format!("out/{name}"));
        versions.iter().any(|version| {
            fs::read(sandbox.path(version).join(name)).is_ok_and(|right| right == restored)
        })
    })
}

/// Two snapshots, of the folders `old` and `new`, and where the first ends.
fn small_archive(sandbox: &Sandbox) -> (Vec<u8>, usize) {
    let script = "mkdir old; seq 30 > old/kept; echo first version > old/changed; lzar c --reproducible a.lza -C old .
        stat -c %s a.lza; cp -a old new; echo other version > new/changed; lzar a --reproducible a.lza -C new .";
    let first_end = sandbox.output_of(script).parse().unwrap();
    (sandbox.read("a.lza"), first_end)
}

#[test]
#[ignore = "takes long"]
fn each_flipped_byte_is_found_and_yields_no_wrong_file() {
    let sandbox = Sandbox::new();
    let (archive, _) = small_archive(&sandbox);
    for position in 0..archive.len() {
        let mut damaged = archive.clone();
        damaged[position] ^= 1 << (position % 8);
        let code = extract(&sandbox, &damaged).output.status.code();
        assert!(holds_only(&sandbox, &["new"]), "byte {position}");
        assert!(
            code == Some(3) || (code == Some(0) && sandbox.names_in("out").len() == 2),
            "byte {position}: {code:?}"
        );
        assert_eq!(sandbox.lzar("t -j1 bad.lza").output.status.code(), Some(3), "byte {position}");
    }
}

#[test]
#[ignore = "takes long"]
fn each_cut_is_found_unless_it_is_an_earlier_archive() {
    let sandbox = Sandbox::new();
    let (archive, first_end) = small_archive(&sandbox);
    for length in 0..archive.len() {
        let expected = match length {
            0 => 2,
            _ if length == first_end => 0,
            _ => 3,
        };
        let codes = [extract(&sandbox, &archive[..length]), sandbox.lzar("t -j1 bad.lza")]
            .map(|run| run.output.status.code());
        assert_eq!(codes, [Some(expected); 2], "{length} bytes");
        assert!(holds_only(&sandbox, &["old", "new"]), "{length} bytes");
        assert!(length < first_end || sandbox.names_in("out").len() == 2, "{length} bytes");
    }
}

#[test]
fn appended_bytes_are_found_and_cost_nothing() {
    let sandbox = Sandbox::new();
    let (archive, first_end) = small_archive(&sandbox);
    let script = "echo > other; for n in 1 2 3; do lzar a other.lza other; done";
    sandbox.shell(script).succeeds();
    for tail in [&b"\n"[..], &[0; 4096], &Random::new(1).bytes(100), &sandbox.read("other.lza")] {
        extract(&sandbox, &[&archive, tail].concat()).exits(3);
        assert_eq!(sandbox.tree("out"), sandbox.tree("new"));
        sandbox.lzar("t bad.lza").exits(3);
        sandbox.shell("lzar repair bad.lza -o new.lza --force || test $? = 3").succeeds();
        assert_eq!(sandbox.lzar("l new.lza").succeeds().lines(), ["changed", "kept"]);
    }
    // A pack that is there twice only has second versions of its frames.
    for pack in [&archive[..first_end], &archive[first_end..]] {
        extract(&sandbox, &[&archive, pack].concat()).succeeds();
        assert_eq!(sandbox.tree("out"), sandbox.tree("new"));
    }
}

#[test]
fn content_that_does_not_match_its_entry_is_not_left_under_its_name() {
    let sandbox = Sandbox::new();
    let mut forge = Forge::new();
    let entries =
        [forge.file("right", b"right"), Entry { crc: 1, ..forge.file("wrong", b"wrong") }];
    extract(&sandbox, &forge.catalog(&entries).commit()).exits(3).says("wrong: ");
    assert_eq!(sandbox.names_in("out"), ["right"]);
    sandbox.lzar("t bad.lza").exits(3).says("wrong: ");
    sandbox.shell("echo mine > out/wrong; lzar x bad.lza -C out --overwrite").exits(3);
    assert_eq!(sandbox.read("out/wrong"), b"mine\n");
}

const FILES: usize = 48;
const FILE_SIZE: usize = 400_000;

/// An archive of several blocks, of the folder `tree`.
fn large_archive(sandbox: &Sandbox) -> Vec<u8> {
    let mut random = Random::new(1);
    (0..FILES)
        .for_each(|index| sandbox.write(format!("tree/file{index:02}"), random.bytes(FILE_SIZE)));
    sandbox.lzar("c -0 a.lza -C tree .").succeeds();
    let archive = sandbox.read("a.lza");
    assert!(of_kind(&archive, BLOCK).len() >= 3);
    archive
}

/// Extracts a damaged archive, and returns the files that are missing.
fn lost_from(sandbox: &Sandbox, archive: &[u8]) -> (Run, Vec<String>) {
    let run = extract(sandbox, archive);
    run.exits(3);
    assert!(holds_only(sandbox, &["tree"]));
    let restored = sandbox.names_in("out");
    (run, sandbox.names_in("tree").into_iter().filter(|name| !restored.contains(name)).collect())
}

#[test]
fn a_damaged_block_costs_only_its_files_and_each_is_named() {
    let sandbox = Sandbox::new();
    let archive = large_archive(&sandbox);
    let blocks = of_kind(&archive, BLOCK);
    for block in [blocks[0], blocks[1], blocks[blocks.len() - 1]] {
        let (run, lost) = lost_from(&sandbox, &flipped(&archive, &[block.payload().end - 9]));
        assert!((1..=block.payload().len() / FILE_SIZE + 2).contains(&lost.len()), "{lost:?}");
        for run in [run, sandbox.lzar("t bad.lza")] {
            let named: Vec<_> = sandbox
                .names_in("tree")
                .into_iter()
                .filter(|name| run.exits(3).stderr().contains(name))
                .collect();
            assert_eq!(named, lost);
        }
    }
}

#[test]
fn a_catalog_that_is_damaged_along_with_its_spare_costs_only_its_own_entries() {
    let sandbox = Sandbox::new();
    let archive = large_archive(&sandbox);
    let mut lost_so_far = BTreeSet::new();
    for catalog in of_kind(&archive, CATALOG) {
        let places = [catalog.payload().end - 1, last(&archive, SPARE).payload().start];
        let (_, lost) = lost_from(&sandbox, &flipped(&archive, &places));
        assert!(lost.len() < FILES / 2 && lost.into_iter().all(|name| lost_so_far.insert(name)));
        sandbox.lzar("l bad.lza").exits(3);
    }
    assert_eq!(lost_so_far.len(), FILES);
}

#[test]
fn a_damaged_header_commit_table_or_footer_costs_no_file() {
    let sandbox = Sandbox::new();
    let archive = large_archive(&sandbox);
    let [commit, table] = [COMMIT, TABLE].map(|kind| last(&archive, kind));
    let in_frames = [commit, table].map(|frame| [frame.offset, frame.payload().start]);
    for &position in [0, 9, archive.len() - 9].iter().chain(in_frames.as_flattened()) {
        assert_eq!(
            lost_from(&sandbox, &flipped(&archive, &[position])).1,
            [""; 0],
            "byte {position}"
        );
    }
}

#[test]
fn a_damaged_commit_costs_no_file_although_its_parent_is_dropped() {
    let nights = "mkdir tree; echo 1 > tree/first; echo > tree/gone; add
        echo 2 > tree/second; echo 2 > tree/daily; rm tree/gone; add; add; echo 4 > tree/daily; add";
    for last_night in ["echo 5 > tree/daily; add", "add"] {
        for rules in ["--keep-last 1", "--drop 2,3,4"] {
            let sandbox = Sandbox::new();
            let add = "add() { lzar a a.lza -C tree . --sync; }";
            sandbox
                .shell(&format!("{add}; {nights}; {last_night}; lzar prune a.lza {rules}"))
                .succeeds();
            let archive = sandbox.read("a.lza");
            extract(&sandbox, &flipped(&archive, &[last(&archive, COMMIT).payload().end - 1]))
                .exits(3);
            assert_eq!(sandbox.tree("out"), sandbox.tree("tree"), "{last_night}, {rules}");
            sandbox.lzar("repair bad.lza -o new.lza").exits(3);
            assert_eq!(sandbox.lzar("cat new.lza first second --snapshot 5").stdout(), "1\n2\n");
        }
    }
}

#[test]
fn a_lost_tail_costs_only_the_files_from_the_cut_block_on() {
    let sandbox = Sandbox::new();
    let archive = large_archive(&sandbox);
    sandbox.shell("lzar export a.lza - | lzar import -0 imported.lza -").succeeds();
    for archive in [archive, sandbox.read("imported.lza")] {
        let last = last(&archive, BLOCK);
        let (_, lost) = lost_from(&sandbox, &archive[..last.payload().end - 1]);
        assert!((1..=last.payload().len() / FILE_SIZE + 1).contains(&lost.len()), "{lost:?}");
    }
}

#[test]
fn a_scan_does_not_mistake_a_stored_archive_for_the_outer_one() {
    let sandbox = Sandbox::new();
    sandbox
        .shell("echo inner > inner; lzar c inner.lza inner; lzar c -0 a.lza inner.lza")
        .succeeds();
    let archive = sandbox.read("a.lza");
    let block = frames(&archive)[0];
    extract(&sandbox, &flipped(&archive[..block.payload().end], &[block.offset])).exits(3);
    assert_eq!(sandbox.names_in("out"), [""; 0]);
}

#[test]
fn no_lost_volume_makes_an_earlier_version_pass_for_the_current_one() {
    let sandbox = Sandbox::new();
    let script = "mkdir d; echo old > d/notes; lzar c a.lza d --volume-size 1M
        echo newer > d/notes; lzar a a.lza d; echo > d/other; lzar a a.lza d";
    sandbox.shell(script).succeeds();
    let mut volumes = sandbox.names_in("a.lza");
    volumes.retain(|name| name.ends_with(".vol"));
    assert!(volumes.len() >= 3);
    for volume in volumes {
        sandbox.shell(&format!("rm -rf b.lza; cp -r a.lza b.lza; rm b.lza/{volume}")).succeeds();
        sandbox.lzar("t b.lza").exits(3);
        sandbox.lzar("repair b.lza -o new.lza --force").exits(3);
        for archive in ["b.lza", "new.lza"] {
            let read = sandbox.lzar(&format!("cat {archive} d/notes"));
            let is_named = !read.output.status.success() && read.stdout().is_empty();
            assert!(is_named || read.stdout() == "newer\n", "{volume}");
        }
    }
}
