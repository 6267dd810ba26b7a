//! A folder of volumes on this machine.

use super::place::Place;
use crate::common::Random;

fn with_archive(flags: &str) -> Place {
    let place = Place::local();
    place.run(&format!("lzar c $A d --volume-size 64K {flags}")).succeeds();
    place
}

#[test]
fn adding_only_creates_files_and_keeps_to_the_size() {
    let place = with_archive("");
    let before = place.sandbox.tree("a.lza");
    place.sandbox.write("d/more", Random::new(3).bytes(200_000));
    place
        .run("lzar a $A d; lzar a $A d --volume-size 1M --stdin-name s < d/more; lzar t")
        .succeeds();
    let after = place.sandbox.tree("a.lza");
    assert!(
        before.iter().all(|(name, node)| (&after[name].content, after[name].modified)
            == (&node.content, node.modified))
            && after.len() >= before.len() + 5
    );
    assert!(
        after
            .keys()
            .all(|name| place.sandbox.size(std::path::Path::new("a.lza").join(name)) <= 64 << 10)
    );
}

#[test]
fn a_write_that_fails_leaves_nothing() {
    let place = with_archive("");
    place.sandbox.write("large", Random::new(3).bytes(40 << 20));
    let before = place.files();
    for archive in ["add $A", "create b.lza --volume-size 1M"] {
        place
            .run(&format!(
                "lzar {archive} -0 -j1 --stdin-name s --from-command 'cat large; exit 1'"
            ))
            .exits(2);
    }
    assert!(place.files() == before && !place.sandbox.path("b.lza").exists());
}

#[test]
fn a_missing_volume_is_named_and_costs_only_its_own_files() {
    let place = with_archive("");
    place.run("echo later > later; lzar a $A later").succeeds();
    let files = place.files();
    for lost in [&files[0], &files[2]] {
        place
            .run(&format!("mv a.lza/{lost} away; lzar t $A"))
            .exits(3)
            .says(lost)
            .says("65536 bytes");
        assert_eq!(place.run("lzar cat $A later").exits(3).stdout(), "later\n");
        for writer in ["add $A d", "prune $A --keep-last 1", "copy $A b.lza"] {
            place.run(&format!("lzar {writer}")).exits(3).says(lost);
        }
        place.run(&format!("mv away a.lza/{lost}; lzar t $A")).succeeds();
    }
    assert_eq!(place.files(), files);
    // The head knows the length of the first snapshot, so the loss of its end is no unfinished backup.
    let [.., last_of_first, second, _head] = &files[..] else { panic!() };
    place
        .run(&format!("rm a.lza/{second} a.lza/{last_of_first}; lzar a $A d"))
        .exits(3)
        .says(last_of_first);
}

#[test]
fn the_volumes_are_enough() {
    let place = with_archive("");
    place.run("lzar prune $A --keep-last 1").succeeds();
    for harm in ["echo garbage > a.lza/00000002.head", "rm a.lza/00000002.head"] {
        place.run(&format!("{harm}; lzar t $A; lzar a $A d; lzar diff $A")).succeeds();
    }
}

#[test]
fn what_is_no_folder_of_volumes_is_left_alone() {
    let place = with_archive("");
    for (script, message) in [
        ("lzar c d d/sub --volume-size 1M --force", "a folder"),
        ("lzar copy $A d --volume-size 1M --force", "holds other things"),
        ("lzar c plain.lza d; lzar a plain.lza d --volume-size 1M", "not a folder"),
        ("lzar c - d --volume-size 1M", "not a folder"),
        ("lzar c b.lza d --volume-size 100", "at least 1024"),
        ("lzar repair $A -o a.lza/ --force", "the damaged archive itself"),
        ("lzar export $A $A --force", "not a regular file"),
        ("flock a.lza lzar a $A d", "another process is writing"),
    ] {
        place.run(script).exits(2).says(message);
    }
    place.run("lzar t $A; lzar diff $A; mkdir empty; lzar c empty d --volume-size 1M").succeeds();
}

#[test]
fn a_folder_of_volumes_is_neither_stored_in_itself_nor_removed_by_its_own_snapshot() {
    let place = Place::local();
    let listed = place.run("lzar c d/a.lza d --volume-size 1M; lzar a d/a.lza d; lzar x d/a.lza --delete; lzar l d/a.lza");
    assert_eq!(listed.succeeds().lines(), ["d", "d/noise", "d/sub", "d/sub/text"]);
}

#[test]
fn volumes_that_go_under_a_reader_are_an_error_and_no_damage() {
    let place = with_archive("");
    let archive = lzar::Archive::open(place.sandbox.path("a.lza"), &Default::default()).unwrap();
    let snapshot = archive.snapshot(None).unwrap();
    place.run("lzar prune $A --keep-last 1").succeeds();
    let error = snapshot.extract(place.sandbox.path("out"), &Default::default()).unwrap_err();
    assert!(
        matches!(error, lzar::Error::Io { .. }) && error.to_string().contains("it has gone"),
        "{error}"
    );
}

#[test]
fn an_empty_last_volume_is_damage_and_a_lost_head_gets_a_caution() {
    let place = with_archive("");
    place.run("lzar a $A d; cp -r a.lza headless; rm headless/*.head").succeeds();
    place.run("lzar t headless").succeeds().says("00000001.head is missing");
    place.run("lzar prune headless --keep-last 1; lzar t headless --strict").succeeds();
    place.run(": > $(ls a.lza/*.vol | tail -1); lzar t $A").exits(3).says("is empty");
    place.run("lzar a $A d").exits(3).says("is empty");
}

#[test]
fn a_second_archive_in_the_folder_is_damage_and_stops_every_writer() {
    let rewrite = |name| format!("lzar c {name} d --volume-size 64K --force");
    for change in [
        "true".into(),
        rewrite("a.lza"),
        rewrite("b.lza"),
        format!("{}; rm b.lza/*.head", rewrite("b.lza")),
        format!("{}; rm b.lza/*-0000000000000000.vol", rewrite("a.lza")),
        format!("{}; set b.lza/*.vol; touch ${{1%-*}}.draft", rewrite("a.lza")),
    ] {
        let place = with_archive("");
        place
            .run(&format!("lzar c b.lza d --volume-size 64K; {change}; cp b.lza/* a.lza"))
            .succeeds();
        let before = place.files();
        place.run("lzar t $A").exits(3).says("of another archive");
        for writer in ["add $A d", "prune $A --keep-last 1", "create $A d --force"] {
            place.run(&format!("lzar {writer}")).exits(2).says("of another archive");
        }
        assert_eq!(place.files(), before, "{change}");
    }
}

#[test]
fn a_draft_mark_does_not_make_a_finished_archive_dead_when_its_head_is_lost() {
    for (flags, change) in
        [("", "true"), ("--recovery 5", "lzar a $A d"), ("", "lzar c $A d --force")]
    {
        let place = with_archive(flags);
        let script = format!(
            "{change}; set a.lza/*.vol; touch ${{1%-*}}.draft; rm a.lza/*.head
            echo x > x; lzar a $A x; lzar t $A; lzar cat $A d/noise | cmp - d/noise"
        );
        place.run(&script).succeeds();
    }
}

#[test]
fn a_draft_without_a_snapshot_gives_way_to_a_new_archive() {
    let place = with_archive("");
    let script = "set a.lza/*.vol; touch ${1%-*}.draft; rm a.lza/*.head $(ls a.lza/*.vol | tail -1); lzar c $A d/sub --volume-size 1M";
    place.run(script).succeeds();
    assert_eq!(place.files().len(), 2);
}

#[test]
fn a_mirror_that_has_only_the_new_head_gives_its_earlier_state_and_says_so() {
    let place = with_archive("");
    place.run("cp -r a.lza mirror; lzar c $A d --force; cp a.lza/*.head mirror").succeeds();
    place.run("lzar x mirror -C out").exits(3).says("an earlier state");
    place.run("diff -r d out/d").succeeds();
    place.run("lzar a mirror d").exits(2).says("finish copying");
}

#[test]
fn a_volume_with_a_damaged_name_is_reported_and_kept() {
    for name in ["${v%-*}-8000000000000000.vol", "a.lza/00000001-0000000000000001-${v##*-}"] {
        let place = with_archive("");
        place.run(&format!("lzar a $A d; v=$(ls a.lza/*.vol | tail -1); mv $v {name}")).succeeds();
        let before = place.files();
        place.run("lzar t $A").exits(3);
        assert!(!place.run("lzar a $A d").output.status.success() && place.files() == before);
    }
}

#[test]
fn volumes_pass_on_their_mode_and_are_not_replaced_by_an_export() {
    let place = with_archive("");
    let modes = "chmod 640 a.lza/*; lzar a $A d; stat -c %a a.lza/*; lzar prune $A --keep-last 1; stat -c %a a.lza/*";
    assert_eq!(place.run(&format!("({modes}) | uniq")).succeeds().stdout(), "640\n");
    place
        .run("lzar export $A $(ls a.lza/*.vol | tail -1) --force")
        .exits(2)
        .says("the archive itself");
}

#[test]
#[ignore = "needs sshd, and root"]
fn an_archive_that_is_read_from_a_server_is_not_deleted_from_the_target() {
    let place = Place::sftp();
    place.run("lzar c one far; lzar copy one $A; mv one far/; touch far/stray").succeeds();
    place
        .run("lzar x $A --delete --exclude one; lzar x ${AT}one --delete --exclude a.lza")
        .succeeds();
    assert_eq!(
        place.run("ls far; stat -c %a far/a.lza; lzar t -q $A").succeeds().stdout(),
        "a.lza\none\n700\n"
    );
}
