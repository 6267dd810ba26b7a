//! What is particular to web servers.

use super::place::Place;
use super::proxy::Fate;
use super::servers::{Server, free_port};
use crate::common::Sandbox;

#[test]
fn no_message_has_the_secrets_of_a_url() {
    let place = Place::local();
    let url = format!("'http://ann:hush@127.0.0.1:{}/a.lza?token=hush'", free_port());
    for command in [
        "l URL",
        "t URL --json",
        "a URL d",
        "prune URL --keep-last 1",
        "copy URL b.lza",
        "repair URL -o b.lza",
        "export URL b.tgz",
    ] {
        let run = place.run(&format!("lzar {}", command.replace("URL", &url)));
        assert!(
            !(run.exits(2).says("127.0.0.1").stdout() + &run.stderr()).contains("hush"),
            "{}",
            run.stderr()
        );
    }
}

#[test]
#[ignore = "needs nginx"]
fn a_password_in_the_url_is_sent_but_not_shown() {
    let place = Place::http();
    place.run("lzar c www/a.lza d --volume-size 64K").succeeds();
    let url = |password: &str| {
        format!("http://ann:{password}@127.0.0.1:{}/private/a.lza", place.proxy().port)
    };
    for command in ["t", "info", "info --json", "x -C out --json", "prune --keep-last 1 --dry-run"]
    {
        let run = place.run(&format!("lzar {command} {}", url("s%65cret")));
        assert!(
            run.succeeds().stdout().contains("...@127.0.0.1") && !run.stdout().contains("cret")
        );
    }
    place.run(&format!("lzar l {}", url("wrong"))).exits(2).says("401 Unauthorized");
}

#[test]
#[ignore = "needs nginx"]
fn a_server_that_ignores_ranges_sends_each_file_about_once() {
    let place = Place::http();
    place.proxy().plan(|_, _| Fate::Rewrite("range:", "x-other:"));
    for flags in ["", "--volume-size 100K"] {
        place.run(&format!("rm -rf www/a.lza out; lzar c www/a.lza d {flags}; lzar t $A; lzar x $A -C out; diff -r d out/d")).succeeds();
    }
    place.run("rm -r www/a.lza; lzar c www/a.lza d").succeeds();
    place.proxy().plan(|_, _| Fate::Rewrite("range:", "x-other:"));
    place.run("lzar t $A").succeeds();
    assert_eq!(place.proxy().traffic().requests.len(), 2);
}

#[test]
#[ignore = "needs nginx"]
fn a_file_that_changes_under_a_reader_is_an_error_and_no_damage() {
    let place = Place::http();
    place.run("lzar c one.lza d -0; touch -d @0 d/noise; lzar c other.lza d -0").succeeds();
    let mut bytes = place.sandbox.read("one.lza");
    bytes.reverse();
    for replacement in [bytes, place.sandbox.read("other.lza")[1..].to_vec()] {
        place.run("cp one.lza www/a.lza; touch -d @5 www/a.lza").succeeds();
        let path = place.sandbox.path("www/a.lza");
        place.proxy().plan(move |number, _| {
            if number == 2 {
                std::fs::write(&path, &replacement).unwrap();
            }
            Fate::Pass
        });
        assert!(
            !place.run("lzar t $A").exits(2).says("has changed while").stderr().contains("damage")
        );
    }
}

#[test]
#[ignore = "needs nginx and openssl"]
fn a_certificate_must_be_signed_by_a_trusted_authority() {
    let (place, elsewhere) = (Place::local(), Sandbox::new());
    let (server, _other) =
        (Server::nginx(place.sandbox.root(), true), Server::nginx(elsewhere.root(), true));
    let test = format!("lzar t https://127.0.0.1:{}/a.lza", server.port);
    place.run(&format!("lzar c www/a.lza d; SSL_CERT_FILE=ca.pem {test}")).succeeds();
    place.run(&test).exits(2).says("TLS has failed: invalid peer certificate");
    place
        .run(&format!("SSL_CERT_FILE={} {test}", elsewhere.path("ca.pem").display()))
        .exits(2)
        .says("invalid peer certificate");
}
