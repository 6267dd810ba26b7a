//! Names of every shape, and a great many of them, come back.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use crate::common::{LZAR, Run, Sandbox};

#[test]
fn odd_names_are_kept_and_can_be_selected_byte_for_byte() {
    let sandbox = Sandbox::new();
    let names: [&[u8]; 12] = [
        b"\xff\xfe",
        b"\xfe\xff",
        b"new\nline",
        b"back\\slash",
        b"-rf",
        b"caf\xc3\xa9",
        b"cafe\xcc\x81",
        b" space ",
        b"*",
        b"[a]",
        b"a",
        b"...",
    ];
    let names = names.map(OsStr::from_bytes);
    for name in names {
        sandbox.write(Path::new("tree").join(name), name.as_bytes());
    }
    Run::of(sandbox.command(LZAR).args(["c", "a.lza", "-C", "tree", "--"]).args(names)).succeeds();
    sandbox.lzar("x a.lza -C out").succeeds();
    assert_eq!(sandbox.tree("out"), sandbox.tree("tree"));
    assert_eq!(sandbox.lzar("l a.lza").succeeds().lines().len(), names.len());
    for name in names {
        let run = Run::of(sandbox.command(LZAR).args(["cat", "a.lza", "--"]).arg(name));
        assert_eq!(run.succeeds().output.stdout, name.as_bytes());
    }
}

#[test]
fn empty_files_and_trees_of_empty_folders_are_all_present() {
    for script in [
        "mkdir tree; cd tree; touch a c d z; echo b > b; echo e > e",
        "mkdir tree; touch tree/only",
        "mkdir -p tree/{a/b/c,d,e/f}",
        "mkdir tree",
    ] {
        let sandbox = Sandbox::new();
        sandbox.shell(script).succeeds();
        sandbox.round_trip();
        assert_eq!(sandbox.tree("out/tree"), sandbox.tree("tree"), "{script}");
    }
}

/// Compares with `find`, which reaches paths that are too long to open.
fn round_trip_with_few_descriptors(make: &str, entries: usize) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.shell(&format!("mkdir tree; cd tree; {make}")).succeeds();
    sandbox.shell("ulimit -n 256; lzar c a.lza tree; lzar x a.lza -C out; lzar x a.lza -C out; lzar diff a.lza -C out").succeeds();
    let describe = |tree| {
        sandbox.output_of(&format!(r"find {tree} -mindepth 1 -printf '%P %M %n %T@ %l' \( -type f -printf %s -o -true \) -printf '\n' | sort"))
    };
    let restored = describe("out/tree");
    assert!(restored == describe("tree"), "the trees differ");
    assert_eq!(restored.lines().count(), entries);
    sandbox
}

#[test]
fn names_of_255_bytes_in_a_path_over_4096_bytes_are_present() {
    let make =
        "name=$(printf 'n%.0s' {1..254}); for depth in {1..20}; do mkdir d$name; cd -P d$name; done
        echo deep > f$name; ln f$name h$name; ln -s f$name s$name; mkfifo p$name";
    let sandbox = round_trip_with_few_descriptors(make, 24);
    assert_eq!(sandbox.output_of("find out -type f -execdir cat {} +"), "deep\ndeep");
}

#[test]
#[ignore = "takes long"]
fn folders_nested_deeper_than_there_are_descriptors_are_present() {
    let make = "for depth in {1..400}; do echo $depth > z; mkdir d e; cd d; done";
    round_trip_with_few_descriptors(make, 1200);
}

#[test]
#[ignore = "makes 200,000 files"]
fn a_folder_of_100_000_files_is_present_under_a_limit_of_256_descriptors() {
    round_trip_with_few_descriptors(
        "for name in {1..100000}; do echo $name > $name; done",
        100_000,
    );
}

#[test]
fn an_archive_never_gets_the_name_of_another_format_or_the_place_of_an_input() {
    let sandbox = Sandbox::new();
    sandbox
        .shell("echo 1 > a.txt; echo 2 > b.txt; lzar c a.lza *.txt; lzar export a.lza a.tar")
        .succeeds();
    let before = sandbox.tree(".");
    for (command, message) in [
        ("c out.zip a.txt", "no program for .zip files"),
        ("a out.TAR.GZ a.txt", "no program for .gz files"),
        ("import out.7z a.tar", "no program for .7z files"),
        ("repair a.lza -o out.tgz", "no program for .tgz files"),
        ("copy a.lza out.zip", "no program for .zip files"),
        ("export a.lza out.tar.lz", "cannot write that format"),
        ("export a.lza out.lza", "cannot write that format"),
        ("export a.lza out.tar.gz.gpg", "cannot write that format"),
        ("x a.lza -C ann@host:/folder", "looks like a place on a server"),
        ("c a.txt b.txt --force", "the archive comes first"),
    ] {
        sandbox.lzar(command).exits(2).says(message);
        assert_eq!(sandbox.tree("."), before, "{command}");
    }
}

#[test]
fn a_path_selects_the_same_in_one_snapshot_as_in_all() {
    let name = "Entw\u{fc}rfe/Gru\u{308}n [1]/a.txt";
    for path in
        ["Entwu\u{308}rfe/Gr\u{fc}n [1]", "*/Gr\u{fc}n [1]/*.txt", "Entwu\u{308}rfe/*/{a,b}.*"]
    {
        let sandbox = Sandbox::new();
        sandbox.write(name, "wanted");
        sandbox.write("Entw\u{fc}rfe/other", "");
        sandbox.shell("lzar c a.lza Entw*; lzar export a.lza a.tar").succeeds();
        for command in [
            "l a.lza",
            "l a.tar",
            "log a.lza",
            "x a.lza -v -C out",
            "x a.tar -v -C tar",
            "delete a.lza -v --all-snapshots",
        ] {
            let run = sandbox.shell(&format!("lzar {command} '{path}' 2>&1"));
            let shown = run.succeeds().stdout();
            assert!(shown.contains(name) && !shown.contains("other"), "{command} {path}: {shown}");
        }
    }
}
