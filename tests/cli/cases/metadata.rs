//! Links, modes, times, owners, attributes and special files come back as they went in.

use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::os::unix::net::UnixListener;

use super::forge::{Entry, Forge};
use super::system::NOBODY;
use super::trees::assert_same_tree;
use crate::common::Sandbox;

#[test]
fn three_names_of_a_file_come_back_as_one_inode_and_each_alone_has_the_content() {
    let sandbox = Sandbox::new();
    sandbox.shell("mkdir -p tree/d; seq 9999 > tree/a; ln tree/a tree/d/b; ln tree/a tree/z; cp -p tree/a tree/copy").succeeds();
    sandbox.round_trip();
    assert!(sandbox.is_one_inode(&["out/tree/a", "out/tree/d/b", "out/tree/z"]));
    assert!(sandbox.is_one_inode(&["out/tree/copy"]));

    sandbox.shell("lzar x a.lza -C last tree/z; lzar x a.lza -C rest --exclude a").succeeds();
    assert_eq!(sandbox.names_in("last/tree"), ["z"]);
    assert_eq!(sandbox.read("last/tree/z"), sandbox.read("tree/a"));
    assert!(sandbox.is_one_inode(&["rest/tree/d/b", "rest/tree/z"]));
}

#[test]
fn links_made_and_broken_between_snapshots_are_restored_as_each_had_them() {
    let sandbox = Sandbox::new();
    let script = "mkdir tree; echo same > tree/a; ln tree/a tree/b; lzar c a.lza tree
        cp -p tree/b tree/new; mv tree/new tree/b; ln tree/a tree/c; lzar a a.lza tree
        lzar x a.lza -C 1 --snapshot 1; lzar x a.lza -C 2";
    sandbox.shell(script).succeeds();
    assert!(sandbox.is_one_inode(&["1/tree/a", "1/tree/b"]));
    assert!(sandbox.is_one_inode(&["2/tree/a", "2/tree/c"]) && sandbox.is_one_inode(&["2/tree/b"]));
}

#[test]
fn extracting_again_gives_a_missing_name_back_to_its_inode() {
    let sandbox = Sandbox::new();
    sandbox.shell("mkdir tree; echo same > tree/a; ln tree/a tree/b").succeeds();
    sandbox.round_trip();
    sandbox.shell("rm out/tree/b; lzar x a.lza -C out").succeeds();
    assert!(sandbox.is_one_inode(&["out/tree/a", "out/tree/b"]));
}

#[test]
#[ignore = "needs root to mount"]
fn link_pairs_with_equal_inode_numbers_on_two_file_systems_stay_apart() {
    let sandbox = Sandbox::new();
    let _mounts = ["tree/1", "tree/2"].map(|folder| sandbox.mount("-t tmpfs none", folder));
    sandbox
        .shell("for d in tree/?; do echo same > $d/a; ln $d/a $d/b; touch -d @5 $d/a; done")
        .succeeds();
    assert_eq!(sandbox.status("tree/1/a").ino(), sandbox.status("tree/2/a").ino());
    sandbox.round_trip();
    assert!(sandbox.is_one_inode(&["out/tree/1/a", "out/tree/1/b"]));
    assert!(sandbox.is_one_inode(&["out/tree/2/a", "out/tree/2/b"]));
}

#[test]
fn an_ordinary_user_can_extract_read_only_folders_again_and_again() {
    let sandbox = Sandbox::new();
    let make = "mkdir -p tree/a/b; echo kept > tree/a/b/file; chmod 444 tree/a/b/file; chmod 555 tree/a/b tree/a tree";
    sandbox.shell_as_user(&format!("{make}; lzar c a.lza tree")).succeeds();
    let lose_the_file = "chmod u+w out/tree/a/b; rm -f out/tree/a/b/file; chmod u-w out/tree/a/b";
    for (before, flags) in [(":", ""), (":", ""), (":", "--overwrite"), (lose_the_file, "")] {
        sandbox.shell_as_user(&format!("{before}; lzar x a.lza -C out {flags}")).succeeds();
        assert_eq!(sandbox.tree("out/tree"), sandbox.tree("tree"));
        assert_eq!(sandbox.status("out/tree").mode() & 0o7777, 0o555);
    }
}

#[test]
fn an_ordinary_user_can_fill_a_folder_that_ends_up_closed() {
    let sandbox = Sandbox::new();
    let mut forge = Forge::new();
    let file = forge.file("closed/inner/file", b"inside");
    let closed = |name| Entry { mode: 0, ..Entry::folder(name) };
    sandbox
        .write("a.lza", forge.catalog(&[closed("closed"), closed("closed/inner"), file]).commit());
    let script = "lzar x a.lza; lzar x a.lza; for d in closed closed/inner; do stat -c %a $d; chmod 700 $d; done; cat closed/inner/file";
    assert_eq!(sandbox.shell_as_user(script).succeeds().lines(), ["0", "0", "inside"]);
}

#[test]
fn a_full_folder_and_a_symlink_keep_their_nanoseconds() {
    let sandbox = Sandbox::new();
    let script = "mkdir -p tree/full/inner; touch tree/full/{1..20}; ln -s 1 tree/full/link; ln tree/full/2 tree/full/inner/z
        touch -h -d @981173106.123456789 tree/full/link tree/full/inner tree/full";
    sandbox.shell(script).succeeds();
    sandbox.round_trip();
    let restored = sandbox.tree("out/tree");
    assert_eq!(restored, sandbox.tree("tree"));
    assert_eq!(
        restored.values().filter(|node| node.modified == (981_173_106, 123_456_789)).count(),
        3
    );
}

#[test]
fn extreme_times_are_restored_as_far_as_the_file_system_allows() {
    let sandbox = Sandbox::new();
    let script = "mkdir tree; for time in -1.5 0 2147483648 4294967296 253402300800; do touch -d @$time tree/at$time; done";
    sandbox.shell(script).succeeds();
    sandbox.round_trip();
    assert_eq!(sandbox.tree("out/tree"), sandbox.tree("tree"));
    assert!(sandbox.lzar("l -l a.lza").succeeds().stdout().contains("1969-12-31 23:59"));
}

#[test]
fn times_that_no_calendar_holds_list_and_extract() {
    let sandbox = Sandbox::new();
    let times = [i64::MIN, -62_200_000_000, 253_402_300_800, i64::MAX];
    let entries = times.map(|seconds| Entry { seconds, ..Entry::file(format!("at{seconds}")) });
    sandbox.write("a.lza", Forge::new().catalog(&entries).commit());
    assert_eq!(sandbox.lzar("l -l a.lza").succeeds().lines().len(), 4);
    assert_eq!(sandbox.lzar("l --json a.lza").succeeds().json().len(), 4);
    sandbox.shell("lzar x a.lza -C out; touch -d @253402300800 nearest").succeeds();
    assert_eq!(sandbox.names_in("out").len(), 4);
    assert_eq!(sandbox.status("out/at253402300800").mtime(), sandbox.status("nearest").mtime());
}

fn archive_a_foreign_program() -> Sandbox {
    let sandbox = Sandbox::new();
    let script = "mkdir tree; cd tree; echo program > file; chown 4242:4343 file; chmod 6555 file
        setcap cap_net_raw+ep file; setfacl -m u:4444:r file; setfattr -n user.note -v hello file";
    sandbox.shell(script).succeeds();
    sandbox.round_trip();
    sandbox
}

#[test]
#[ignore = "needs root, acl, attr, setcap and rsync"]
fn root_restores_owner_setuid_capability_acl_and_attribute_together() {
    let sandbox = archive_a_foreign_program();
    let file = sandbox.status("out/tree/file");
    assert_eq!((file.uid(), file.gid(), file.mode() & 0o7777), (4242, 4343, 0o6555));
    assert!(sandbox.output_of("getcap out/tree/file").contains("cap_net_raw"));
    assert_same_tree(&sandbox, "tree", "out/tree");
}

#[test]
#[ignore = "needs root, acl, attr and setcap"]
fn a_file_that_changes_owner_keeps_its_content_and_loses_setuid() {
    let sandbox = archive_a_foreign_program();
    let run = sandbox.shell_as_user("lzar x a.lza -C user");
    assert!(run.succeeds().stderr().lines().count() <= 1, "{}", run.stderr());
    sandbox.lzar("x a.lza -C root --no-same-owner").succeeds();
    for (name, owner) in [("user/tree/file", NOBODY), ("root/tree/file", 0)] {
        assert_eq!(sandbox.read(name), b"program\n");
        assert_eq!(
            (sandbox.status(name).uid(), sandbox.status(name).mode() & 0o7777),
            (owner, 0o555)
        );
        assert_eq!(
            sandbox.output_of(&format!("getfattr --only-values -n user.note {name}")),
            "hello"
        );
    }
}

#[test]
fn a_fifo_is_stored_unopened_and_a_socket_is_skipped_with_a_notice() {
    let sandbox = Sandbox::new();
    // With no writer, opening the FIFO would never return.
    sandbox.shell("mkdir tree; mkfifo -m 640 tree/fifo; touch -d @7 tree/fifo").succeeds();
    let _socket = UnixListener::bind(sandbox.path("tree/socket")).unwrap();
    sandbox.shell("timeout 60 lzar c a.lza tree").succeeds().says("tree/socket");
    sandbox
        .shell("for flag in -q -q --overwrite; do timeout 60 lzar x a.lza -C out $flag; done")
        .succeeds();
    assert_eq!(sandbox.names_in("out/tree"), ["fifo"]);
    let fifo = sandbox.status("out/tree/fifo");
    assert_eq!((fifo.file_type().is_fifo(), fifo.mode() & 0o7777, fifo.mtime()), (true, 0o640, 7));
}

#[test]
#[ignore = "needs root and strace"]
fn devices_are_stored_and_restored_without_being_opened() {
    let sandbox = Sandbox::new();
    let script = "mkdir tree; mknod tree/node-c c 1 3; mknod tree/node-b b 4000 70000; mkfifo tree/node-p
        strace -f -y -o trace -e trace=/^open bash -ec 'lzar c a.lza tree; lzar x a.lza -C out; lzar diff a.lza -C out'";
    sandbox.shell(script).succeeds();
    let trace = String::from_utf8(sandbox.read("trace")).unwrap();
    let opened: Vec<_> =
        trace.lines().filter(|line| line.contains("node-") && !line.contains("O_PATH")).collect();
    assert!(trace.contains("a.lza") && opened.is_empty(), "{opened:#?}");
    let describe = |tree| sandbox.output_of(&format!("cd {tree}; stat -c '%n %f %t %T %y' *"));
    assert_eq!(describe("out/tree"), describe("tree"));

    sandbox.shell_as_user("lzar x a.lza -C user").exits(1).says("node-c").says("node-b");
    assert_eq!(sandbox.names_in("user/tree"), ["node-p"]);
}
