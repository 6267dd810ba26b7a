//! Damage to any one frame of metadata costs no name and no file, also without parity.

use crate::common::frames::{
    self, BLANKED, BLOCK, CATALOG, COMMIT, COVERAGE, EXTENT_LIST, Frame, OUTDATED, SPARE,
};
use crate::common::{Random, Sandbox};

const NIGHTS: usize = 4;

/// `a.lza` has every kind of frame that is not data. The folder `tree-N` is what its snapshot N holds.
fn sample(flags: &str) -> Sandbox {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(1));
    let mut table = random.bytes(200_000);
    sandbox.write("password", "x");
    ["d/ignored", "d/secret", "d/sub/kept"].iter().for_each(|name| sandbox.write(name, name));
    for (night, edits) in [0, 300, 10, 10].into_iter().enumerate() {
        (0..edits).for_each(|edit| table[edit * 600 + night * 100] ^= 1);
        sandbox.write("d/table", &table);
        sandbox.write(format!("d/night-{night}"), random.text(100));
        sandbox.lzar(&format!("add a.lza d --exclude ignored {flags}")).succeeds();
        sandbox.shell(&format!("cp -a d tree-{0}; rm tree-{0}/ignored", night + 1)).succeeds();
    }
    sandbox
}

/// The files of the archive in order, each with its bytes.
fn parts(sandbox: &Sandbox) -> Vec<(String, Vec<u8>)> {
    let names = sandbox.shell("find a.lza -type f ! -name '*.head' | sort").succeeds().lines();
    names.into_iter().map(|name| (name.clone(), sandbox.read(name))).collect()
}

fn wipe(bytes: &[u8], frame: Frame) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes[frame.offset..frame.payload().end].fill(0xaa);
    bytes
}

fn each_frame_in_turn(flags: &str, key: &str) {
    let (sandbox, mut kinds) = (sample(&format!("{flags} {key}")), Vec::new());
    let trees = Vec::from_iter((1..=NIGHTS).map(|night| sandbox.tree(format!("tree-{night}"))));
    for (name, sound) in parts(&sandbox) {
        for frame in
            frames::frames(&sound).into_iter().filter(|it| ![BLOCK, BLANKED].contains(&it.kind))
        {
            sandbox.write(&name, wipe(&sound, frame));
            sandbox.lzar(&format!("test a.lza {key}")).exits(3);
            let mut has_told = false;
            for (tree, night) in trees.iter().zip(1..) {
                let out = format!("out-{}-{night}", kinds.len());
                let run = sandbox.lzar(&format!("x a.lza --snapshot {night} -C {out} {key}"));
                has_told |= run.output.status.code() == Some(3);
                let found = sandbox.tree(format!("{out}/d"));
                assert!(
                    found == *tree,
                    "kind {} in {name}, snapshot {night}: {}",
                    frame.kind,
                    run.stderr()
                );
            }
            assert!(
                has_told || ![CATALOG, COMMIT, EXTENT_LIST].contains(&frame.kind),
                "kind {}",
                frame.kind
            );
            kinds.push(frame.kind);
        }
        sandbox.write(&name, sound);
    }
    assert!(
        [CATALOG, COMMIT, COVERAGE, EXTENT_LIST, SPARE].iter().all(|kind| kinds.contains(kind))
    );
}

#[test]
fn every_file_is_restored_with_each_frame_of_metadata_wiped_in_turn() {
    each_frame_in_turn("", "");
    each_frame_in_turn("--volume-size 1M", "");
}

#[test]
#[ignore = "takes long"]
fn the_same_holds_in_an_encrypted_archive() {
    each_frame_in_turn("", "--password-file password");
}

#[test]
fn a_frame_that_a_spare_makes_up_for_is_mended_and_does_not_spread() {
    let sandbox = sample("");
    let sound = sandbox.read("a.lza");
    for kind in [CATALOG, COMMIT, EXTENT_LIST, SPARE] {
        sandbox.write("a.lza", wipe(&sound, frames::last(&sound, kind)));
        sandbox.lzar("test a.lza").exits(3).says("is repairable");
        sandbox.lzar("repair a.lza -o mended.lza --force").succeeds();
        assert!(sandbox.read("mended.lza") == sound);
        if kind != SPARE {
            sandbox
                .lzar("add a.lza d --exclude ignored")
                .exits(3)
                .says("a spare has taken its place");
        }
        let rest = "lzar add a.lza d --exclude ignored; rm -rf b.lza out; lzar copy a.lza b.lza; lzar test b.lza
            lzar prune a.lza --drop 1; lzar test a.lza; lzar x a.lza -C out; diff -r tree-4 out/d";
        sandbox.shell(rest).succeeds();
    }
}

#[test]
fn an_archive_that_began_tiny_gets_spares_for_all_that_its_later_snapshots_need() {
    let sandbox = Sandbox::new();
    sandbox.write("d/note", "written when the archive was tiny");
    sandbox.lzar("add a.lza d").succeeds();
    sandbox.write("d/large", Random::new(1).bytes(100_000));
    let script = "lzar add a.lza d; cp a.lza p.lza; lzar add p.lza d; lzar prune p.lza --drop 3; lzar copy p.lza b.lza";
    sandbox.shell(script).succeeds();
    for (name, snapshot) in [("a.lza", 2), ("p.lza", 1), ("b.lza", 1)] {
        let sound = sandbox.read(name);
        for catalog in frames::of_kind(&sound, CATALOG) {
            sandbox.write("bad.lza", wipe(&sound, catalog));
            let run = sandbox.lzar(&format!("cat bad.lza d/note --snapshot {snapshot}"));
            assert_eq!(run.stdout(), "written when the archive was tiny", "{name} {snapshot}");
        }
    }
}

#[test]
fn a_damaged_hint_does_not_stop_a_copy() {
    let sandbox = sample("");
    let sound = sandbox.read("a.lza");
    sandbox.write("a.lza", wipe(&sound, frames::last(&sound, OUTDATED)));
    sandbox
        .shell("lzar copy a.lza b.lza; lzar test b.lza")
        .succeeds()
        .says("a spare has taken its place");
}
