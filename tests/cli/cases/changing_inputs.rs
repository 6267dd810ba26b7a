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
    sandbox
        .shell("lzar t a.lza; lzar x a.lza -C out || [ $? = 1 ]; cmp tree/steady out/tree/steady")
        .succeeds();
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
    assert_eq!(sandbox.output_of("lzar l a.lza --omitted"), "");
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
    assert_eq!(sandbox.shell("lzar t -q a.lza; lzar cat a.lza tree").exits(1).lines(), ["open"]);
}

#[test]
fn mirroring_deletions_keeps_what_has_only_become_unreadable() {
    let sandbox = Sandbox::new();
    sandbox
        .shell_as_user(&format!("{TREE}; lzar c a.lza tree; {CLOSE}; lzar a --sync a.lza tree"))
        .exits(1);
    sandbox.lzar("prune a.lza --keep-last 1").succeeds();
    let run = sandbox.lzar("cat a.lza tree");
    assert_eq!(run.exits(1).says("last stored in --snapshot 1").lines(), ["open"]);
    let kept = sandbox.lzar("cat a.lza tree --snapshot 1").succeeds().lines();
    assert_eq!(kept, ["closed/file", "open", "private", "unsearchable/file"]);
}

#[test]
fn an_unreadable_night_does_not_cost_the_files_that_only_the_archive_has() {
    let script = format!(
        "{TREE}; lzar c a.lza tree; rm tree/closed/file; {CLOSE}; lzar a a.lza tree || test $? = 1
        chmod -R u+rwx tree; lzar a a.lza tree; lzar prune a.lza --keep-last 1; lzar cat a.lza tree/closed/file"
    );
    assert_eq!(Sandbox::new().shell_as_user(&script).succeeds().lines(), ["closed/file"]);
}

#[test]
fn an_unreadable_night_neither_costs_a_folder_of_another_run_nor_undoes_a_deletion() {
    let script = r#"mkdir -p d/big; touch d/big/file d/secret d/other; nightly='lzar a a.lza d --exclude big'
        $nightly; lzar a a.lza d/big; $nightly; chmod 0 d; $nightly || test $? = 1; chmod 755 d
        lzar a a.lza d/secret; rm d/secret; lzar delete a.lza d/secret; $nightly
        lzar prune a.lza --keep-last 1; lzar l a.lza; lzar l a.lza d/big/file --snapshot 3 || test $? = 1"#;
    assert_eq!(
        Sandbox::new().shell_as_user(script).succeeds().lines(),
        ["d", "d/other", "d/big/file"]
    );
}

#[test]
fn a_followed_link_whose_target_is_gone_or_closed_keeps_what_was_stored() {
    for (change, cause) in
        [("mv disk unplugged", "No such file"), ("chmod 0 disk", "Permission denied")]
    {
        let sandbox = Sandbox::new();
        let script = format!(
            "mkdir -p tree disk/photos; echo photo > disk/photos/one; echo note > disk/note
            ln -s ../disk/photos ../disk/note tree; lzar c a.lza tree --dereference
            {change}; ln -s nowhere tree/new; lzar a a.lza tree --dereference --sync"
        );
        sandbox
            .shell_as_user(&script)
            .exits(1)
            .says(&format!("tree/photos: cannot follow the symlink: {cause}"))
            .says("tree/new: cannot follow the symlink: No such file or directory; it is stored as a link");
        let script =
            "lzar prune a.lza --keep-last 1; lzar cat a.lza tree/note tree/photos/one --snapshot 1";
        assert_eq!(sandbox.output_of(script), "note\nphoto");
        assert_eq!(sandbox.output_of("lzar l a.lza tree/new"), "tree/new");
    }
}

#[test]
fn a_folder_that_has_become_closed_keeps_its_stored_attributes() {
    let sandbox = Sandbox::new();
    sandbox.shell_as_user("mkdir -p tree/folder").succeeds();
    let flags = rustix::fs::XattrFlags::empty();
    rustix::fs::setxattr(sandbox.path("tree/folder"), "user.note", b"remembered", flags).unwrap();
    sandbox.shell_as_user("lzar c a.lza tree; chmod 0 tree/folder; lzar a a.lza tree").exits(1);
    let differences = sandbox.lzar("diff a.lza --against 1");
    assert_eq!(differences.exits(1).lines(), ["M tree/folder (mode)"]);
}

#[test]
#[ignore = "needs strace"]
fn no_failed_listing_seek_or_attribute_read_passes_for_a_change() {
    let sandbox = Sandbox::new();
    sandbox.shell("mkdir -p tree/lower; echo one > tree/lower/file; truncate -s 1M tree/sparse; echo end >> tree/sparse").succeeds();
    for name in ["tree/lower", "tree/lower/file"] {
        let flags = rustix::fs::XattrFlags::empty();
        rustix::fs::setxattr(sandbox.path(name), "user.note", b"kept", flags).unwrap();
    }
    sandbox.lzar("c first.lza tree").succeeds();
    for call in ["getdents64", "flistxattr", "fgetxattr", "lseek"] {
        for nth in 1.. {
            sandbox.shell("cp first.lza a.lza").succeeds();
            if sandbox
                .lzar_with_fault("a a.lza tree --sync --rescan", call, "error=EIO", nth)
                .is_none()
            {
                assert!(nth > 1, "{call} is not used");
                break;
            }
            // A folder that could not be listed is left to the snapshot before, which then stays.
            let is_whole = sandbox.output_of("lzar l a.lza --omitted").is_empty();
            let choice = if is_whole { "" } else { "--snapshot 1" };
            sandbox
                .shell(&format!("lzar prune a.lza --keep-last 1; lzar diff a.lza {choice}"))
                .succeeds();
        }
    }
}
