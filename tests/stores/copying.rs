//! `copy`.

use crate::place::Place;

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
    for length in [0, 10, 1000, first - 1, first + 30] {
        let rest = sent(&place, &format!("a.lza $(truncate -s {length} b.lza; echo b.lza)"));
        assert!(
            rest == place.sandbox.size("a.lza") - length
                && place.sandbox.read("a.lza") == place.sandbox.read("b.lza")
        );
    }
}

#[test]
fn a_copy_that_is_no_earlier_state_is_replaced_only_by_force() {
    for change in [
        "echo 1 > d/x; lzar a a.lza d; echo 2 > d/x; lzar a b.lza d; lzar a a.lza d",
        "lzar a b.lza d",
        "lzar a a.lza d; lzar prune a.lza --keep-last 1",
        "lzar passwd a.lza --new-password-file <(echo x)",
        "echo 1 > d/x; lzar a a.lza d; echo 2 > d/x; lzar a b.lza d; truncate -s -3 b.lza",
    ] {
        let place = Place::local();
        place
            .run(&format!("lzar c a.lza d; lzar copy a.lza b.lza; {change}; cp b.lza before"))
            .succeeds();
        place.run("lzar copy a.lza b.lza").exits(2).says("--force");
        place.run("cmp b.lza before; lzar copy a.lza b.lza --force; cmp a.lza b.lza").succeeds();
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
    place.run("lzar copy a.lza b.lza").exits(3).says("damaged at byte");
    place.run("lzar copy a.lza c.lza").exits(3);
    place.run("lzar a b.lza d/sub; cp b.lza before; lzar copy a.lza b.lza --force").exits(3);
    place.run("cmp b.lza before; test ! -e c.lza").succeeds();
}

#[test]
fn an_unfinished_snapshot_is_copied_only_once_it_lies_in_a_gap() {
    for crash in ["truncate -s -9 a.lza", "truncate -s -9000 a.lza; truncate -s +4096 a.lza"] {
        let place = Place::local();
        place
            .run(&format!("lzar c a.lza d/sub; cp a.lza before; lzar a a.lza d; {crash}"))
            .succeeds();
        place.run("lzar copy a.lza b.lza").exits(3).says("are not copied");
        place
            .run("cmp b.lza before; lzar a a.lza d; lzar copy a.lza b.lza; cmp a.lza b.lza")
            .succeeds();
    }
}

#[test]
fn a_copy_in_the_wrong_direction_and_a_force_without_effect_are_explained() {
    let place = Place::local();
    place
        .run("lzar c a.lza d; lzar copy a.lza b.lza; lzar a a.lza d; lzar copy b.lza a.lza")
        .exits(2)
        .says("later snapshots too");
    place.run("lzar copy a.lza b.lza --force").succeeds().says("it is not replaced");
    for command in ["copy a.lza", "import new.lza"] {
        let run = place.run(&format!("lzar {command} ftp://ann:secret@127.0.0.1/x"));
        assert!(!run.exits(2).says("ftp://...@").stderr().contains("secret"));
    }
}
