//! What is otherwise on Windows: names, paths, wildcards, links, metadata and files that are in use.
#![cfg(windows)]

use std::fs::{self, File};
use std::os::windows::fs::OpenOptionsExt;
use std::path::Path;

use crate::common::{LZAR, Run, Sandbox};
use tar::{Builder, EntryType, Header};

fn header_for(name: &[u8], kind: EntryType, size: usize) -> Header {
    let mut header = Header::new_gnu();
    header.as_old_mut().name[..name.len()].copy_from_slice(name);
    header.set_entry_type(kind);
    header.set_size(size as u64);
    header.set_mode(0o640);
    header.set_uid(1000);
    header.set_gid(1000);
    header.set_mtime(1_700_000_000);
    header.set_cksum();
    header
}

/// As it might come from Unix. Each file holds its own name.
fn tar_of(names: &[&[u8]]) -> Builder<Vec<u8>> {
    let mut tar = Builder::new(Vec::new());
    for name in names {
        tar.append(&header_for(name, EntryType::Regular, name.len()), *name).unwrap();
    }
    tar
}

/// Makes `a.tar`, and `a.lza` from that.
fn import(sandbox: &Sandbox, names: &[&[u8]]) {
    sandbox.write("a.tar", tar_of(names).into_inner().unwrap());
    sandbox.lzar("import a.lza a.tar").succeeds();
}

fn change_case(sandbox: &Sandbox, old: &str, new: &str) {
    fs::rename(sandbox.path(old), sandbox.path("between")).unwrap();
    fs::rename(sandbox.path("between"), sandbox.path(new)).unwrap();
}

fn files_in(sandbox: &Sandbox, folder: &str) -> Vec<String> {
    let names = sandbox.tree(folder).into_keys();
    let files = names.filter(|name| sandbox.path(folder).join(name).is_file());
    files.map(|name| name.to_string_lossy().replace('\\', "/")).collect()
}

#[test]
fn a_name_that_windows_would_misread_is_reported_and_lands_nowhere() {
    let odd = [
        "CON",
        "d/nul.txt",
        "good:stream",
        "C:/file",
        r"d\f",
        r"..\up",
        "good.",
        "good ",
        "dot./f",
        "wh?t",
    ];
    let sandbox = Sandbox::new();
    import(&sandbox, &Vec::from_iter(odd.iter().chain(&["good"]).map(|name| name.as_bytes())));
    for (archive, flags) in [
        ("a.lza", "--dry-run"),
        ("a.lza", ""),
        ("a.lza", "--overwrite --delete"),
        ("a.tar", "--overwrite"),
    ] {
        let run = sandbox.lzar(&format!("x {archive} -C top/out {flags}"));
        odd.iter().for_each(|name| _ = run.exits(1).says(&format!("{name}: ")));
    }
    assert_eq!(files_in(&sandbox, "top"), ["out/good"]);
    assert_eq!(sandbox.read("top/out/good"), b"good");
    for name in ["CON", r"d\f", "C:/file"] {
        assert_eq!(sandbox.lzar(&format!("cat a.lza {name}")).succeeds().stdout(), name);
    }
}

#[test]
fn of_names_that_differ_only_in_case_one_is_restored_and_the_other_reported() {
    let sandbox = Sandbox::new();
    import(&sandbox, &[b"Dir/one", b"dir/two", b"FILE", b"file"]);
    for flags in ["-j1", "--overwrite"] {
        sandbox
            .lzar(&format!("x a.lza -C out {flags}"))
            .exits(1)
            .says("treats as the same")
            .says("dir/two: ");
        let files = files_in(&sandbox, "out");
        assert_eq!(files.len(), 2);
        files
            .iter()
            .for_each(|name| assert_eq!(sandbox.read(format!("out/{name}")), name.as_bytes()));
    }
}

#[test]
fn a_name_that_changes_only_in_case_takes_the_place_of_the_old_one() {
    let sandbox = Sandbox::new();
    ["Data/Report", "Data/Sub/file"].iter().for_each(|name| sandbox.write(name, "old"));
    sandbox.lzar("c a.lza Data").succeeds();
    change_case(&sandbox, "Data/Report", "Data/report");
    change_case(&sandbox, "Data/Sub", "Data/sub");
    ["Data/report", "Data/sub/file"].iter().for_each(|name| sandbox.write(name, "newer"));
    sandbox.lzar("x a.lza --overwrite --dry-run").exits(1).says("treats as the same");
    sandbox.lzar("a a.lza DATA").succeeds().says("changed only in case");
    sandbox.lzar("x a.lza -C out").succeeds();
    assert_eq!(sandbox.tree("out/Data"), sandbox.tree("Data"));
}

#[test]
fn a_folder_above_an_input_keeps_the_case_that_is_stored() {
    let sandbox = Sandbox::new();
    ["Data/Sub/file", "Data/Sub/other"].iter().for_each(|name| sandbox.write(name, "old"));
    sandbox.lzar("c a.lza Data").succeeds();
    change_case(&sandbox, "Data/Sub", "Data/sub");
    change_case(&sandbox, "Data", "data");
    ["data/sub/file", "data/sub/deep/new"].iter().for_each(|name| sandbox.write(name, "newer"));
    sandbox.lzar("a a.lza data/sub/file data/sub/deep/new --strict").succeeds();
    sandbox.lzar("x a.lza -C first").succeeds();
    assert_eq!(
        files_in(&sandbox, "first"),
        ["Data/Sub/deep/new", "Data/Sub/file", "Data/Sub/other"]
    );
    assert_eq!(sandbox.read("first/Data/Sub/file"), b"newer");

    sandbox.lzar("a a.lza data/sub/file data/sub").succeeds().says("changed only in case");
    sandbox.lzar("x a.lza -C second").succeeds();
    assert_eq!(
        files_in(&sandbox, "second"),
        ["Data/sub/deep/new", "Data/sub/file", "Data/sub/other"]
    );
}

#[test]
fn nothing_is_removed_or_promised_below_a_folder_in_another_case() {
    let sandbox = Sandbox::new();
    sandbox.write("dir/sub/file", "archived");
    sandbox.write("out/DIR/sub/mine", "precious");
    sandbox.lzar("c a.lza dir").succeeds();
    for flags in ["--delete", "--delete --overwrite", "--skip-existing"] {
        for chosen in ["", "dir/sub", "dir/sub/file"] {
            let command = format!("x a.lza -C out {flags} {chosen}");
            let forecast = sandbox.lzar(&format!("{command} --dry-run"));
            assert!(forecast.exits(1).says("treats as the same").lines().is_empty(), "{command}");
            sandbox.lzar(&command).exits(1).says("treats as the same");
            assert_eq!(files_in(&sandbox, "out"), ["DIR/sub/mine"], "{command}");
        }
    }
}

#[test]
fn a_hard_link_is_restored_although_its_first_name_clashes() {
    let sandbox = Sandbox::new();
    let mut tar = tar_of(&[b"README", b"readme"]);
    let mut header = header_for(b"z", EntryType::Link, 0);
    tar.append_link(&mut header, "z", "readme").unwrap();
    sandbox.write("a.tar", tar.into_inner().unwrap());
    sandbox.lzar("import a.lza a.tar").succeeds();
    sandbox.lzar("x a.lza -C out").exits(1).says("readme: ");
    assert_eq!([sandbox.read("out/README"), sandbox.read("out/z")], [b"README", b"readme"]);
}

#[test]
fn no_archive_is_written_to_a_device_or_a_stream_by_mistake() {
    let sandbox = Sandbox::new();
    sandbox.write("file", "");
    for name in ["nul.lza", "com1.lza", "file:stream"] {
        sandbox.lzar(&format!("c {name} file")).exits(2);
    }
    sandbox.lzar("c NUL file").succeeds();
    assert_eq!(files_in(&sandbox, "."), ["file"]);
}

/// NTFS holds such a name. Wine does not, and must then say so.
#[test]
fn a_name_that_is_not_text_keeps_its_bytes() {
    let sandbox = Sandbox::new();
    import(&sandbox, &[b"caf\xe9"]);
    let listed = |archive| sandbox.lzar(&format!("l {archive}")).succeeds().lines();
    assert_eq!(listed("a.lza"), [r"caf\xe9"]);
    let run = sandbox.lzar("x a.lza -C out");
    if fs::write(sandbox.path(lzar::text::path_from_bytes(b"\xe9")), "").is_ok() {
        run.succeeds();
        sandbox.lzar("c b.lza -C out .").succeeds();
        assert_eq!(listed("b.lza"), [r"caf\xe9"]);
    } else {
        run.exits(1).says(r"caf\xe9: cannot create");
        assert!(sandbox.tree("out").is_empty());
    }
}

#[test]
fn metadata_that_windows_lacks_gives_one_note_and_counts_as_no_difference() {
    let sandbox = Sandbox::new();
    import(&sandbox, &[b"one", b"two"]);
    let run = sandbox.lzar("x a.lza -C out --strict");
    run.succeeds().says("modes (2, ").says("owners (2, ");
    assert_eq!(run.stderr().matches("metadata").count(), 1);
    assert_eq!(sandbox.lzar("x a.lza -C out -q --strict").succeeds().stderr(), "");
    sandbox.lzar("diff a.lza -C out").succeeds();
}

#[test]
fn paths_may_be_long_and_have_drives_and_backslashes() {
    let sandbox = Sandbox::new();
    let deep = format!("dir/{}file", format!("{}/", "long".repeat(20)).repeat(8));
    sandbox.write(&deep, "deep");
    sandbox.write("dir/sub/left out", "");
    sandbox.lzar(r"c a.lza .\dir\ --exclude sub\left*").succeeds();
    sandbox.lzar(r"x a.lza -C out\here").succeeds();
    assert_eq!(files_in(&sandbox, "out/here"), [&*deep]);
    assert_eq!(
        sandbox.lzar(&format!("cat a.lza {}", deep.replace('/', r"\"))).succeeds().stdout(),
        "deep"
    );

    let archive = sandbox.path(&deep).with_extension("lza");
    let lzar = |command: &str, path: &Path| {
        Run::of(sandbox.command(LZAR).arg(command).arg(&archive).arg(path))
    };
    let (plain, verbatim) = (sandbox.path("out"), sandbox.path("out").canonicalize().unwrap());
    lzar("c", &plain).succeeds().says("without the leading");
    lzar("a", &verbatim).succeeds();
    assert_eq!(lzar("cat", &verbatim).succeeds().stdout(), "deep");
    assert!(
        lzar("l", "*".as_ref()).succeeds().lines().iter().all(|name| !name.contains([':', '\\']))
    );
    sandbox.lzar(r"c b.lza -C dir\sub ..\sub").succeeds();
    assert_eq!(sandbox.lzar("l b.lza sub/left*").succeeds().lines(), ["sub/left out"]);
}

#[test]
fn the_command_line_expands_wildcards() {
    let sandbox = Sandbox::new();
    for name in ["in/a.txt", "in/B.TXT", "in/c.txt2", "in/x1/f", "in/x2/g"] {
        sandbox.write(name, name);
    }
    sandbox.lzar(r"c one.lza -C in *.txt x?\f").succeeds();
    assert_eq!(sandbox.lzar("l o*.lza").succeeds().lines(), ["B.TXT", "a.txt", "x1/f"]);
    sandbox.lzar("c two.lza *.none").exits(2).says("*.none: cannot read: nothing has");
    sandbox.lzar(r"c - in\*\g*").succeeds();
    sandbox.lzar(r"c two.lza in\*.*").succeeds();
    assert_eq!(sandbox.lzar("t *.lza --json").succeeds().json().len(), 2);
    sandbox.lzar("prune *.lza --keep-last 1").exits(2).says("matches 2 files");
}

#[test]
fn a_file_that_another_program_holds_is_skipped_and_named_and_keeps_its_last_version() {
    const SHARED_WITH_ALL: u32 = 7;
    let sandbox = Sandbox::new();
    let write_all =
        |text| ["dir/closed", "dir/written", "dir/read"].map(|name| sandbox.write(name, text));
    write_all("old");
    sandbox.lzar("c a.lza dir").succeeds();
    write_all("newer");
    let _held = [
        File::options().read(true).share_mode(0).open(sandbox.path("dir/closed")).unwrap(),
        File::options()
            .write(true)
            .share_mode(SHARED_WITH_ALL)
            .open(sandbox.path("dir/written"))
            .unwrap(),
        File::open(sandbox.path("dir/read")).unwrap(),
    ];
    let run = sandbox.lzar("a a.lza dir --sync");
    for name in ["dir/closed", "dir/written"] {
        run.exits(1).says(&format!("{name}: cannot read: another program has it open"));
    }
    assert_eq!(sandbox.lzar("cat a.lza dir/read").succeeds().stdout(), "newer");
    sandbox.lzar("cat a.lza dir/closed").exits(2).says("last stored in --snapshot 1");
    sandbox.lzar("prune a.lza --keep-last 1").succeeds();
    let earlier = sandbox.lzar("cat a.lza dir/closed dir/written --snapshot 1");
    assert_eq!(earlier.succeeds().stdout(), "oldold");
    sandbox
        .lzar("x a.lza dir/closed --snapshot 1 --overwrite")
        .exits(1)
        .says("another program has it open");
    assert_eq!(fs::read_dir(sandbox.path("dir")).unwrap().count(), 3);
}

#[test]
fn an_archive_that_cannot_be_replaced_stays_as_it_is() {
    const SHARED_BUT_FOR_DELETING: u32 = 3;
    let sandbox = Sandbox::new();
    import(&sandbox, &[b"file"]);
    let before = sandbox.read("a.lza");
    let held =
        File::options().read(true).share_mode(SHARED_BUT_FOR_DELETING).open(sandbox.path("a.lza"));
    sandbox.lzar("c a.lza a.tar --force").exits(2).says("another program has it open");
    drop(held.unwrap());
    assert_eq!(sandbox.read("a.lza"), before);
    assert_eq!(files_in(&sandbox, "."), ["a.lza", "a.tar"]);
}

#[test]
#[ignore = "needs junctions, which Wine cannot make"]
fn a_junction_is_stored_as_a_symlink_and_never_followed() {
    let sandbox = Sandbox::new();
    import(&sandbox, &[b"link/file"]);
    sandbox.write("outside/precious", "");
    fs::create_dir(sandbox.path("out")).unwrap();
    Run::of(sandbox.command("cmd").args(["/c", "mklink", "/j", r"out\link", "outside"])).succeeds();
    sandbox.lzar("c b.lza out").succeeds();
    let listed = sandbox.lzar("l b.lza out/link --json").succeeds().json();
    assert_eq!((listed.len(), &listed[0]["type"]), (1, &"symlink".into()));
    assert!(listed[0]["target"].as_str().unwrap().ends_with("/outside"));
    sandbox.lzar("x a.lza -C out --overwrite --delete").exits(1).says("symlink");
    assert_eq!(files_in(&sandbox, "outside"), ["precious"]);
}
