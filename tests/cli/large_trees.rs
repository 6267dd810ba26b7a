//! Trees with many entries: a reader opens only the catalogs that it needs, and long lists go through temporary files.
#![cfg(target_os = "linux")]

use crate::common::frames::{self, BOUNDS, CATALOG, SPARE};
use crate::common::{Random, Sandbox};

/// In `a.lza`, each file `d/N/M` holds its own name. Importing a tar is quicker than making the files.
fn archive_of(folders: usize) -> Sandbox {
    let (sandbox, mut tar) = (Sandbox::new(), tar::Builder::new(Vec::new()));
    for name in (0..folders * 100).map(|it| format!("d/{:04}/{:02}", it / 100, it % 100)) {
        let mut header = tar::Header::new_ustar();
        header.set_size(name.len() as u64);
        header.set_mode(0o644);
        header.set_uid(0);
        header.set_gid(0);
        tar.append_data(&mut header, &name, name.as_bytes()).unwrap();
    }
    sandbox.write("a.tar", tar.into_inner().unwrap());
    sandbox.lzar("import a.lza a.tar").succeeds();
    sandbox
}

/// The archive without the frames of this kind that `is_lost` picks by their index, and without its spares.
fn without(sound: &[u8], kind: u8, is_lost: impl Fn(usize) -> bool) -> Vec<u8> {
    let own = frames::of_kind(sound, kind).into_iter().enumerate().filter(|it| is_lost(it.0));
    let lost = own.map(|(_, frame)| frame).chain(frames::of_kind(sound, SPARE));
    frames::flipped(sound, &Vec::from_iter(lost.map(|frame| frame.payload().end - 1)))
}

#[test]
fn a_reader_of_some_paths_needs_only_their_catalogs_also_after_pruning_and_copying() {
    let sandbox = archive_of(200);
    sandbox.write("d/0003/07", "changed");
    let script =
        "cp a.lza p.lza; lzar add p.lza d/0003/07; lzar prune p.lza --keep-last 1 --max-unused 0
        lzar copy p.lza c.lza; lzar test p.lza c.lza";
    sandbox.shell(script).succeeds();
    for name in ["a.lza", "p.lza", "c.lza"] {
        let sound = sandbox.read(name);
        sandbox.write("bad.lza", without(&sound, CATALOG, |index| (3..7).contains(&index)));
        sandbox.lzar("list bad.lza").exits(3);
        assert_eq!(sandbox.lzar("cat bad.lza d/0199/42").succeeds().stdout(), "d/0199/42");
        assert_eq!(sandbox.lzar("list bad.lza d/0198/*7").succeeds().lines().len(), 10);
        sandbox.lzar("list bad.lza d/0100").exits(3);

        sandbox.write("bad.lza", without(&sound, BOUNDS, |_| true));
        assert_eq!(sandbox.lzar("cat bad.lza d/0100/42").stdout(), "d/0100/42");
        sandbox.lzar("test bad.lza").exits(3).says("list of bounds");
    }
}

#[test]
fn the_bounds_that_hold_a_deleted_name_go_with_it() {
    let sandbox = archive_of(200);
    let bounds = || {
        let archive = sandbox.read("a.lza");
        Vec::from_iter(
            frames::of_kind(&archive, BOUNDS).iter().map(|it| archive[it.payload()].to_vec()),
        )
    };
    let before = bounds();
    sandbox
        .shell("lzar delete a.lza d/0199/99; lzar prune a.lza --keep-last 1; lzar test a.lza")
        .succeeds();
    assert!(before.len() == 1 && bounds().len() == 1 && bounds() != before);
}

#[test]
fn the_small_catalogs_of_many_nights_are_merged() {
    let (sandbox, mut random) = (archive_of(50), Random::new(1));
    for night in 0..30 {
        sandbox.write(format!("e/{}", night % 7), random.text(200));
        sandbox.shell(&format!("rm -f e/{}; lzar add a.lza e --sync", (night + 3) % 7)).succeeds();
    }
    let script =
        "lzar test a.lza; lzar prune a.lza --keep-last 1; lzar x a.lza e -C out; diff -r e out/e";
    sandbox.shell(script).succeeds();
    assert!(frames::of_kind(&sandbox.read("a.lza"), CATALOG).len() < 12);
}

#[test]
#[ignore = "takes long"]
fn a_tree_that_is_too_large_for_memory_comes_back_whole_with_and_without_a_temporary_folder() {
    let sandbox = archive_of(1100);
    let script = r#"lzar x a.lza; ln d/0000/00 d/1099/link; lzar create b.lza d; rm d/0700/*
        TMPDIR=/missing lzar add b.lza d --sync; lzar prune b.lza --keep-last 1
        lzar x b.lza -C out; diff -r d out/d; test out/d/0000/00 -ef out/d/1099/link
        cp d/0000/01 d/1099/00; lzar create - d | lzar x - -C out --overwrite; diff -r d out/d
        lzar add b.lza d; lzar diff b.lza; (ulimit -f 100; lzar list b.lza) | wc -l"#;
    assert_eq!(sandbox.shell(script).succeeds().lines(), [(1 + 1100 + 109_900 + 1).to_string()]);
}
