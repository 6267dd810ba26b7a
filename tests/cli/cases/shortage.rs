//! Too little memory or temporary space, and trees that could take too many calls.

use crate::common::{Random, Sandbox};

#[test]
fn too_little_memory_is_an_error_that_leaves_everything_as_it_was() {
    let sandbox = Sandbox::new();
    sandbox.write("small/file", "text");
    sandbox.write("large/file", Random::new(1).bytes(1 << 20).repeat(2));
    sandbox.write("large/noise", Random::new(2).bytes(12 << 20));
    sandbox.shell("lzar c a.lza small; lzar c v.lza small --volume-size 1M").succeeds();
    let before = (sandbox.read("a.lza"), sandbox.names_in("v.lza"), sandbox.names_in(""));
    for limit in ["-d 30000", "-v 120000"] {
        for command in ["c new.lza", "c a.lza --force", "a a.lza", "a v.lza"] {
            let run = sandbox.shell(&format!("ulimit {limit}; lzar {command} large -9 -j2 --json"));
            run.exits(2).says(".lza: cannot go on: out of memory; fewer threads");
            assert_eq!(run.json()[0]["status"], "failed");
            let after = (sandbox.read("a.lza"), sandbox.names_in("v.lza"), sandbox.names_in(""));
            assert!(after == before, "{command} with {limit}");
        }
    }
}

#[test]
fn fewer_threads_are_used_where_that_is_enough() {
    let sandbox = Sandbox::new();
    sandbox.write("d/noise", Random::new(1).bytes(48 << 20));
    sandbox.shell("lzar c free.lza d -1 --reproducible").succeeds();
    for limit in ["-d 60000", "-v 110000"] {
        let script =
            "lzar c a.lza d -1 -j16 --reproducible --force; lzar t a.lza -j16; cmp a.lza free.lza";
        sandbox.shell(&format!("ulimit {limit}; {script}")).succeeds();
    }
}

#[test]
fn the_work_is_done_if_the_system_refuses_threads() {
    let sandbox = Sandbox::new();
    sandbox.write("d/noise", Random::new(1).bytes(3 << 20));
    // No system has room for such a stack.
    let script = "export RUST_MIN_STACK=$((1 << 60)) LZAR_PASSWORD=secret
        lzar c a.lza d -j4 --volume-size 1M --recovery 5; lzar x a.lza -j4 -C out; cmp {,out/}d/noise";
    sandbox.shell(script).succeeds();
}

#[test]
fn too_little_memory_to_start_is_an_error() {
    Sandbox::new().shell("ulimit -d 3000; lzar codecs").exits(2).says("out of memory");
}

#[test]
#[ignore = "needs root to mount"]
fn a_full_temporary_folder_is_named() {
    let sandbox = Sandbox::new();
    let _mount = sandbox.mount("-t tmpfs -o size=64k none", "scratch");
    sandbox.write("file", Random::new(1).bytes(1 << 20));
    for archive in ["a.lza --volume-size 1M", "- > /dev/null"] {
        let create = format!("TMPDIR=$PWD/scratch lzar c --recovery 5 {archive} file");
        sandbox.shell(&create).exits(2).says("temporary folder").says("/scratch: No space left");
    }
}

#[test]
#[ignore = "needs strace"]
fn a_deep_tree_is_restored_without_opening_each_ancestor_of_each_entry() {
    let sandbox = Sandbox::new();
    let script = r#"part=$(printf %0200d 0); descend() { for depth in $(seq 150); do $1 $part; cd $part; done; }
        (descend mkdir; echo leaf > file); lzar c a.lza $part
        strace -f -o calls -e trace=openat,openat2 lzar x a.lza -C out
        (cd out; descend :; cat file); wc -l < calls"#;
    let lines = sandbox.shell(script).succeeds().lines();
    assert_eq!(lines[0], "leaf");
    assert!(lines[1].parse::<usize>().unwrap() < 4000, "{lines:?}");
}
