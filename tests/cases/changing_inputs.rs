//! Inputs that change or cannot be read give a valid archive of the rest, and are named.

use std::io::Read;

use crate::common::{Random, Sandbox};

/// Runs `change` while `create` is part of the way through `tree/big`, held there by a full pipe.
/// Returns the sandbox with the result extracted, and the messages.
fn create_during(change: &str) -> (Sandbox, String) {
    let sandbox = Sandbox::new();
    sandbox.write("tree/big", Random::new(1).bytes(40 << 20));
    for name in ["tree/later", "tree/lower/file", "tree/steady"] {
        sandbox.write(name, name);
    }
    let mut child = sandbox.start("c -0 -j1 - tree");
    let mut start = [0; 4096];
    child.stdout.as_mut().unwrap().read_exact(&mut start).unwrap();
    sandbox.shell(change).succeeds();
    let output = child.wait_with_output().unwrap();
    let messages = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.code(), Some(1), "{change}: {messages}");
    sandbox.write("a.lza", [&start[..], &output.stdout].concat());
    sandbox.shell("lzar t a.lza; lzar x a.lza -C out; cmp tree/steady out/tree/steady").succeeds();
    (sandbox, messages)
}

#[test]
fn a_file_that_grows_shrinks_or_is_rewritten_while_read_is_named() {
    for change in [
        "echo more >> tree/big",
        "truncate -s 1000 tree/big",
        "echo new | dd of=tree/big conv=notrunc",
    ] {
        let (_, messages) = create_during(change);
        assert!(
            messages.contains("tree/big: changed") && messages.lines().count() == 1,
            "{change}: {messages}"
        );
    }
}

#[test]
fn files_that_vanish_before_their_turn_are_named() {
    let (sandbox, messages) = create_during("rm -r tree/later tree/lower");
    assert!(
        messages.contains("tree/later: ") && messages.contains("tree/lower/file: "),
        "{messages}"
    );
    assert_eq!(sandbox.names_in("out/tree"), ["big", "lower", "steady"]);
}

#[test]
fn a_fifo_or_symlink_that_takes_the_place_of_an_input_is_not_read() {
    let change = "mkdir elsewhere; echo secret > elsewhere/file
        rm -r tree/later tree/lower; mkfifo tree/later; ln -s ../elsewhere tree/lower";
    let (sandbox, messages) = create_during(change);
    assert!(
        messages.contains("tree/later: ") && messages.contains("tree/lower/file: "),
        "{messages}"
    );
    assert!(sandbox.names_in("out/tree/lower").is_empty());
}

const TREE: &str = "mkdir -p tree/closed tree/unsearchable
    for name in closed/file unsearchable/file private open; do echo $name > tree/$name; done";
const CLOSE: &str = "chmod 0 tree/closed tree/private; chmod 444 tree/unsearchable";

#[test]
fn unreadable_files_and_folders_are_named_and_the_rest_is_stored() {
    let sandbox = Sandbox::new();
    let run = sandbox.shell_as_user(&format!("{TREE}; {CLOSE}; lzar c a.lza tree"));
    run.exits(1)
        .says("tree/closed")
        .says("tree/private")
        .says("tree/unsearchable")
        .says("Permission denied");
    assert_eq!(sandbox.output_of("lzar t -q a.lza; lzar cat a.lza tree"), "open");
}

#[test]
fn mirroring_deletions_keeps_what_has_only_become_unreadable() {
    let sandbox = Sandbox::new();
    sandbox
        .shell_as_user(&format!("{TREE}; lzar c a.lza tree; {CLOSE}; lzar a --sync a.lza tree"))
        .exits(1);
    let kept = sandbox.lzar("cat a.lza tree --snapshot 2").succeeds().lines();
    assert_eq!(kept, ["closed/file", "open", "private", "unsearchable/file"]);
}
