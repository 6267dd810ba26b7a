//! `extract`, `list` and `test` on an archive that arrives through a pipe.
#![cfg(target_os = "linux")]

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use crate::common::frames::{self, BLOCK, CATALOG, FOOTER_LENGTH, PARITY};
use crate::common::{LZAR, Node, Random, Run, Sandbox};

/// Small files, a long one, and files that repeat it, repeat themselves, have holes or have two names.
fn sandbox(length: usize) -> Sandbox {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(1));
    let (long, part) = (random.text(length), random.bytes(length / 2));
    for index in 0..140 {
        sandbox.write(format!("d/{}/{index}", ["a", "z"][index % 2]), random.text(index % 70 * 9));
    }
    sandbox.write("d/long", &long);
    sandbox.write("d/more", [&part[..999], &long].concat());
    sandbox.write("d/repeats", part.repeat(3));
    sandbox.write("d/zz", sandbox.read("d/a/2"));
    let script = "ln d/long d/z/link; ln -s long d/symlink; chmod 600 d/more; chmod 444 d/a/4
        truncate -s 100K d/holes d/void; tr a-y b-z < d/long >> d/holes; truncate -s +100K d/holes";
    sandbox.shell(script).succeeds();
    sandbox
}

fn without_temporary_space(sandbox: &Sandbox, arguments: &str) -> Command {
    let mut command = sandbox.command(LZAR);
    command.args(arguments.split_whitespace()).env("TMPDIR", "/absent");
    command
}

fn piped(sandbox: &Sandbox, arguments: &str, archive: &[u8]) -> Run {
    let (output, mut input) = std::io::pipe().unwrap();
    std::thread::scope(|scope| {
        scope.spawn(move || input.write_all(archive));
        Run::of(without_temporary_space(sandbox, arguments).stdin(output))
    })
}

/// The process has read nearly all of `start`, and waits for more.
fn begun(sandbox: &Sandbox, arguments: &str, start: &[u8]) -> Child {
    let mut command = without_temporary_space(sandbox, arguments);
    command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
    let mut child = command.spawn().unwrap();
    child.stdin.as_mut().unwrap().write_all(start).unwrap();
    child
}

/// What `out` holds, if it is there. It is then removed.
fn take_output(sandbox: &Sandbox) -> Option<BTreeMap<PathBuf, Node>> {
    let mut tree = sandbox.path("out").exists().then(|| sandbox.tree("out"))?;
    fs::remove_dir_all(sandbox.path("out")).unwrap();
    // A folder whose entry is lost has the time of the run.
    tree.values_mut()
        .filter(|it| it.mode & 0o170000 == 0o040000)
        .for_each(|it| it.modified = (0, 0));
    Some(tree)
}

/// Standard input is first a file and then a pipe. `prepare` runs before each. Returns the exit code and what was extracted.
#[track_caller]
fn assert_as_from_a_file(
    sandbox: &Sandbox,
    arguments: &str,
    archive: &[u8],
    prepare: impl Fn(),
) -> (Option<i32>, Option<BTreeMap<PathBuf, Node>>) {
    let outcome = |run: Run| {
        let mut messages = Vec::from_iter(run.stderr().lines().map(String::from));
        messages.sort();
        (run.output.status.code(), messages, run.stdout(), take_output(sandbox))
    };
    sandbox.write("input", archive);
    prepare();
    let file = fs::File::open(sandbox.path("input")).unwrap();
    let expected = outcome(Run::of(without_temporary_space(sandbox, arguments).stdin(file)));
    prepare();
    let found = outcome(piped(sandbox, arguments, archive));
    assert_eq!(found, expected, "{arguments}, with {} bytes", archive.len());
    (found.0, found.3)
}

#[test]
fn a_snapshot_comes_back_however_it_was_written() {
    let sandbox = sandbox(2_500_000);
    sandbox.write("key", "secret");
    sandbox.shell("lzar c - d -0 | lzar export - d.tar").succeeds();
    let key = "--password-file key";
    for (write, flags) in
        [("c - d -0", ""), ("c - d -1 --recovery 5", key), ("import - d.tar -0", "-j1")]
    {
        let archive = sandbox.lzar(&format!("{write} {flags}")).succeeds().output.stdout.clone();
        assert!(frames::of_kind(&archive, BLOCK).len() > 1);
        piped(&sandbox, &format!("x - -C out {flags}"), &archive).succeeds();
        assert_eq!(sandbox.tree("out/d"), sandbox.tree("d"), "{write}");
        let status = |name| fs::metadata(sandbox.path("out/d").join(name)).unwrap();
        assert_eq!(status("long").ino(), status("z/link").ino());
        assert!(status("holes").blocks() * 512 < status("holes").len());
        assert_eq!(take_output(&sandbox).unwrap().len(), sandbox.tree("d").len() + 1);
        for command in ["t -", "l - -l"] {
            let command = format!("{command} {flags}");
            assert_eq!(assert_as_from_a_file(&sandbox, &command, &archive, || ()).0, Some(0));
        }
    }
}

#[test]
fn a_cut_pipe_restores_whole_files_only_and_leaves_nothing_else() {
    let sandbox = sandbox(700_000);
    let archive = sandbox.lzar("c - d -0").succeeds().output.stdout.clone();
    let (original, mut restored) = (sandbox.tree("d"), Vec::new());
    let cuts = frames::frames(&archive).into_iter().flat_map(|frame| {
        [frame.offset, frame.offset + 9, frame.payload().start + 2, frame.payload().end - 1]
    });
    for cut in cuts.chain([9, archive.len() - FOOTER_LENGTH, archive.len() - 1]) {
        sandbox.write("out/d/repeats", "mine");
        let mine = sandbox.tree("out/d").pop_first().unwrap();
        piped(&sandbox, "x - -C out --overwrite", &archive[..cut]).exits(3);
        let files = sandbox.tree("out/d").into_iter().filter(|it| it.1.mode & 0o040000 == 0);
        let files = Vec::from_iter(files);
        assert!(files.iter().all(|it| *it == mine || original.get(&it.0) == Some(&it.1)), "{cut}");
        assert!(files.iter().any(|it| it.0 == mine.0));
        assert!(take_output(&sandbox).unwrap().keys().all(|name| name.starts_with("d")), "{cut}");
        restored.push(files.len());
    }
    restored.sort();
    restored.dedup();
    assert!(restored.len() > 2, "{restored:?}");
}

#[test]
fn damage_anywhere_gives_what_it_gives_in_a_file() {
    let sandbox = sandbox(700_000);
    sandbox.lzar("c a.lza d -0 --recovery 1").succeeds();
    let archive = sandbox.read("a.lza");
    let mut all = frames::frames(&archive);
    all.dedup_by(|frame, before| frame.kind == PARITY && before.kind == PARITY);
    let mut damaged = vec![frames::flipped(&archive, &[archive.len() - 1])];
    for (index, frame) in all.into_iter().enumerate() {
        let place = if index % 2 == 0 { frame.payload().end - 1 } else { frame.offset + 5 };
        damaged.extend([frames::flipped(&archive, &[place]), archive[..place].into()]);
    }
    damaged.push(frames::forged(&archive, frames::of_kind(&archive, BLOCK)[0], b"other"));
    damaged.push(frames::forged(&archive, frames::of_kind(&archive, CATALOG)[0], b"other"));
    for archive in damaged {
        assert_eq!(assert_as_from_a_file(&sandbox, "t -", &archive, || ()).0, Some(3));
        assert_as_from_a_file(&sandbox, "l -", &archive, || ());
        assert_as_from_a_file(&sandbox, "x - -C out", &archive, || ());
    }
}

#[test]
fn a_block_that_its_table_misdescribes_is_damage() {
    let archive = include_bytes!("../../testdata/invalid-2/table-item-crc.lza");
    assert_eq!(assert_as_from_a_file(&Sandbox::new(), "x - -C out", archive, || ()).0, Some(3));
}

#[test]
fn a_key_that_was_added_later_opens_a_pipe_and_one_that_was_removed_does_not() {
    let sandbox = Sandbox::new();
    let script =
        "mkdir d; seq 9999 > d/file; echo a > ann; echo b > bob; lzar c a.lza d --password-file ann
        lzar key add a.lza --name bob --new-password-file bob --password-file ann; cp a.lza b.lza
        lzar key remove b.lza --name password --password-file bob";
    sandbox.shell(script).succeeds();
    for (name, key, code) in [("a.lza", "bob", 0), ("b.lza", "ann", 2)] {
        let command = format!("x - -C out --password-file {key}");
        let (found, tree) = assert_as_from_a_file(&sandbox, &command, &sandbox.read(name), || ());
        assert_eq!((found, tree.is_some()), (Some(code), code == 0));
    }
}

#[test]
fn histories_flags_and_existing_files_give_what_they_give_with_a_file() {
    let sandbox = sandbox(700_000);
    let script = "lzar c a.lza d -0; cp -a d old; touch old/extra; cp a.lza first.lza
        sed -i 's/checks, checks, /changed/' d/long d/repeats; chmod 640 d/a/6; rm d/a/8; mv d/a/10 d/moved
        lzar a a.lza d -0 --sync; cp a.lza pruned.lza; lzar delete pruned.lza d/more d/holes
        lzar prune pruned.lza --keep-last 1; echo other > old/a/12";
    sandbox.shell(script).succeeds();
    let existing = || _ = sandbox.shell("mkdir out; cp -a old out/d").succeeds();
    for name in ["a.lza", "pruned.lza"] {
        for command in ["t -", "l -", "x - -C out"] {
            let (code, _) = assert_as_from_a_file(&sandbox, command, &sandbox.read(name), || ());
            assert_eq!(code, Some(0));
        }
    }
    for (flags, code) in [
        ("", 1),
        ("--overwrite --fsync", 0),
        ("--skip-existing --strip-components 1", 0),
        ("--snapshot 1 --strict", 1),
        ("--overwrite --delete", 0),
        ("d/z --exclude 11", 0),
        ("--max-size 1M", 2),
    ] {
        let (command, archive) = (format!("x - -C out {flags}"), sandbox.read("a.lza"));
        let found = assert_as_from_a_file(&sandbox, &command, &archive, existing).0;
        assert_eq!(found, Some(code), "{flags}");
    }
    let refused = "x - -C out/new --max-size 1M";
    let archive = sandbox.read("first.lza");
    assert_eq!(assert_as_from_a_file(&sandbox, refused, &archive, || ()), (Some(2), None));
}

#[test]
fn a_long_file_waits_in_a_private_folder_and_not_in_memory() {
    let (sandbox, content) = (Sandbox::new(), Random::new(2).bytes(64 << 20));
    sandbox.write("file", &content);
    let archive = sandbox.lzar("c - file -0").succeeds().output.stdout.clone();
    let (start, rest) = archive.split_at(frames::last(&archive, BLOCK).offset);
    let staged = || {
        let stage = fs::read_dir(sandbox.path("out")).unwrap().next().unwrap().unwrap();
        assert_eq!(stage.metadata().unwrap().mode() & 0o77, 0);
        fs::metadata(stage.path().join("0/0")).unwrap()
    };
    for arguments in ["l -", "x - -C out -j1"] {
        let mut child = begun(&sandbox, arguments, start);
        let status = fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let peak = status.split_whitespace().skip_while(|word| *word != "VmHWM:").nth(1).unwrap();
        assert!(peak.parse::<usize>().unwrap() << 10 < start.len(), "{arguments}: {peak} kB");
        let inode = sandbox.path("out").exists().then(|| staged().ino());
        child.stdin.take().unwrap().write_all(rest).unwrap();
        assert!(child.wait().unwrap().success());
        assert_eq!(inode, fs::metadata(sandbox.path("out/file")).ok().map(|it| it.ino()));
    }
    assert!(sandbox.read("out/file") == content);
    take_output(&sandbox);

    let mut child = begun(&sandbox, "x - -C out -j1", &start[..20 << 20]);
    assert!(staged().len() > 0);
    sandbox.shell(&format!("kill {}", child.id())).succeeds();
    assert!(!child.wait().unwrap().success());
    assert!(take_output(&sandbox).is_none_or(|left| left.is_empty()));
}

#[test]
fn a_test_without_room_checks_the_packs_that_it_lets_go_and_says_what_it_cannot() {
    let (sandbox, mut content) = (Sandbox::new(), Random::new(3).bytes(40 << 20));
    sandbox.write("d/a", "small");
    sandbox.lzar("c a.lza d --recovery 1").succeeds();
    // So the room runs out in the middle of the second pack.
    sandbox.write("d/file", &content);
    sandbox.lzar("a a.lza d -0").succeeds();
    content[5_000_000] ^= 1;
    sandbox.write("e/copy", "small");
    sandbox.write("e/new", "new");
    sandbox.lzar("a a.lza e").succeeds();
    let archive = sandbox.read("a.lza");
    assert_eq!(piped(&sandbox, "t -", &archive).succeeds().stdout(), "-: OK\n");

    let wrong = frames::forged(&archive, frames::of_kind(&archive, PARITY)[30], b"other");
    piped(&sandbox, "t -", &wrong).exits(3).says("the parity of").says("is not known");

    sandbox.write("d/file", &content);
    sandbox.lzar("a a.lza d").succeeds();
    piped(&sandbox, "t -", &sandbox.read("a.lza")).exits(1).says("of 1 files are not checked");
    sandbox.shell("cat a.lza | TMPDIR=. lzar t -").succeeds();
}

/// `import` writes all catalogs at the end, and this much parity keeps the packs short.
#[test]
fn a_test_without_room_checks_small_files_whose_entries_come_packs_later() {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(4));
    (0..600).for_each(|index| sandbox.write(format!("d/{index}"), random.bytes(50_000)));
    let script = "lzar c - d -0 | lzar export - d.tar; lzar import a.lza d.tar -0 --recovery 100";
    sandbox.shell(script).succeeds();
    let archive = sandbox.read("a.lza");
    assert!(frames::last(&archive, BLOCK).pack > 32 << 20);
    piped(&sandbox, "t -", &archive).succeeds();
}

#[test]
#[ignore = "needs root"]
fn a_target_without_room_for_the_snapshot_keeps_its_files_and_the_way_out_works() {
    let sandbox = Sandbox::new();
    sandbox.write("d/noise", Random::new(1).bytes(3_000_000));
    let script = "mkdir small; mount -t tmpfs -o size=4m none small; lzar c a.lza d; lzar x a.lza -C small
        ! cat a.lza | lzar x - -C small; cat a.lza | lzar x - . -C small; diff -r d small/d; ls -A small";
    let run = Run::of(sandbox.command("unshare").args(["--mount", "bash", "-ec", script]));
    assert_eq!(run.succeeds().says("name the PATH .").stdout(), "d\n");
}
