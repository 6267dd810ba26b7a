//! Inode numbers, change times and sizes that do not mean what they do on ext4.

use std::time::Duration;

use super::quirky::Quirks;
use crate::common::{Random, Sandbox};

fn one_inode_number() -> Quirks {
    Quirks { one_inode_number: true, no_change_time: true, ..Quirks::default() }
}

#[test]
#[ignore = "needs root, to mount"]
fn files_under_one_inode_number_are_linked_only_if_they_are_alike_in_all() {
    let sandbox = Sandbox::new();
    let script = "mkdir -p back/tree; cd back
        echo one > tree/a; ln tree/a tree/a2; echo two > tree/b; ln tree/b b2
        echo longer > tree/c; ln tree/c tree/c2; touch -d @1000 tree/*";
    sandbox.shell(script).succeeds();
    let _mount = sandbox.mount_quirky("back", "mount", one_inode_number());
    for (snapshot, flags) in [("first", ""), ("second", ""), ("third", "--rescan")] {
        let script = format!("lzar a a.lza -C mount tree {flags}; lzar x a.lza -C {snapshot}");
        sandbox.shell(&script).succeeds();
        assert_eq!(sandbox.tree(format!("{snapshot}/tree")), sandbox.tree("back/tree"));
        for name in ["a", "c"].map(|name| format!("{snapshot}/tree/{name}")) {
            assert!(sandbox.is_one_inode(&[&name, &format!("{name}2")]), "{name}");
        }
    }
}

#[test]
#[ignore = "needs root, to mount"]
fn inputs_that_share_a_name_and_an_inode_number_still_clash() {
    let sandbox = Sandbox::new();
    sandbox.write("back/file", "outer");
    sandbox.write("back/inner/file", "inner");
    let _mount = sandbox.mount_quirky("back", "mount", one_inode_number());
    sandbox.lzar("c a.lza -C mount/inner file ../file").exits(1).says("../file: skipped");
    sandbox.lzar("c b.lza -C mount/inner file ../inner/../inner/file ./file").succeeds();
}

#[test]
#[ignore = "needs root, to mount"]
fn without_change_times_a_new_mode_is_noticed_and_unchanged_files_are_not_read() {
    let sandbox = Sandbox::new();
    sandbox.write("back/large", Random::new(1).bytes(4 << 20));
    sandbox.shell("echo first > back/file; touch -d @1000 back/*").succeeds();
    let _mount =
        sandbox.mount_quirky("back", "mount", Quirks { no_change_time: true, ..Quirks::default() });
    let script = "lzar c -0 a.lza mount; echo other > back/file; chmod 600 back/file; touch -d @1000 back/file";
    sandbox.shell(script).succeeds();
    assert!(sandbox.bytes_read_by("lzar a a.lza mount") < 4 << 20);
    assert_eq!(sandbox.output_of("lzar cat a.lza mount/file"), "other");
}

#[test]
#[ignore = "needs root and mksquashfs"]
fn files_of_an_image_with_a_fixed_date_are_always_read() {
    let sandbox = Sandbox::new();
    for version in ["one", "two"] {
        sandbox.write("source/file", version);
        let script = format!(
            "touch -d @1000 source/file; mksquashfs source {version}.image -processors 1 -mem 64M"
        );
        sandbox.shell(&script).succeeds();
        let _mount = sandbox.mount(&format!("-o loop,ro {version}.image"), "mount");
        assert_eq!(sandbox.output_of("lzar a a.lza mount; lzar cat a.lza mount/file"), version);
    }
}

#[test]
fn files_of_proc_and_sys_are_stored_and_compared_by_their_content() {
    let sandbox = Sandbox::new();
    for path in ["/proc/version", "/proc/sys/kernel/pid_max", "/sys/devices/system/cpu/possible"] {
        let script = format!(
            "lzar a a.lza {path} --strict; lzar a a.lza {path} --strict; lzar cat a.lza {path}"
        );
        assert_eq!(sandbox.shell(&script).succeeds().output.stdout, std::fs::read(path).unwrap());
    }
    let differences = sandbox.lzar("diff a.lza -C /");
    assert!(!differences.stdout().contains("content") && differences.stderr().is_empty());

    sandbox.shell("touch version; lzar c empty.lza version").succeeds();
    assert!(sandbox.lzar("diff empty.lza -C /proc").exits(1).stdout().contains("content"));
}

#[test]
fn an_endless_file_is_cut_off_and_costs_its_neighbours_nothing() {
    let sandbox = Sandbox::new();
    let run = sandbox.lzar("c -0 a.lza -C /proc self/pagemap version");
    run.exits(1).says("self/pagemap: goes on past its size");
    assert_eq!(sandbox.output_of("lzar cat a.lza self/pagemap | wc -c"), (64 << 20).to_string());
    sandbox.shell("lzar t a.lza; lzar cat a.lza version | cmp - /proc/version").succeeds();
}

#[test]
fn a_file_dated_in_the_future_is_not_read_again() {
    let sandbox = Sandbox::new();
    sandbox.write("tree/file", Random::new(1).bytes(4 << 20));
    sandbox.shell("touch -d '+1 day' tree/file").succeeds();
    // A file gets no stamp within a tick of its last change.
    std::thread::sleep(Duration::from_millis(50));
    sandbox.lzar("c -0 a.lza tree").succeeds();
    assert!(sandbox.bytes_read_by("lzar a a.lza tree") < 4 << 20);
}
