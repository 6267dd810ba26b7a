//! Archives on file systems that lack calls, report errors late, or keep locks to one host.

use std::io::Write;

use super::quirky::Quirks;
use crate::common::{Random, Sandbox};

/// Every command that writes an archive or a tar, into the folder `store`.
const EVERY_WRITER: &str = "mkdir -p tree; echo one > tree/one; rm -f store/*
    lzar c store/a.lza tree --recovery 5; lzar c --force store/a.lza tree --recovery 5
    echo two > tree/two; lzar a store/a.lza tree; lzar delete store/a.lza tree/one
    lzar prune store/a.lza --keep-last 2; lzar export store/a.lza store/a.tar
    lzar repair store/a.lza -o store/b.lza; lzar repair store/a.lza -o store/b.lza --force
    lzar import store/c.lza store/a.tar; lzar t store/*.lza; lzar cat store/c.lza tree/two | grep two
    test $(ls -A store | wc -l) = 4; ! lzar c store/a.lza tree";

#[test]
#[ignore = "needs root and FUSE"]
fn every_writer_works_without_links_modes_or_folder_syncs() {
    let lacking =
        Quirks { refuses_modes_and_owners: true, no_folder_sync: true, ..Quirks::default() };
    for quirks in [lacking, Quirks { one_inode_number: true, no_change_time: true, ..lacking }] {
        let sandbox = Sandbox::new();
        let _mount = sandbox.mount_quirky("backing", "store", quirks);
        sandbox.shell(EVERY_WRITER).succeeds();
    }
}

#[test]
#[ignore = "needs root, FUSE, a loop device, exfat-fuse and exfatprogs"]
fn every_writer_works_on_exfat() {
    let sandbox = Sandbox::new();
    sandbox.shell("truncate -s 16M image; mkfs.exfat image").succeeds();
    let _mount = sandbox.mount("-t exfat-fuse -o loop image", "store");
    sandbox.shell(EVERY_WRITER).succeeds();
    sandbox.shell("echo own > own; lzar c store/own.lza own").succeeds();
    sandbox.lzar("export store/own.lza store/OWN.lza --force").exits(2).says("the archive itself");
    sandbox
        .lzar("repair store/own.lza -o store/OWN.lza --force")
        .exits(2)
        .says("the damaged archive itself");
}

#[test]
#[ignore = "needs strace"]
fn every_writer_works_however_the_system_says_that_a_call_is_missing() {
    let sandbox = Sandbox::new();
    for error in ["ENOLCK", "ENOSYS", "EOPNOTSUPP", "EINVAL"] {
        let calls = "flock,renameat2,?link,linkat,fchmod,fchown";
        let strace =
            format!("strace -f -o /dev/null -e trace={calls} -e inject={calls}:error={error}");
        sandbox
            .shell(&format!(r#"lzar() {{ {strace} lzar "$@"; }}; mkdir -p store; {EVERY_WRITER}"#))
            .succeeds();
    }
}

#[test]
#[ignore = "needs strace"]
fn an_error_that_only_close_reports_fails_the_command_and_changes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.shell("echo one > one; echo two > two; lzar c a.lza one; touch out").succeeds();
    let before = sandbox.read("a.lza");
    for (file, command) in
        [("a.lza", "a a.lza two"), ("a.lza", "delete a.lza one"), ("out", "c - one > out")]
    {
        let strace =
            format!(r#"strace -o /dev/null -P "$PWD/{file}" -e inject=close:error=EDQUOT"#);
        sandbox.shell(&format!("{strace} lzar {command}")).exits(2).says("quota");
        assert!(sandbox.read("a.lza") == before, "{command}");
    }
}

#[test]
#[ignore = "needs root and FUSE"]
fn a_quota_that_shows_only_later_changes_nothing() {
    let sandbox = Sandbox::new();
    let _mount =
        sandbox.mount_quirky("backing", "store", Quirks { quota: Some(4096), ..Quirks::default() });
    sandbox.write("large", Random::new(1).bytes(50_000));
    sandbox.shell("echo small > small; lzar c store/a.lza small").succeeds();
    let before = sandbox.read("backing/a.lza");
    for command in ["a store/a.lza large", "c --force store/a.lza large", "c store/b.lza large"] {
        sandbox.lzar(command).exits(2);
        assert_eq!(sandbox.names_in("backing"), ["a.lza"]);
        assert!(sandbox.read("backing/a.lza") == before, "{command}");
    }
}

#[test]
#[ignore = "needs root and FUSE"]
fn of_two_writers_that_no_lock_keeps_apart_the_slower_fails_and_harms_nothing() {
    // Whether the slower has begun to write or not, and whether the faster appends or replaces.
    for (slower, written, faster) in [
        ("a", 0, "a there/a.lza two"),
        ("a", 24 << 20, "a there/a.lza two"),
        ("a", 0, "c --force there/a.lza one two"),
        ("a", 24 << 20, "c --force there/a.lza one two"),
        ("c --force", 0, "a there/a.lza two"),
    ] {
        let sandbox = Sandbox::new();
        let _mounts =
            ["here", "there"].map(|host| sandbox.mount_quirky("shared", host, Quirks::default()));
        sandbox.shell("echo 1 > one; echo 2 > two; lzar c shared/a.lza one").succeeds();
        let mut child = sandbox.start(&format!("{slower} here/a.lza -0 -j1 --stdin-name stream"));
        // More than a pipe holds, so that it has opened the archive.
        child
            .stdin
            .as_mut()
            .unwrap()
            .write_all(&Random::new(0).bytes(written + (1 << 20)))
            .unwrap();
        sandbox.lzar(faster).succeeds();
        let output = child.wait_with_output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{slower} beside {faster}");
        assert!(String::from_utf8_lossy(&output.stderr).contains("another process"));
        sandbox.lzar("t shared/a.lza").succeeds();
        assert_eq!(sandbox.lzar("l shared/a.lza").lines(), ["one", "two"]);
    }
}

#[test]
fn an_add_to_an_archive_that_is_moved_away_meanwhile_is_taken_back() {
    let sandbox = Sandbox::new();
    sandbox.shell("echo 1 > one; lzar c a.lza one; cp a.lza before.lza").succeeds();
    let child = sandbox.start_stalled("a a.lza");
    sandbox.shell("mv a.lza moved.lza").succeeds();
    assert_eq!(child.wait_with_output().unwrap().status.code(), Some(2));
    sandbox.shell("cmp moved.lza before.lza").succeeds();
}
