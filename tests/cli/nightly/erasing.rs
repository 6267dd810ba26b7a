//! `delete --all-snapshots`.

use super::{BLOCK, CATALOG, add_unfinished, damage_frame, history, refuses, snapshots};
use crate::common::{Random, Sandbox};

#[test]
fn neither_name_nor_content_stays_in_any_snapshot_finished_or_not() {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(1));
    let secrets = [(); 3].map(|()| random.bytes(5000));
    for (secret, number) in secrets.iter().zip(1..) {
        sandbox.write("d/private/key", secret);
        sandbox.write("d/n", format!("{number}"));
        match number {
            2 => add_unfinished(&sandbox, "d -0"),
            _ => drop(sandbox.lzar("a a.lza d -0").succeeds()),
        }
    }
    sandbox.shell("rm -r d/private; lzar a a.lza d --sync -0").succeeds();
    let holds = |bytes: &[u8]| memchr::memmem::find(&sandbox.read("a.lza"), bytes).is_some();
    assert!(holds(b"private") && secrets.iter().all(|secret| holds(secret)));
    assert_eq!(
        sandbox.lzar("delete a.lza d/private --all-snapshots --json").succeeds().json()[0]["entries"],
        2
    );
    assert!(!holds(b"private") && !secrets.iter().any(|secret| holds(&secret[100..132])));
    assert_eq!(snapshots(&sandbox, "number"), "[1,3,4]");
    for number in 1..=3 {
        assert_eq!(
            sandbox.lzar(&format!("cat a.lza d --snapshot {number}")).stdout(),
            number.to_string()
        );
    }
    sandbox.shell("lzar t a.lza; lzar a a.lza d --sync; lzar diff a.lza").succeeds();
}

#[test]
fn a_copy_keeps_its_content_and_is_named() {
    let sandbox = history(&[""]);
    sandbox
        .shell("cp d/n d/copy; lzar a a.lza d; lzar delete a.lza d/n --all-snapshots")
        .exits(1)
        .says("d/copy: stays");
    assert_eq!(sandbox.lzar("cat a.lza d").stdout(), "1");
}

#[test]
fn a_slip_or_damage_elsewhere_erases_nothing() {
    let sandbox = history(&[""]);
    sandbox.shell("echo x > d/x; lzar a a.lza d").succeeds();
    for (paths, message) in [
        ("d/n d/m", "d/m: not in the archive"),
        ("d/", "empty every snapshot"),
        ("''", "a value is required"),
    ] {
        refuses(&sandbox, &format!("lzar delete a.lza {paths} --all-snapshots"), 2, message);
    }
    damage_frame(&sandbox, BLOCK, 1);
    refuses(&sandbox, "lzar delete a.lza d/n --all-snapshots", 3, "the block at");
    sandbox.shell("lzar delete a.lza d/x --all-snapshots; lzar t a.lza").succeeds();
    damage_frame(&sandbox, CATALOG, 0);
    refuses(&sandbox, "lzar delete a.lza d/n --all-snapshots", 3, "nothing is deleted");
}

#[test]
fn the_log_shows_and_verbose_names_exactly_what_is_erased() {
    let sandbox = history(&[""]);
    sandbox.write("d/hidden", "x");
    add_unfinished(&sandbox, "d");
    sandbox.shell("rm d/hidden; lzar a a.lza d --sync; ln a.lza link").succeeds();
    let log = sandbox.lzar("log a.lza d/hid* --json").succeeds().json();
    assert!(log.len() == 1 && log[0]["snapshot"] == 2 && log[0]["time"].is_null());
    refuses(&sandbox, "lzar delete a.lza d/hidden --all-snapshots --strict", 2, "hard link");
    assert_eq!(
        sandbox.shell("rm link; lzar delete a.lza 'd/hid*' --all-snapshots -v").succeeds().stderr(),
        "removed d/hidden\n"
    );
}

#[test]
fn a_name_is_erased_in_both_of_its_unicode_forms() {
    let sandbox = history(&[""]);
    sandbox.write("d/Entwu\u{308}rfe/a", "one");
    sandbox.write("d/Entw\u{fc}rfe/a", "two");
    sandbox.shell("lzar a a.lza d; lzar delete a.lza d/Entw\u{fc}rfe --all-snapshots").succeeds();
    assert_eq!(sandbox.lzar("l a.lza").lines(), ["d", "d/n"]);
}
