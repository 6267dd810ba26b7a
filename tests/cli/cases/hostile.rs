//! Crafted archives reach nothing outside the target.

use std::os::unix::fs::MetadataExt;

use super::forge::{Entry, Forge};
use crate::common::Sandbox;

#[test]
fn the_forger_writes_valid_archives() {
    let sandbox = Sandbox::new();
    let mut forge = Forge::new();
    let first = [
        Entry::folder("folder"),
        forge.file("folder/file", b"first ").in_link_group(1),
        Entry::symlink("link", "folder"),
    ];
    forge.catalog(&first).commit();
    let second = forge.file("later", b"second");
    sandbox.write("a.lza", forge.catalog(&[second]).commit());
    assert_eq!(
        sandbox.output_of("lzar t -q a.lza; lzar x a.lza; cat link/file later"),
        "first second"
    );
}

/// `entries` share a catalog, and a good file has one of its own.
fn assert_refused_alike(entries: impl FnOnce(&mut Forge, &Sandbox) -> Vec<Entry>) {
    let sandbox = Sandbox::new();
    let mut forge = Forge::new();
    let (good, bad) = (forge.file("good", b"good"), entries(&mut forge, &sandbox));
    sandbox.write("a.lza", forge.catalog(&[good]).catalog(&bad).commit());
    let name = bad[0].name.escape_ascii().to_string();
    assert_eq!(sandbox.lzar("l a.lza").exits(3).lines(), ["good"], "{name}");
    sandbox.lzar("t a.lza").exits(3);
    sandbox.lzar("x a.lza -C deep/out --overwrite").exits(3);
    let left: Vec<_> = sandbox.tree(".").into_keys().collect();
    assert_eq!(
        left,
        ["a.lza", "deep", "deep/out", "deep/out/good"].map(std::path::PathBuf::from),
        "{name}"
    );
}

#[test]
fn unsafe_names_are_refused_alike_by_list_test_and_extract() {
    for name in [
        "../x",
        "a/../../x",
        "a/..",
        "..",
        ".",
        "./x",
        "a/./b",
        "a//b",
        "a/",
        "/",
        "",
        "a\0b",
        "x\0/../../y",
    ] {
        assert_refused_alike(|forge, _| vec![forge.file(name, b"bad")]);
    }
    assert_refused_alike(|forge, sandbox| {
        vec![forge.file(sandbox.path("absolute").to_str().unwrap(), b"bad")]
    });
    assert_refused_alike(|_, _| vec![Entry::folder("../x")]);
    assert_refused_alike(|_, _| vec![Entry::symlink("", "..")]);
}

#[test]
fn a_name_given_twice_is_refused_alike_by_list_test_and_extract() {
    assert_refused_alike(|forge, _| vec![forge.file("x", b"one"), forge.file("x", b"two")]);
    assert_refused_alike(|forge, _| {
        vec![Entry::symlink("x", "../escaped"), forge.file("x", b"bad")]
    });
    assert_refused_alike(|_, _| vec![Entry::symlink("x", ".."), Entry::folder("x")]);
}

/// Extracts into `out` with each policy for existing files, next to a folder `outside` that must
/// stay as it is. `codes` are the exit codes by default, with `--skip-existing` and `--overwrite`.
fn assert_outside_untouched(
    prepare: &str,
    archive: impl Fn(&mut Forge) -> Vec<u8>,
    codes: [i32; 3],
) {
    for (flag, code) in ["", "--skip-existing", "--overwrite"].into_iter().zip(codes) {
        let sandbox = Sandbox::new();
        sandbox.write("a.lza", archive(&mut Forge::new()));
        sandbox
            .shell(&format!(
                "umask 077; mkdir -p out outside/inner; echo mine > outside/file; {prepare}"
            ))
            .succeeds();
        let describe =
            || sandbox.output_of("find outside -printf '%p %M %n %s %T@ %C@\n'; cat outside/file");
        let before = describe();
        sandbox.lzar(&format!("x a.lza -C out {flag}")).exits(code);
        assert_eq!(describe(), before, "{prepare} {flag}");
    }
}

/// Something of each kind that could be written, linked or have its mode changed through `link`.
fn below_link(forge: &mut Forge) -> Vec<Entry> {
    let linked = forge.file("link/file", b"evil\n").in_link_group(1);
    let other_name = Entry { name: b"other-name".into(), ..linked.clone() };
    vec![
        linked,
        other_name,
        Entry::folder("link/inner"),
        Entry::symlink("link/new", "x"),
        Entry::file("link/inner/new"),
    ]
}

#[test]
fn entries_below_a_symlink_of_the_same_snapshot_are_refused() {
    let archive = |forge: &mut Forge| {
        let entries = below_link(forge);
        forge.catalog(&[Entry::symlink("link", "../outside")]).catalog(&entries).commit()
    };
    assert_outside_untouched(":", archive, [3; 3]);
}

#[test]
fn entries_below_a_symlink_of_an_earlier_snapshot_are_refused() {
    let archive = |forge: &mut Forge| {
        forge.catalog(&[Entry::symlink("link", "../outside")]).commit();
        let entries = below_link(forge);
        forge.catalog(&entries).commit()
    };
    assert_outside_untouched(":", archive, [3; 3]);
    assert_outside_untouched("lzar x a.lza -C out --snapshot 1", archive, [3; 3]);
}

#[test]
fn a_symlink_on_disk_is_not_followed_to_a_folder() {
    for (folder, codes) in [(None, [1, 0, 1]), (Some(Entry::folder("link")), [1, 0, 0])] {
        let archive = |forge: &mut Forge| {
            let entries = [Vec::from_iter(folder.clone()), below_link(forge)].concat();
            forge.catalog(&entries).commit()
        };
        assert_outside_untouched("ln -s ../outside out/link", archive, codes);
    }
}

#[test]
fn a_symlink_on_disk_is_not_followed_to_a_file() {
    let archive = |forge: &mut Forge| {
        let entries = [forge.file("same", b"mine\n"), forge.file("dangling", b"evil")];
        forge.catalog(&entries).commit()
    };
    assert_outside_untouched(
        "ln -s ../outside/file out/same; ln -s ../outside/new out/dangling",
        archive,
        [1, 0, 0],
    );
}

#[test]
fn a_file_in_the_link_group_of_a_symlink_is_not_written_through_it() {
    let archive = |forge: &mut Forge| {
        let entries = [
            Entry::symlink("a", "../outside/file"),
            Entry::symlink("b", "../outside/file"),
            forge.file("c", b"evil"),
        ];
        forge.catalog(&entries.map(|entry| entry.in_link_group(1))).commit()
    };
    assert_outside_untouched(":", archive, [0; 3]);
}

#[test]
fn stripping_components_does_not_bring_an_entry_below_a_symlink() {
    let sandbox = Sandbox::new();
    let mut forge = Forge::new();
    let entries = [Entry::symlink("a/link", ".."), forge.file("b/link/escaped", b"evil")];
    sandbox.write("a.lza", forge.catalog(&entries).commit());
    sandbox.lzar("x a.lza -C out --strip-components 1 --overwrite").exits(1).says("b/link/escaped");
    assert_eq!(sandbox.names_in("."), ["a.lza", "out"]);
}

#[test]
fn a_lone_absolute_symlink_restores_and_leaves_its_target_alone() {
    let sandbox = Sandbox::new();
    sandbox
        .shell("mkdir tree; touch -d @5 target; chmod 600 target; ln -s $PWD/target tree/link")
        .succeeds();
    sandbox.round_trip();
    assert_eq!(sandbox.tree("out/tree"), sandbox.tree("tree"));
    assert_eq!(
        (sandbox.status("target").mode() & 0o777, sandbox.status("target").mtime()),
        (0o600, 5)
    );
}
