//! `copy`.

use super::place::Place;
use crate::common::Random;

fn sent(place: &Place, arguments: &str) -> u64 {
    place.run(&format!("lzar copy {arguments} --json")).succeeds().json()[0]["written"]
        .as_u64()
        .unwrap()
}

#[test]
fn only_what_the_copy_lacks_is_sent_and_no_password_is_needed() {
    let place = Place::local();
    let add = || {
        place
            .run("date +%N > d/now; LZAR_PASSWORD=x lzar a a.lza d --encrypt --recovery 5")
            .succeeds();
    };
    add();
    let first = place.sandbox.size("a.lza");
    assert_eq!([0; 2].map(|_| sent(&place, "a.lza b.lza")), [first, 0]);
    add();
    assert_eq!(sent(&place, "a.lza b.lza"), place.sandbox.size("a.lza") - first);
    // An interrupted copy goes on from wherever it has got to.
    for length in [0, 10, 40, 1000, first - 1, first + 30] {
        let rest = sent(
            &place,
            &format!("a.lza $(cp a.lza b.lza; truncate -s {length} b.lza; echo b.lza)"),
        );
        // A torn pack gets its table and its parity again.
        assert!(rest < place.sandbox.size("a.lza") - length + first / 10, "{length}: {rest}");
        place
            .run("export LZAR_PASSWORD=x; lzar t b.lza; lzar diff b.lza; lzar l b.lza --snapshot 1")
            .succeeds();
    }
}

#[test]
fn a_copy_that_has_diverged_is_replaced_only_by_force() {
    for change in [
        "echo 1 > d/x; lzar a a.lza d; echo 2 > d/x; lzar a b.lza d; lzar a a.lza d",
        "lzar a b.lza d",
        "lzar a b.lza d/sub; lzar a a.lza d; lzar a a.lza d; lzar prune a.lza --keep-last 1",
        "lzar delete a.lza d/noise --all-snapshots",
        "lzar passwd a.lza --new-password-file <(echo x)",
        "echo 1 > d/x; lzar a a.lza d; echo 2 > d/x; lzar a b.lza d; truncate -s -3 b.lza",
    ] {
        let place = Place::local();
        place
            .run(&format!("lzar c a.lza d; lzar copy a.lza b.lza; {change}; cp b.lza before"))
            .succeeds();
        place.run("lzar copy a.lza b.lza").exits(2).says("--force");
        place
            .run("cmp b.lza before; lzar copy a.lza b.lza --force; lzar copy a.lza - | cmp - b.lza")
            .succeeds();
    }
    let place = Place::local();
    place
        .run("lzar c a.lza d; lzar copy a.lza d/noise --force")
        .exits(2)
        .says("not an lzar archive");
}

#[test]
fn damage_is_never_copied_and_never_costs_the_copy() {
    let place = Place::local();
    place
        .run("lzar c a.lza d/sub; lzar copy a.lza b.lza; cp b.lza before; lzar a a.lza d")
        .succeeds();
    let mut bytes = place.sandbox.read("a.lza");
    bytes[100_000] ^= 1;
    place.sandbox.write("a.lza", bytes);
    place.run("lzar copy a.lza b.lza").exits(3).says("is damaged");
    place.run("lzar copy a.lza c.lza").exits(3);
    place.run("lzar a b.lza d/sub; cp b.lza before; lzar copy a.lza b.lza --force").exits(3);
    place.run("cmp b.lza before; test ! -e c.lza").succeeds();
}

#[test]
fn an_unfinished_snapshot_is_never_copied() {
    for crash in ["truncate -s -900 a.lza", "truncate -s -9000 a.lza; truncate -s +4096 a.lza"] {
        let place = Place::local();
        place
            .run(&format!("lzar c a.lza d/sub; cp a.lza before; lzar a a.lza d; {crash}"))
            .succeeds();
        place.run("lzar copy a.lza b.lza").exits(3).says("follow the last complete snapshot");
        // While a backup runs, that is no damage.
        place
            .run("flock a.lza lzar copy a.lza b.lza; cmp b.lza before; lzar a a.lza d; lzar copy a.lza b.lza; lzar t b.lza; lzar diff b.lza")
            .succeeds();
    }
}

#[test]
fn a_copy_in_the_wrong_direction_is_explained_and_a_force_replaces_no_sound_copy() {
    let place = Place::local();
    place
        .run("lzar c a.lza d; lzar copy a.lza b.lza; lzar a a.lza d; lzar copy b.lza a.lza")
        .exits(2)
        .says("the archive comes first");
    assert_eq!(
        place.run("lzar copy a.lza b.lza --force --json").succeeds().json()[0]["replaced"],
        false
    );
    for command in ["copy a.lza", "import new.lza"] {
        let run = place.run(&format!("lzar {command} ftp://ann:secret@127.0.0.1/x"));
        assert!(!run.exits(2).says("ftp://...@").stderr().contains("secret"));
    }
}

/// Each build has other content with the same CRC32, as firmware that ends with its own has.
fn build_firmware(place: &Place, seed: u64) {
    let mut bytes = Random::new(seed).bytes(5000);
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    place.sandbox.write("firmware", bytes);
    let script = "export SOURCE_DATE_EPOCH=1500000000; lzar c one firmware --reproducible --force
        lzar a one d/sub --reproducible";
    place.run(script).succeeds();
}

fn content_with_the_same_crc_is_told_apart(place: &Place) {
    build_firmware(place, 1);
    place.run("lzar copy one $A").succeeds();
    build_firmware(place, 2);
    place.run("lzar copy one $A").exits(2).says("--force");
    place.run("lzar copy one $A --force; lzar cat $A firmware | cmp - firmware").succeeds();
}

#[test]
fn content_with_the_same_crc_is_told_apart_here() {
    content_with_the_same_crc_is_told_apart(&Place::local());
}

#[test]
#[ignore = "needs s3s-fs"]
fn content_with_the_same_crc_is_told_apart_on_a_server() {
    content_with_the_same_crc_is_told_apart(&Place::s3s_fs());
}

#[test]
#[ignore = "needs s3s-fs"]
fn little_of_an_ordinary_copy_is_downloaded() {
    let place = Place::s3s_fs();
    place.sandbox.write("d/large", Random::new(5).bytes(8 << 20));
    place.run("lzar c one d; echo x > d/x; lzar a one d; lzar a one d; lzar copy one $A; lzar a one d").succeeds();
    place.proxy().calm();
    place.run("lzar copy one $A").succeeds();
    assert!(place.proxy().traffic().received < 1 << 20);
}

#[test]
fn old_damage_is_mended_by_force_in_the_copy_and_does_not_spread_from_the_archive() {
    for damaged in ["b.lza", "a.lza"] {
        let place = Place::local();
        place.run("lzar c a.lza d; lzar a a.lza d; lzar copy a.lza b.lza").succeeds();
        let mut bytes = place.sandbox.read(damaged);
        bytes[100_000] ^= 1;
        place.sandbox.write(damaged, bytes);
        let forced = place.run("lzar copy a.lza b.lza --force --json");
        assert_eq!(forced.succeeds().json()[0]["replaced"], damaged == "b.lza");
        place.run("lzar t b.lza").succeeds();
    }
}

#[test]
fn a_snapshot_is_not_copied_without_its_parity() {
    for (flags, kept) in [("", 0), ("", 100), ("--encrypt", 0), ("--encrypt", 100)] {
        let place = Place::local();
        let password = if flags.is_empty() { "" } else { "export LZAR_PASSWORD=x;" };
        place
            .run(&format!(
                "{password} lzar c a.lza d/sub --recovery 5 {flags}; cp a.lza first; lzar a a.lza d"
            ))
            .succeeds();
        let bytes = place.sandbox.read("a.lza");
        let commit = memchr::memmem::rfind(&bytes, b"\xf7zf\x04").unwrap();
        let parity = commit + memchr::memmem::find(&bytes[commit..], b"\xf7zf\x06").unwrap();
        place.sandbox.write("a.lza", &bytes[..parity + kept]);
        // While a backup runs, that is no damage.
        place.run("flock a.lza lzar copy a.lza b.lza; cmp b.lza first").succeeds();
        // Once its writer is gone, the commit counts, and the copy computes the parity.
        place.run("lzar copy a.lza b.lza").exits(3).says("the end of snapshot 2 is incomplete");
        place.run(&format!("{password} lzar t b.lza; lzar diff b.lza")).succeeds();
        let mut bytes = place.sandbox.read("b.lza");
        bytes[100_000] ^= 1;
        place.sandbox.write("b.lza", bytes);
        place.run(&format!("{password} lzar repair b.lza -o c.lza; lzar diff c.lza")).succeeds();
    }
}

#[test]
fn what_a_loss_of_power_has_left_in_an_encrypted_archive_is_no_obstacle() {
    let place = Place::local();
    place.run("export LZAR_PASSWORD=x; lzar c a.lza d --encrypt; truncate -s +8192 a.lza; lzar a a.lza d").succeeds();
    place
        .run("lzar copy a.lza b.lza; export LZAR_PASSWORD=x; lzar t b.lza; lzar diff b.lza")
        .succeeds();
}

#[test]
fn an_archive_is_no_copy_of_itself() {
    let place = Place::local();
    place.run("lzar c a.lza d; ln -s a.lza soft; ln a.lza hard").succeeds();
    for name in ["./a.lza", "soft", "hard"] {
        place.run(&format!("lzar copy a.lza {name}")).exits(2).says("the archive itself");
    }
}

#[test]
#[ignore = "needs strace"]
fn a_commit_its_parity_and_the_footer_each_wait_for_a_sync() {
    let place = Place::local();
    let script = "lzar c a.lza d/sub --recovery 5; lzar copy a.lza b.lza; lzar a a.lza d; echo x > d/x; lzar a a.lza d
        strace -f -xx -s 4 -o trace -e trace=pwrite64,fsync,fdatasync lzar copy a.lza b.lza; cat trace";
    let step = |line: &String| {
        let kinds = [
            ("sync(", 's'),
            (r"\x66\x04", 'C'),
            (r"\x66\x06", 'P'),
            (r"\x66\x00", 'F'),
            ("pwrite", 'w'),
        ];
        kinds.into_iter().find(|(text, _)| line.contains(text)).map(|(_, step)| step)
    };
    let mut steps = Vec::from_iter(place.run(script).succeeds().lines().iter().filter_map(step));
    steps.dedup();
    assert!(String::from_iter(&steps).ends_with("wsCwsPsFswsCwsPsFs"), "{steps:?}");
}
