//! A writer that fails or is interrupted leaves no half archive, and an existing one as it was.

use std::os::unix::process::ExitStatusExt;

use rustix::process::{Pid, Signal, kill_process};

use super::system::WRITING_CALLS;
use crate::common::{Random, Sandbox};

/// Each of these writes megabytes into `store`, which holds `a.lza`.
const WRITERS: [&str; 8] = [
    "c store/new.lza new",
    "c --force store/a.lza new",
    "a store/a.lza new",
    "a --recovery 5 store/a.lza new",
    "prune store/a.lza --keep-last 1",
    "repair store/a.lza -o store/new.lza",
    "import --force store/a.lza old.tar",
    "export store/a.lza store/new.tar",
];

/// The archive in `store` is a copy of `good.lza`.
fn fill(sandbox: &Sandbox) {
    let mut random = Random::new(1);
    sandbox.write("old", random.bytes(1200 << 10));
    sandbox.write("new", random.bytes(1200 << 10));
    let script = "echo gone > gone; lzar c good.lza old gone; lzar delete good.lza gone
        lzar export good.lza old.tar; mkdir -p store; cp good.lza store/a.lza";
    sandbox.shell(script).succeeds();
}

fn is_as_it_was(sandbox: &Sandbox) -> bool {
    sandbox.names_in("store") == ["a.lza"]
        && sandbox.read("store/a.lza") == sandbox.read("good.lza")
}

/// The first `--recovery` starts by giving parity to what is there. That stays, even if the new snapshot then fails.
fn holds_what_it_did(sandbox: &Sandbox, writer: &str) -> bool {
    let script = r#"test "$(ls -A store)" = a.lza; lzar t store/a.lza; lzar export store/a.lza - | cmp - old.tar
        lzar cat store/a.lza gone --snapshot 1 | cmp - gone; cp good.lza store/a.lza"#;
    is_as_it_was(sandbox)
        || (writer.contains("--recovery") && sandbox.shell(script).output.status.success())
}

#[test]
fn a_write_past_the_file_size_limit_changes_nothing() {
    let sandbox = Sandbox::new();
    fill(&sandbox);
    let within_the_addition = sandbox.size("good.lza") / 1024 + 700;
    for writer in WRITERS {
        for limit in [0, if writer.starts_with("a ") { within_the_addition } else { 700 }] {
            sandbox
                .shell(&format!("ulimit -f {limit}; lzar {writer}"))
                .exits(2)
                .says("File too large");
            assert!(holds_what_it_did(&sandbox, writer), "{writer} within {limit} KiB");
        }
    }
}

#[test]
fn a_full_device_as_standard_output_is_a_failure() {
    let sandbox = Sandbox::new();
    sandbox.shell("echo content > file; lzar c a.lza file").succeeds();
    for command in ["c - file", "cat a.lza file", "l a.lza", "export a.lza -"] {
        sandbox.shell(&format!("lzar {command} > /dev/full")).exits(2).says("No space left");
    }
}

#[test]
#[ignore = "needs root to mount"]
fn a_full_disk_changes_nothing() {
    let sandbox = Sandbox::new();
    let _mount = sandbox.mount("-t tmpfs -o size=2m none", "store");
    fill(&sandbox);
    for writer in WRITERS.into_iter().filter(|writer| !writer.starts_with("prune")) {
        sandbox.lzar(writer).exits(2).says("No space left");
        assert!(is_as_it_was(&sandbox), "{writer}");
    }
    // `prune` only appends a record of what it drops.
    sandbox.lzar("prune store/a.lza --keep-last 1").exits(1).says("there is no room");
    assert_eq!(sandbox.names_in("store"), ["a.lza"]);
    assert!(sandbox.read("store/a.lza").starts_with(&sandbox.read("good.lza")));
    sandbox.shell("lzar t store/a.lza; lzar cat store/a.lza old | cmp - old").succeeds();
    sandbox.lzar("l store/a.lza --snapshot 1").exits(2);
}

#[test]
#[ignore = "needs strace"]
fn a_failure_of_each_write_sync_and_rename_in_turn_changes_nothing() {
    let sandbox = Sandbox::new();
    fill(&sandbox);
    for writer in WRITERS {
        let mut failures = 0;
        for call in WRITING_CALLS {
            for nth in 1.. {
                sandbox.shell("rm store/*; cp good.lza store/a.lza").succeeds();
                let Some(run) =
                    sandbox.lzar_with_fault(&format!("-q {writer}"), call, "error=EIO", nth)
                else {
                    break;
                };
                run.exits(2).says("Input/output error");
                // The folder is synced after the rename, when the new file is whole and in place.
                if run.stderr().contains("sync its folder") {
                    sandbox
                        .shell("lzar t store/*.lza; test -z \"$(find store -name '.*')\"")
                        .succeeds();
                } else {
                    assert!(holds_what_it_did(&sandbox, writer), "{writer}, at {call} {nth}");
                }
                failures += 1;
            }
        }
        assert!(failures >= 4, "{writer}");
    }
}

#[test]
#[ignore = "takes long"]
fn ctrl_c_and_sigterm_leave_no_temporary_file_and_no_tail() {
    let sandbox = Sandbox::new();
    fill(&sandbox);
    for writer in ["c store/new.lza", "c --force store/a.lza", "a store/a.lza"] {
        // Ctrl-C also ends the program that feeds the pipe, while SIGTERM leaves it waiting.
        for (signal, closes_input) in [(Signal::INT, true), (Signal::TERM, false)] {
            let mut child = sandbox.start_stalled(writer);
            assert!(!is_as_it_was(&sandbox), "{writer} has written nothing yet");
            kill_process(Pid::from_child(&child), signal).unwrap();
            let _open_input = child.stdin.take().filter(|_| !closes_input);
            assert_eq!(child.wait().unwrap().signal(), Some(signal.as_raw()), "{writer}");
            assert!(is_as_it_was(&sandbox), "{writer} after {signal:?}");
        }
    }
}

#[test]
#[ignore = "needs strace"]
fn sigterm_at_any_write_leaves_only_whole_files() {
    let sandbox = Sandbox::new();
    fill(&sandbox);
    for writer in WRITERS.into_iter().chain(["x good.lza -C store"]) {
        let mut interruptions = 0;
        for call in ["write", "pwrite64"] {
            for nth in 1.. {
                sandbox.shell("rm store/*; cp good.lza store/a.lza").succeeds();
                if sandbox
                    .lzar_with_fault(&format!("-q {writer}"), call, "signal=TERM", nth)
                    .is_none()
                {
                    break;
                }
                for name in sandbox.names_in("store") {
                    match name.as_str() {
                        "a.lza" | "new.lza" => sandbox.lzar(&format!("t store/{name}")),
                        "new.tar" => sandbox.shell("cmp old.tar store/new.tar"),
                        "old" => sandbox.shell("cmp old store/old"),
                        _ => panic!("{writer} leaves {name} at {call} {nth}"),
                    }
                    .succeeds();
                }
                interruptions += 1;
            }
        }
        assert!(interruptions > 0, "{writer}");
    }
}
