//! `log`, labels and dates.

use serde_json::json;

use super::{CATALOG, COMMIT, damage_frame, history, refuses, snapshots};
use crate::common::Sandbox;

#[test]
fn the_log_has_each_version_of_a_path_and_nothing_else() {
    let sandbox = Sandbox::new();
    sandbox
        .shell(
            "
        mkdir d; a() { touch -d @0 d d/*; lzar a a.lza d --sync --rescan --time 2025-01-0$1; }
        echo one > d/f; echo x > d/other; a 1
        echo y > d/other; a 2
        echo three > d/f; a 3
        chmod 600 d/f; a 4
        rm d/f; a 5
        mkdir d/f; a 6
        lzar prune a.lza --keep-last 9
    ",
        )
        .succeeds();
    assert_eq!(
        sandbox.lzar("log a.lza d/f").succeeds().lines(),
        [
            "Snapshot  Date                        Bytes  Change",
            "       1  2025-01-01 00:00:00             4  + d/f",
            "       3  2025-01-03 00:00:00             6  M d/f (content)",
            "       4  2025-01-04 00:00:00             6  M d/f (mode)",
            "       5  2025-01-05 00:00:00                - d/f",
            "       6  2025-01-06 00:00:00             0  + d/f",
        ]
    );
    assert_eq!(
        sandbox.lzar("log a.lza d --exclude f --json").json()[2],
        json!({"path": "d/other", "snapshot": 2, "change": "modified", "fields": ["content"], "size": 2, "time": 1_735_776_000, "series": null})
    );
    sandbox.lzar("log a.lza d/f d/g").exits(2).says("d/g: not in the archive");
    sandbox.shell("lzar log a.lza ''").exits(2);
    damage_frame(&sandbox, CATALOG, 2);
    assert!(sandbox.lzar("log a.lza d/f").exits(3).stdout().contains("+ d/f"));
}

#[test]
fn a_path_of_the_log_is_a_glob_only_if_no_snapshot_has_that_name() {
    let sandbox = history(&[""]);
    let paths = || {
        Vec::from_iter(
            sandbox.lzar("log a.lza d/[n] --json").json().iter().map(|row| row["path"].clone()),
        )
    };
    assert_eq!(paths(), ["d/n"]);
    sandbox.shell("touch 'd/[n]'; lzar a a.lza d; rm 'd/[n]'; lzar a a.lza d --sync").succeeds();
    assert_eq!(paths(), ["d/[n]", "d/[n]"]);
}

#[test]
fn every_reader_finds_a_snapshot_by_its_label_or_its_date() {
    let sandbox = history(&[
        "--label old --time '2025-01-01 22:15:00'",
        "--label new --time 2025-01-03",
        "--label old --time 2025-01-02T12:00:00+02:00",
        "--time 2025-02-01",
    ]);
    for (flags, number) in [
        ("--snapshot old", "3"),
        ("--snapshot new", "2"),
        ("--at 2025-01-01", "1"),
        ("--at 2025-01-02T09:59:59Z", "1"),
        ("--at 2025-01-02T10:00:00Z", "3"),
        ("--at 2025-01-31", "2"),
        ("--snapshot old --at 2025-01-01", "1"),
    ] {
        assert_eq!(
            sandbox.lzar(&format!("cat a.lza d/n {flags}")).succeeds().stdout(),
            number,
            "{flags}"
        );
    }
    for command in ["x a.lza -C out", "t a.lza", "export a.lza out.tar"] {
        assert_eq!(
            sandbox.lzar(&format!("{command} --snapshot new --json")).json()[0]["snapshot"],
            2
        );
    }
    assert_eq!(
        sandbox.lzar("info a.lza --at 2025-01-01 --json").json()[0]["snapshots"][0]["label"],
        "old"
    );
    assert!(sandbox.lzar("info a.lza").stdout().contains("B  new\n"));
    sandbox.lzar("diff a.lza --snapshot 3 --against old").succeeds();
    sandbox.lzar("l a.lza --snapshot newer").exits(2).says("no snapshot with the label \"newer\"");
    sandbox.lzar("l a.lza --at 2024-12-31").exits(2).says("at or before that time");
    sandbox.lzar("l a.lza --at 2025-01-01 --snapshot 2").exits(2);
    sandbox.lzar("l a.lza --at 01/02/2025").exits(2).says("two ways");
    damage_frame(&sandbox, COMMIT, 2);
    assert_eq!(sandbox.lzar("cat a.lza d/n --snapshot old").exits(3).stdout(), "1");
    sandbox.lzar("t a.lza").exits(3).says("the commit at");
    sandbox.lzar("x a.lza --snapshot 3 -C three").exits(3);
    assert_eq!(sandbox.read("three/d/n"), b"3");
}

#[test]
fn labels_are_sealed_and_survive_every_rewrite() {
    let sandbox = Sandbox::new();
    sandbox.shell("
        export LZAR_PASSWORD=one; echo two > new; mkdir d; touch d/x d/y
        tar -cf - d | lzar import a.lza - --encrypt --label 'before the move' --time 1999-12-31
        lzar a a.lza d; lzar a a.lza d --label déjà
        lzar prune a.lza --drop 2; lzar delete a.lza d/x --all-snapshots; lzar passwd a.lza --new-password-file new
    ").succeeds();
    assert!(memchr::memmem::find(&sandbox.read("a.lza"), b"the move").is_none());
    let info = sandbox.lzar("info a.lza --password-file new --json").json().remove(0);
    assert_eq!([0, 1].map(|index| &info["snapshots"][index]["label"]), ["before the move", "déjà"]);
    assert_eq!(info["snapshots"][0]["time"], 946_598_400);
}

#[test]
fn a_label_that_could_not_be_asked_for_is_refused() {
    let sandbox = history(&["--label 2025-01-01"]);
    refuses(&sandbox, "lzar a a.lza d --label 7", 2, "snapshot's number");
    refuses(&sandbox, "lzar a a.lza d --label ''", 2, "from 1 to 255 bytes");
    refuses(
        &sandbox,
        &format!("lzar a a.lza d --label {}", "x".repeat(256)),
        2,
        "from 1 to 255 bytes",
    );
    refuses(&sandbox, "lzar a a.lza d --time 2025-13-01", 2, "no such date");
    assert_eq!(snapshots(&sandbox, "label"), r#"["2025-01-01"]"#);
}
