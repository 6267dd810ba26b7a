//! Several passwords and public keys for one archive.

use serde_json::json;

use super::nights::{LAYOUTS, Nights};
use crate::common::frames::{self, KEY_FRAME};
use crate::common::{IDENTITY, RECIPIENT};

/// It has the password files `ada`, `bob` and `new`, and the identity file `id`, whose public key is `$R`.
pub struct Team(pub Nights);

impl Team {
    pub fn new(flags: &str) -> Self {
        let nights = Nights::local(flags);
        ["ada", "bob", "new"].iter().for_each(|name| nights.place.sandbox.write(name, name));
        nights.place.sandbox.write("id", format!("# public key: {RECIPIENT}\n{IDENTITY}\n"));
        Self(nights)
    }

    pub fn run(&self, script: &str) -> crate::common::Run {
        self.0.run(&format!("R={RECIPIENT}; {script}"))
    }

    pub fn as_ada(&self, script: &str) -> crate::common::Run {
        self.run(&format!("export LZAR_PASSWORD=ada; {script}"))
    }

    #[track_caller]
    pub fn assert_restores(&self, archive: &str, key: &str, night: u32) {
        let script = format!(
            "rm -rf out; lzar x {archive} {key} --snapshot night-{night} -C out; diff -r tree-{night} out/d"
        );
        self.run(&script).succeeds();
    }
}

#[test]
fn a_key_is_added_and_removed_without_a_rewrite_and_the_copy_follows() {
    for flags in LAYOUTS {
        let team = Team::new(flags);
        team.as_ada("night 1; lzar copy $A $B $V").succeeds();
        let before = team.0.size("a.lza");
        team.as_ada(
            "lzar key add $A --name bob --new-password-file bob; lzar key add $A --recipient $R",
        )
        .succeeds();
        team.assert_restores("$A", "--password-file bob", 1);
        team.as_ada("lzar key remove $A --name bob").succeeds();
        assert!(team.0.size("a.lza") < before + 5000);
        assert_eq!(
            team.run("lzar key list $A --identity id --json").succeeds().json(),
            [
                json!({"name": "password", "kind": "password", "recipient": null, "current": false}),
                json!({"name": "recipient", "kind": "recipient", "recipient": RECIPIENT, "current": true})
            ]
        );
        // No snapshot is due, and there is no password.
        team.run("lzar copy $A $B").succeeds();
        assert_eq!(team.0.written("lzar copy $A $B"), 0);
        team.run("lzar l $A --password-file bob").exits(2).says("has been removed");
        team.run("lzar l $B --password-file bob").exits(2).says("wrong password");
        team.assert_restores("$B", "--identity id", 1);
        let second = team.as_ada("rm d/sub/text; V+=' --json --rescan'; night 2").succeeds().json();
        assert!(second[0]["written"].as_u64().unwrap() < 110_000);
        team.run("lzar prune $A --keep-last 1 --identity id; lzar copy $A $B --prune; lzar t $A $B --identity id").succeeds();
        team.assert_restores("$B", "--password-file ada", 2);
    }
}

#[test]
fn a_removed_holder_cannot_read_on_with_the_old_key_frame() {
    let team = Team::new("--volume-size 1M");
    team.as_ada(
        "night 1; lzar key add $A --name bob --new-password-file bob; lzar copy $A shared.lza",
    )
    .succeeds();
    team.as_ada("lzar key remove $A --name bob; night 2; lzar copy $A new.lza").succeeds();
    let sandbox = &team.0.place.sandbox;
    let (shared, new) = (sandbox.read("shared.lza"), sandbox.read("new.lza"));
    // The frames of the second night are appended in a pack that has the old keyring.
    let keyring = |archive: &[u8]| frames::last(archive, KEY_FRAME).payload();
    let (mut forged, old) = (shared.clone(), &shared[keyring(&shared)]);
    let later = frames::frames(&new).into_iter().skip_while(|it| it.kind != frames::COMMIT).skip(1);
    let pack = forged.len();
    forged.extend(&new[..frames::HEADER_LENGTH]);
    for frame in [frames::last(&new, KEY_FRAME)]
        .into_iter()
        .chain(later.filter(|it| it.kind <= frames::COMMIT))
    {
        let payload = if frame.kind == KEY_FRAME { old } else { &new[frame.payload()] };
        forged.extend(frames::head(
            frame.kind,
            forged.len() - pack,
            payload.len() as u64,
            crc32fast::hash(payload),
        ));
        forged.extend(payload);
    }
    sandbox.write("forged.lza", forged);
    team.run("lzar x forged.lza --snapshot 1 --password-file bob -C old || diff -r tree-1 old/d")
        .succeeds();
    team.run("lzar t forged.lza --password-file bob").exits(3).says("fails authentication");
    team.run("lzar x forged.lza --snapshot 2 --password-file bob -C out").exits(3);
    assert!(!sandbox.path("out/d/changing").exists());
}

#[test]
fn changes_that_would_lock_out_or_mislead_are_refused() {
    let team = Team::new("");
    team.run("lzar c plain.lza d/sub; lzar key add plain.lza --recipient $R")
        .exits(2)
        .says("`lzar passwd`");
    team.as_ada("night 1; lzar key add $A --name bob --new-password-file bob; cp $A before")
        .succeeds();
    for (command, message) in [
        ("key remove $A --name password", "cannot remove itself"),
        ("key remove $A --name carol", "no key \"carol\""),
        ("key remove $A --recipient $R", "no key \"age1"),
        ("key add $A --name robert --new-password-file bob", "already, under the name \"bob\""),
        ("key add $A --name bob --recipient $R", "called \"bob\" already"),
        ("key add $A --name '' --recipient $R", "from 1 to 255 bytes"),
        ("key add $A --recipient ${R}q", "mistyped"),
        ("key add $A --recipient $(tail -1 id)", "it is a secret key"),
        ("add $A d --recipient $R", "`lzar key add`"),
        ("passwd $A --new-password-file bob", "already, under the name \"bob\""),
        ("c n.lza d --recipient $R --no-encrypt", "both encrypted and plain"),
        ("l $A --identity bob", "no key of age"),
        ("l $A --identity \"$(cat id)\"", "takes the name of a file"),
        ("l $A --password-file $(tail -1 id)", "cannot read"),
        ("info $A $(tail -1 id)", "unexpected argument"),
        ("key add $A --new-password-file <(echo $R)", "no secret"),
        ("key add $A --name $R --new-password-file new", "named after another"),
        ("c $A d --force --strict", "keys of the old one: bob"),
    ] {
        let run = team.as_ada(&format!("lzar {command}"));
        assert!(!run.exits(2).says(message).stderr().contains(IDENTITY));
    }
    team.run("lzar l $A --identity id").exits(2).says("no identity");
    team.run("lzar add plain.lza d --identity id").exits(2).says("--no-encrypt");
    team.run("cmp $A before").succeeds();
}

#[test]
fn a_copy_whose_keys_were_changed_goes_on_once_the_archive_has_the_same_change() {
    let team = Team::new("");
    team.as_ada("night 1; lzar key add $A --recipient $R; lzar copy $A $B; lzar key remove $B --recipient $R").succeeds();
    team.as_ada("V=--accept-keys; night 2").succeeds();
    team.run("lzar copy $A $B").exits(2).says("make the same changes");
    team.as_ada("lzar key remove $A --name recipient; night 3; lzar copy $A $B; lzar t $B")
        .succeeds();
    team.assert_restores("$B", "--password-file ada", 2);
}

#[test]
fn a_rewrite_keeps_the_other_keys() {
    let team = Team::new("");
    team.as_ada(
        "V=\"--recipient $R\"; night 1; lzar key add $A --name bob --new-password-file bob",
    )
    .succeeds();
    team.as_ada("lzar passwd $A --identity id --new-password-file new")
        .succeeds()
        .says("still open it: recipient, bob");
    team.as_ada("lzar l $A").exits(2).says("wrong password");
    team.run("lzar passwd $A --identity id; lzar delete $A d/sub --all-snapshots --identity id; rm -r tree-1/sub").succeeds();
    for key in ["--password-file new", "--password-file bob", "--identity id"] {
        team.assert_restores("$A", key, 1);
    }
}

#[test]
fn damage_to_a_removal_does_not_undo_it_in_silence() {
    let team = Team::new("");
    team.as_ada("night 1; lzar key add $A --recipient $R; lzar key remove $A --recipient $R")
        .succeeds();
    let archive = team.0.place.sandbox.read("a.lza");
    let keyrings = frames::of_kind(&archive, KEY_FRAME);
    let places = Vec::from_iter(keyrings.iter().rev().take(2).map(|it| it.payload().start + 40));
    for place in &places {
        team.0.place.sandbox.write("a.lza", frames::flipped(&archive, &[*place]));
        team.run("lzar l $A --identity id").exits(2).says("has been removed");
        team.as_ada("lzar add $A d").succeeds();
    }
    team.0.place.sandbox.write("a.lza", frames::flipped(&archive, &places));
    team.as_ada("lzar add $A d").exits(2).says("lacks a change of its keys");
    for command in ["add $A d --accept-keys", "key list $A", "repair $A -o mended.lza"] {
        team.as_ada(&format!("lzar {command}")).exits(3).says("removed may count again");
    }
}

#[test]
fn a_copy_has_a_new_keyring_more_than_once() {
    let team = Team::new("");
    team.as_ada("V=\"--recipient $R\"; night 1; lzar copy $A $B; lzar key remove $A --recipient $R; V=; night 2").succeeds();
    team.run("lzar copy $A $B").succeeds().says("changed keys");
    let copy = team.0.place.sandbox.read("b.lza");
    team.0.place.sandbox.write(
        "b.lza",
        frames::flipped(&copy, &[frames::last(&copy, KEY_FRAME).payload().end - 1]),
    );
    team.assert_restores("$B", "--password-file ada", 2);
}

#[test]
fn an_owner_whose_key_was_removed_can_save_the_earlier_snapshots() {
    let team = Team::new("--volume-size 1M");
    team.as_ada("night 1; lzar copy $A $B $V; lzar key add $A --recipient $R").succeeds();
    team.run("lzar key remove $A --name password --identity id; V='--identity id'; night 2; lzar copy $A $B").succeeds();
    team.as_ada("lzar x $B --snapshot 1").exits(2).says("--removed-key");
    team.as_ada("lzar repair $B -o saved.lza --removed-key").exits(3);
    team.assert_restores("saved.lza", "--password-file ada", 1);
    team.as_ada("lzar t saved.lza; lzar l saved.lza --snapshot 2").exits(2).says("no snapshot 2");
}

#[test]
fn an_identity_file_is_read_however_it_was_saved_and_is_spared_by_a_restore() {
    let team = Team::new("");
    team.run("V=\"--recipient $R\"; night 1").succeeds();
    let wide = format!("\u{feff}# mine\r\n\r\n {IDENTITY} \r\n");
    team.0
        .place
        .sandbox
        .write("out/d/id", Vec::from_iter(wide.encode_utf16().flat_map(u16::to_le_bytes)));
    team.run("lzar x $A -C out --delete --identity out/d/id; test -e out/d/id; diff -r -x id tree-1 out/d").succeeds();
    team.run("lzar l $A").exits(2).says("--identity");
}

#[test]
fn an_archive_of_format_1_is_upgraded_for_its_second_key() {
    let team = Team::new("");
    let golden = concat!(env!("CARGO_MANIFEST_DIR"), "/testdata/valid/encrypted.lza");
    team.0.place.sandbox.write("a.lza", std::fs::read(golden).unwrap());
    team.run("LZAR_PASSWORD=golden lzar key add $A --recipient $R").succeeds().says("upgraded");
    team.run("lzar t $A --identity id; LZAR_PASSWORD=golden lzar t $A").succeeds();
}

#[test]
#[ignore = "needs age"]
fn the_keys_of_age_keygen_work() {
    let team = Team::new("");
    team.run(
        "for name in 1 2 3; do age-keygen -o key-$name; done
        V=\"--recipient $(age-keygen -y key-1) --recipient $(age-keygen -y key-2)\"; night 1
        lzar key add $A --identity key-2 --recipient $(age-keygen -y key-3)
        lzar key remove $A --identity key-3 --recipient $(age-keygen -y key-1)
        V='--identity key-2'; night 2
        lzar key list $A --identity key-3 | grep -F \"* recipient-3\" | grep $(age-keygen -y key-3)",
    )
    .succeeds();
    team.assert_restores("$A", "--identity <(cat key-1 key-3)", 2);
    team.run("lzar l $A --identity key-1").exits(2).says("has been removed");
    team.run("age -r $R -o sealed key-2; lzar l $A --identity sealed")
        .exits(2)
        .says("it is encrypted");
}
