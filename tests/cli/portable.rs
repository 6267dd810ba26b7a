//! Each command through the real binary, with no shell and no other program, so that it runs on every system.

use std::fs;
use std::io::Write;
use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use crate::common::{LZAR, Random, Run, Sandbox};

/// Holds `dir`, with files of one block and of several.
fn sandbox() -> Sandbox {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(1));
    sandbox.write("dir/large", random.text(2_500_000));
    sandbox.write("dir/sub/noise", random.bytes(100_000));
    sandbox.write("dir/sub/déjà vu 😀.txt", "text");
    sandbox.write("dir/empty", "");
    fs::create_dir(sandbox.path("dir/bare")).unwrap();
    sandbox
}

#[track_caller]
fn assert_restores(sandbox: &Sandbox, archive: &str) {
    let out = tempfile::tempdir_in(sandbox.root()).unwrap();
    let name = out.path().file_name().unwrap().to_str().unwrap();
    let run = sandbox.lzar(&format!("x {archive} -C {name}"));
    assert!(!run.succeeds().stderr().contains("metadata"), "{}", run.stderr());
    assert_eq!(sandbox.tree(out.path().join("dir")), sandbox.tree("dir"));
}

fn set_read_only(sandbox: &Sandbox, name: &str) {
    let mut rights = sandbox.path(name).metadata().unwrap().permissions();
    rights.set_readonly(true);
    fs::set_permissions(sandbox.path(name), rights).unwrap();
}

fn temporary_files(sandbox: &Sandbox) -> usize {
    sandbox.tree(".").keys().filter(|name| name.to_string_lossy().contains(".lzar-")).count()
}

#[test]
fn a_history_goes_through_each_command_as_a_file_and_as_volumes() {
    for flags in ["--recovery 10", "--volume-size 256K"] {
        let sandbox = sandbox();
        sandbox.lzar(&format!("c a.lza dir --label first {flags}")).succeeds();
        assert_restores(&sandbox, "a.lza");
        let mut large = sandbox.read("dir/large");
        large.splice(1_000_000..1_000_000, *b"an insertion");
        sandbox.write("dir/large", &large);
        fs::remove_file(sandbox.path("dir/empty")).unwrap();
        assert_eq!(sandbox.lzar("diff a.lza dir/large dir/empty").exits(1).lines().len(), 2);
        let added = sandbox.lzar("a a.lza dir --sync --json").succeeds().json();
        assert!(added[0]["written"].as_u64().unwrap() < 20_000, "{added:?}");
        sandbox.lzar("diff a.lza").succeeds();
        assert_eq!(sandbox.lzar("log a.lza dir/large --json").succeeds().json().len(), 2);
        assert!(sandbox.lzar("cat a.lza dir/large").succeeds().output.stdout == large);
        sandbox.lzar("copy a.lza b.lza").succeeds();

        sandbox.lzar("delete a.lza dir/empty --all-snapshots").succeeds();
        sandbox.lzar("l a.lza dir/empty --snapshot first").exits(2);
        sandbox.lzar("prune a.lza --keep-last 1").succeeds();
        sandbox.write("password", "secret\r\n");
        sandbox.lzar("passwd a.lza --new-password-file password").succeeds();
        sandbox.lzar("copy a.lza b.lza --force").succeeds();
        for archive in ["a.lza", "b.lza"] {
            sandbox.lzar(&format!("t {archive} --password-file password")).succeeds();
        }
        assert_restores(&sandbox, "b.lza --password-file password --fsync");
        assert_eq!(temporary_files(&sandbox), 0);
    }
}

#[test]
fn other_formats_go_out_and_come_back() {
    let sandbox = sandbox();
    set_read_only(&sandbox, "dir/sub/noise");
    sandbox.lzar("c a.lza dir -1").succeeds();
    for name in ["a.tar", "a.tar.zst", "a.zip"] {
        sandbox.lzar(&format!("export a.lza {name}")).succeeds();
        sandbox.lzar(&format!("import b.lza {name} -1 --force")).succeeds();
        for archive in [name, "b.lza"] {
            sandbox.lzar(&format!("x {archive} -C out --overwrite --fsync")).succeeds();
            sandbox.lzar(&format!("x {archive} -C out")).succeeds();
            let content = |folder| {
                Vec::from_iter(
                    sandbox
                        .tree(folder)
                        .into_iter()
                        .map(|(name, node)| (name, node.mode, node.content)),
                )
            };
            assert_eq!(content("out/dir"), content("dir"));
        }
    }
    assert_eq!(temporary_files(&sandbox), 0);
}

#[test]
fn overwriting_and_deleting_reach_read_only_files_and_keep_hard_links() {
    let sandbox = sandbox();
    fs::hard_link(sandbox.path("dir/large"), sandbox.path("dir/link")).unwrap();
    set_read_only(&sandbox, "dir/sub/noise");
    sandbox.lzar("c a.lza dir -1").succeeds();
    for name in ["out/dir/large", "out/dir/stray/file", "out/dir/bare"] {
        sandbox.write(name, "other");
        set_read_only(&sandbox, name);
    }
    sandbox.lzar("x a.lza -C out").exits(1).says("differs");
    sandbox.lzar("x a.lza -C out --overwrite --delete").succeeds();
    assert_eq!(sandbox.tree("out/dir"), sandbox.tree("dir"));
    assert_eq!(
        sandbox.lzar("x a.lza -C out --overwrite --delete --dry-run").succeeds().stdout(),
        ""
    );
    sandbox.write("out/dir/link", "shared");
    assert_eq!(sandbox.read("out/dir/large"), b"shared");
}

#[test]
fn pipes_and_commands_carry_bytes_unchanged() {
    let sandbox = sandbox();
    let archive = sandbox.lzar("c - dir -1").succeeds().output.stdout.clone();
    let mut reader = start(&sandbox, "a b.lza --stdin-name piped -1");
    reader.stdin.take().unwrap().write_all(&archive).unwrap();
    assert!(reader.wait().unwrap().success());
    let with_command = |line| {
        Run::of(sandbox.command(LZAR).args([
            "a",
            "b.lza",
            "--stdin-name",
            "made",
            "--from-command",
            line,
        ]))
    };
    with_command("lzar cat b.lza \"piped\"").succeeds();
    with_command("exit 7").exits(2).says("the command has failed");
    assert!(sandbox.lzar("cat b.lza made").succeeds().output.stdout == archive);
    let mut extractor = start(&sandbox, "x - -C out");
    extractor.stdin.take().unwrap().write_all(&archive).unwrap();
    assert!(extractor.wait().unwrap().success());
    assert_eq!(sandbox.tree("out/dir"), sandbox.tree("dir"));
}

fn start(sandbox: &Sandbox, arguments: &str) -> Child {
    let mut command = sandbox.command(LZAR);
    command.args(arguments.split(' ')).arg("-q").stdin(Stdio::piped()).spawn().unwrap()
}

#[test]
fn a_writer_keeps_writers_out_but_not_readers_and_its_lock_dies_with_it() {
    for flags in ["", "--volume-size 256K"] {
        let sandbox = sandbox();
        sandbox.lzar(&format!("c a.lza dir -1 {flags}")).succeeds();
        let mut writer = start(&sandbox, "a a.lza --stdin-name stream -0 -j1");
        // No pipe holds this much, so the writer has begun when it is through.
        writer.stdin.as_mut().unwrap().write_all(&Random::new(2).bytes(20 << 20)).unwrap();
        sandbox.lzar("a a.lza dir").exits(2).says("another process is writing");
        sandbox.lzar("prune a.lza --keep-last 1").exits(2).says("another process is writing");
        assert_restores(&sandbox, "a.lza");
        writer.kill().and_then(|()| writer.wait()).unwrap();
        // Windows may take a moment to clear up after a process.
        let deadline = Instant::now() + Duration::from_secs(60);
        while !sandbox.lzar("a a.lza dir -1").output.status.success() {
            assert!(Instant::now() < deadline);
        }
        sandbox.lzar("t a.lza").succeeds();
        assert_restores(&sandbox, "a.lza");
    }
}

#[test]
fn parity_mends_a_copy() {
    let sandbox = sandbox();
    sandbox.lzar("c a.lza dir -1 --recovery 10").succeeds();
    let intact = sandbox.read("a.lza");
    sandbox.write("a.lza", [&[0; 9000], &intact[9000..]].concat());
    sandbox.write("mended.lza", "in the way");
    sandbox.lzar("t a.lza").exits(3);
    sandbox.lzar("repair a.lza -o mended.lza --force").succeeds();
    assert!(sandbox.read("mended.lza") == intact);
}
