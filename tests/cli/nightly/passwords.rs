//! `passwd` and `--password-command`.

use super::{BLOCK, add_unfinished, damage_frame, history, refuses};
use crate::common::frames::{KEY_FRAME, forged, of_kind};
use crate::common::{Random, Sandbox};

#[test]
fn a_new_password_brings_a_new_key_and_keeps_all_else() {
    let sandbox = Sandbox::new();
    sandbox.write("d/large", Random::new(1).bytes(4 << 20));
    sandbox.write("d/text", Random::new(2).text(50_000));
    sandbox
        .shell(
            "
        echo old > old; echo new > new
        lzar c a.lza d --encrypt --recovery 5 --password-file old 
        chmod 640 a.lza; cp a.lza before.lza
        lzar passwd a.lza --password-file old --new-password-file new
        lzar t a.lza --password-file new; lzar diff a.lza --password-file new
        test $(stat -c %a a.lza) = 640
    ",
        )
        .succeeds();
    sandbox.lzar("l a.lza --password-file old").exits(2).says("wrong password");
    let [before, after] = [("before.lza", "old"), ("a.lza", "new")].map(|(archive, password)| {
        sandbox.lzar(&format!("info {archive} --json --password-file {password}")).json().remove(0)
    });
    assert_eq!(before["recovery"], after["recovery"]);
    let [before, after] = [before, after].map(|info| info["codecs"].as_array().unwrap().clone());
    assert_eq!(before.len(), after.len());
    for (old, new) in before.iter().zip(&after) {
        assert!(["name", "blocks", "size"].iter().all(|field| old[field] == new[field]));
        // A block's random id may take a few bytes more or less.
        assert!(old["stored"].as_u64().unwrap().abs_diff(new["stored"].as_u64().unwrap()) < 16);
    }

    // The new key cuts chunks elsewhere, and a copy must still be found.
    let size = sandbox.size("a.lza");
    sandbox.shell("cp d/large d/copy; lzar a a.lza d --no-delta --password-file new").succeeds();
    assert!(sandbox.size("a.lza") - size < 1 << 20);

    // Under the old key frame, which the old password opens, nothing can be read.
    let (old, new) = (sandbox.read("before.lza"), sandbox.read("a.lza"));
    let old_key = &old[of_kind(&old, KEY_FRAME)[0].payload()];
    let spliced = of_kind(&new, KEY_FRAME)
        .into_iter()
        .fold(new, |bytes, frame| forged(&bytes, frame, old_key));
    sandbox.write("spliced.lza", spliced);
    assert_eq!(sandbox.lzar("l spliced.lza --password-file old").exits(3).stdout(), "");
}

#[test]
fn a_plain_archive_becomes_encrypted_with_its_unfinished_snapshots() {
    for later_backup in ["", "echo 3 > d/n; lzar a a.lza d;"] {
        let sandbox = history(&["-0"]);
        sandbox.write("d/n", "only in the second");
        add_unfinished(&sandbox, "d -0");
        sandbox
            .shell(&format!("{later_backup} echo new | lzar passwd a.lza --new-password-file -"))
            .succeeds();
        assert!(memchr::memmem::find(&sandbox.read("a.lza"), b"only in").is_none());
        let read = sandbox.shell("lzar cat a.lza d/n --snapshot 2 --password-command 'echo new'");
        assert_eq!(read.exits(3).stdout(), "only in the second");
    }
}

#[test]
fn a_change_of_password_that_cannot_be_finished_changes_nothing() {
    let sandbox = history(&["--encrypt --password-command 'echo old'"]);
    let passwd = |old: &str, new: &str| {
        format!("LZAR_PASSWORD={old} lzar passwd a.lza --new-password-file <(printf '{new}')")
    };
    refuses(&sandbox, &passwd("wrong", "new"), 2, "wrong password");
    refuses(&sandbox, &passwd("old", ""), 2, "it is empty");
    refuses(&sandbox, "LZAR_PASSWORD=old setsid -w lzar passwd a.lza", 2, "--new-password-file");
    damage_frame(&sandbox, BLOCK, 0);
    refuses(&sandbox, &passwd("old", "new"), 3, "the block at");
    assert_eq!(sandbox.shell("ls -A").lines(), ["a.lza", "d"]);
}

#[test]
fn a_password_command_must_succeed_with_one_line_and_leaves_standard_input_alone() {
    let sandbox = history(&[""]);
    for (command, message) in [
        ("echo secret; exit 3", "has failed (exit status: 3)"),
        ("true", "it is empty"),
        ("seq 2", "several lines"),
    ] {
        let run =
            sandbox.shell(&format!("lzar c b.lza d --encrypt --password-command '{command}'"));
        assert!(
            !run.exits(2).says(message).stderr().contains("secret")
                && !sandbox.path("b.lza").exists()
        );
    }
    refuses(&sandbox, "lzar a a.lza d --password-command 'echo x' --strict", 2, "not encrypted");
    let script = "echo data | lzar c b.lza --stdin-name s --encrypt --password-command 'cat; echo pw'; LZAR_PASSWORD=pw lzar cat b.lza s";
    assert_eq!(sandbox.shell(script).succeeds().stdout(), "data\n");
}
