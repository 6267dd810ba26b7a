//! Commands and special files as inputs, the exclusions that look at files, and dry runs.

use super::{history, refuses};
use crate::common::{Random, Sandbox};

fn names(sandbox: &Sandbox) -> Vec<String> {
    sandbox.lzar("l a.lza").succeeds().lines()
}

#[test]
fn a_command_that_fails_leaves_no_snapshot() {
    let sandbox = history(&["--stdin-name dump --from-command 'seq 3; echo chatter >&2'"]);
    assert_eq!(sandbox.lzar("cat a.lza dump").stdout(), "1\n2\n3\n");
    for (command, message) in [
        (
            "seq 2000000; exit 1",
            "dump: cannot read the input for it: the command has failed (exit status: 1)",
        ),
        ("seq 5; exec >&-; sleep 0.1; kill -9 $$", "SIGKILL"),
        ("(seq 5; exit 4) | cat", "exit status: 4"),
        ("seq 5 | false | cat; seq 5", "exit status: 1"),
        ("seq 5; false; seq 5", "exit status: 1"),
        ("no-such-program", "exit status: 127"),
        (" ", "is empty"),
    ] {
        refuses(
            &sandbox,
            &format!("lzar a a.lza d --stdin-name dump --from-command '{command}'"),
            2,
            message,
        );
    }
    refuses(
        &sandbox,
        "lzar a a.lza --stdin-name dump --from-command true",
        2,
        "no bytes were read",
    );
    refuses(&sandbox, "lzar a a.lza d --from-command true", 2, "--stdin-name");
    sandbox.lzar("c b.lza --stdin-name dump --from-command false").exits(2);
    assert_eq!(sandbox.shell("ls -A").lines(), ["a.lza", "d"]);
}

#[test]
fn a_command_starts_only_if_its_output_can_be_stored_and_never_sees_the_password() {
    let sandbox = history(&[""]);
    sandbox.shell("lzar c a.lza --stdin-name s --from-command 'touch ran'").exits(2);
    sandbox.shell("lzar a a.lza --stdin-name s --from-command 'touch ran' --dry-run").succeeds();
    assert!(!sandbox.path("ran").exists());
    let script = "export LZAR_PASSWORD=pw; lzar c b.lza --encrypt --stdin-name s --from-command 'echo x$LZAR_PASSWORD'; lzar cat b.lza s";
    assert_eq!(sandbox.shell(script).succeeds().stdout(), "x\n");
}

#[test]
fn only_special_files_that_are_named_are_read() {
    let sandbox = Sandbox::new();
    sandbox.write("content", Random::new(1).bytes(3 << 20));
    let add = "cat content > d/named & echo two > pipe & lzar a a.lza d d/named link /dev/null --read-special --sync; wait";
    sandbox
        .shell(&format!(
            "mkdir d; mkfifo d/named d/met pipe; ln -s pipe link; {add}; printf x >> content; {add}"
        ))
        .succeeds();
    let kinds = Vec::from_iter(
        sandbox.lzar("l a.lza --json").json().iter().map(|entry| entry["type"].clone()),
    );
    assert_eq!(kinds, ["directory", "fifo", "file", "character_device", "file"]);
    sandbox
        .shell("lzar cat a.lza d/named | cmp - content; lzar cat a.lza link | grep two")
        .succeeds();
    assert!(sandbox.size("a.lza") < (3 << 20) + 10_000);
    refuses(&sandbox, "lzar a a.lza d/named", 2, "is empty now");
    refuses(
        &sandbox,
        ": > pipe & lzar a a.lza link --read-special --strict",
        2,
        "no bytes were read",
    );
}

#[test]
#[ignore = "needs root, for a loop device"]
fn a_block_device_is_stored_as_its_content_and_one_that_cannot_be_read_keeps_its_version() {
    let sandbox = Sandbox::new();
    sandbox.write("image", Random::new(1).bytes(1 << 20));
    sandbox
        .shell(
            r#"
        device=$(losetup -f --show image); trap "losetup -d $device" EXIT
        ln -s $device disk; lzar c a.lza disk --read-special"#,
        )
        .succeeds();
    sandbox
        .shell("rm disk; mknod disk b 240 77; lzar a a.lza disk --read-special --sync")
        .exits(1)
        .says("disk: cannot read");
    sandbox
        .shell("lzar prune a.lza --keep-last 1; lzar cat a.lza disk --snapshot 1 | cmp - image")
        .succeeds();
}

#[test]
fn marked_folders_keep_only_their_markers() {
    let sandbox = Sandbox::new();
    for name in ["cache/x", "fake/x", "skip/x", "skip/.nobackup", "skip/sub/x", "x"] {
        sandbox.write(format!("d/{name}"), "x");
    }
    sandbox.write("d/cache/CACHEDIR.TAG", "Signature: 8a477f597d28d172789f06886806bc55\n# a cache");
    sandbox.write("d/fake/CACHEDIR.TAG", "Signature: 8a47");
    sandbox.lzar("c a.lza d --exclude-caches --exclude-if-present .nobackup --exclude-if-present x:y --strict").succeeds();
    assert_eq!(
        names(&sandbox),
        [
            "d",
            "d/cache",
            "d/cache/CACHEDIR.TAG",
            "d/fake",
            "d/fake/CACHEDIR.TAG",
            "d/fake/x",
            "d/skip",
            "d/skip/.nobackup",
            "d/x"
        ]
    );
    refuses(&sandbox, "lzar a a.lza d --exclude-if-present x --strict", 2, "excluded whole");
    refuses(&sandbox, "lzar a a.lza d --exclude-if-present skip/x", 2, "without a path");
    refuses(&sandbox, "lzar a a.lza d --exclude-if-present ''", 2, "--exclude-if-present");
}

#[test]
fn a_file_that_outgrows_the_limit_leaves_the_snapshot() {
    let sandbox = Sandbox::new();
    sandbox.write("d/at", [0; 1024]);
    sandbox.write("d/over", [0; 1025]);
    sandbox.lzar("c a.lza d --exclude-larger-than 1K --strict").succeeds();
    assert_eq!(names(&sandbox), ["d", "d/at"]);
    sandbox
        .shell("echo >> d/at; touch d/small; lzar a a.lza d --sync --exclude-larger-than 1K")
        .succeeds();
    assert_eq!(names(&sandbox), ["d", "d/small"]);
    refuses(&sandbox, "lzar a a.lza d/over --exclude-larger-than 1K --strict", 2, "excluded whole");
    refuses(&sandbox, "lzar a a.lza d --exclude-larger-than 1.5G", 2, "whole number");
}

#[test]
fn deleting_the_excluded_touches_nothing_else() {
    let sandbox = Sandbox::new();
    for name in ["d/a.o", "d/gone.o", "d/gone", "d/cache/old", "d/ignored", "d/kept", "e/a.o"] {
        sandbox.write(name, name);
    }
    let flags = "--exclude '*.o' --exclude-if-present mark --gitignore";
    sandbox.shell(&format!(
        "lzar c a.lza d e; rm d/gone* d/cache/old; touch d/cache/mark; echo ignored > d/.gitignore; lzar a a.lza d {flags}"
    )).succeeds();
    assert_eq!(names(&sandbox).len(), 9);
    sandbox.shell(&format!("lzar a a.lza d {flags} --delete-excluded --strict")).succeeds();
    assert_eq!(
        names(&sandbox),
        ["d", "d/.gitignore", "d/cache", "d/cache/mark", "d/gone", "d/kept", "e", "e/a.o"]
    );
    sandbox.lzar("cat a.lza d/a.o --snapshot 1").succeeds();
}

#[test]
fn ignoring_inodes_trusts_size_and_time_but_still_sees_other_metadata() {
    let sandbox = history(&[""]);
    let add = |change: &str, flags: &str| {
        sandbox
            .shell(&format!("{change}; lzar a a.lza d {flags}; lzar cat a.lza d/n"))
            .succeeds()
            .stdout()
    };
    assert_eq!(add("printf 2 > new; touch -r d/n new; mv new d/n", "--ignore-inode"), "1");
    assert_eq!(add(":", ""), "2");
    assert_eq!(add("printf 3 > d/n; touch -d @5 d/n", "--ignore-inode"), "3");
    assert_eq!(add("printf 44 > d/n; touch -d @5 d/n", "--ignore-inode"), "44");
    add("chmod 600 d/n", "--ignore-inode");
    sandbox.lzar("diff a.lza").succeeds();
    refuses(&sandbox, "lzar a a.lza d --ignore-inode --rescan", 2, "cannot be used with");
}

#[test]
fn a_dry_run_lists_what_the_real_one_then_does() {
    let sandbox = history(&[""]);
    sandbox.shell("
        cd d; touch same gone mode; ln -s same link; lzar a ../a.lza -C .. d
        rm gone; chmod 600 mode; touch -r n ../time; printf 2 > n; touch -r ../time n; echo new > new; ln new twin; touch x.o
    ").succeeds();
    let (before, add) = (sandbox.read("a.lza"), "a a.lza d --sync --exclude *.o");
    let planned = sandbox.lzar(&format!("{add} --dry-run")).succeeds().lines();
    assert_eq!(planned, ["M d", "- d/gone", "M d/mode", "M d/n", "+ d/new", "+ d/twin"]);
    let rows = sandbox.lzar(&format!("{add} --dry-run --json")).json();
    assert_eq!(rows[4], serde_json::json!({"path": "d/new", "change": "added", "size": 4}));
    assert!(rows[6]["dry_run"] == true && sandbox.read("a.lza") == before);
    sandbox.lzar(add).succeeds();
    let done = sandbox.lzar("diff a.lza --against 2").lines();
    assert_eq!(Vec::from_iter(done.iter().map(|line| line.split(" (").next().unwrap())), planned);

    assert_eq!(
        sandbox.lzar("c b.lza d/n --dry-run --encrypt --stdin-name s").succeeds().lines(),
        ["+ d/n", "+ s"]
    );
    sandbox.lzar("c a.lza d --dry-run").exits(2).says("already exists");
    sandbox.lzar("a b.lza missing --dry-run").exits(2);
    assert_eq!(sandbox.shell("ls -A").lines(), ["a.lza", "d", "time"]);
}
