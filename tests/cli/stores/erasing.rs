//! An erasure that would leave the old bytes somewhere is refused, and one that has left them has failed.

use super::place::Place;
use super::proxy::Fate;

const ERASURES: [&str; 2] =
    ["lzar delete $A d/noise --all-snapshots", "lzar passwd $A --new-password-file <(echo new)"];

fn is_refused(place: &Place, why: &str) {
    for erasure in ERASURES {
        place.run(erasure).exits(2).says("not changed").says(why);
        place.run("lzar cat $A d/noise | cmp - d/noise").succeeds();
    }
}

#[test]
fn bytes_that_have_another_name_are_not_erased() {
    for (script, why) in [
        ("lzar c $A d; ln $A other", "hard link"),
        ("lzar c $A d; head -c 9000 $A > .lzar-killed.tmp", ".lzar-killed.tmp"),
        ("lzar c $A d --volume-size 1M; cp -al $A other", "hard link"),
        ("lzar c other d --volume-size 1M; cp -as $PWD/other $A", "symlink"),
        (
            "lzar c $A d --volume-size 1M; echo x > $A/00000001-0000000000000001-0000000000000009.vol",
            "a part of it",
        ),
    ] {
        let place = Place::local();
        place.run(script).succeeds();
        is_refused(&place, why);
    }
}

#[test]
fn an_erasure_empties_the_cache_under_every_url() {
    for flags in ["", "--volume-size 1M"] {
        let place = Place::local();
        let cached = format!(".cache/lzar/{}/generation/catalog", "a".repeat(32));
        place.sandbox.write(&cached, "d/noise");
        place.run(&format!("lzar c $A d {flags}; {}", ERASURES[0])).succeeds();
        assert!(!place.sandbox.path(cached).exists());
    }
}

#[test]
#[ignore = "needs s3s-fs"]
fn a_bucket_that_keeps_what_is_removed_is_refused() {
    let place = Place::s3s_fs();
    place.run("lzar c $A d").succeeds();
    for (request, fate, why) in [
        ("DELETE", Fate::Answer(403, ""), "cannot be removed"),
        ("DELETE", Fate::Answer(202, ""), "cannot be removed"),
        (".part?", Fate::Answer(204, "x-amz-delete-marker: true\r\n"), "old versions"),
        ("versioning", Fate::Say(200, "<Status>Enabled</Status>"), "old versions"),
    ] {
        place.proxy().plan(move |_, head| {
            match !head.starts_with("PUT") && head.contains(request) {
                true => fate.clone(),
                false => Fate::Pass,
            }
        });
        is_refused(&place, why);
    }
}

#[test]
#[ignore = "needs s3s-fs"]
fn old_volumes_that_stay_are_a_failure_and_go_with_the_next_writer() {
    let place = Place::s3s_fs();
    for (command, status) in [(ERASURES[0], 403), (ERASURES[0], 204), ("lzar c $A d --force", 403)]
    {
        place.run("lzar c $A d --force; lzar a $A d").succeeds();
        place.proxy().plan(move |_, head| {
            match head.starts_with("DELETE") && head.contains(".vol?") {
                true => Fate::Answer(status, ""),
                false => Fate::Pass,
            }
        });
        place.run(command).exits(2).says("the old archive is not gone");
        place.proxy().calm();
        place.run("lzar a $A d/sub; cat s3/bucket/a.lza/*.vol | lzar t -").succeeds();
    }
}

#[test]
#[ignore = "needs s3s-fs"]
fn packs_that_a_prune_cannot_remove_are_a_failure_and_go_with_the_next() {
    let place = Place::s3s_fs();
    place.run("echo TOPSECRET > d/secret; lzar c $A d -0; lzar delete $A d/secret").succeeds();
    place.proxy().plan(|_, head| match head.starts_with("DELETE") && head.contains(".vol?") {
        true => Fate::Answer(403, ""),
        false => Fate::Pass,
    });
    place.run("lzar prune $A --keep-last 1").exits(2).says("remove its old volumes");
    place.proxy().calm();
    place
        .run("lzar t $A; lzar prune $A --keep-last 1; lzar t $A; ! grep -r TOPSECRET s3")
        .succeeds();
}
