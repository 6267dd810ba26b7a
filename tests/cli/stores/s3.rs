//! What is particular to S3: credentials, listings, conditions, and the cache.

use super::place::Place;
use super::proxy::Fate;
use super::servers::{KEY, SECRET, free_port};
use crate::common::Random;

#[test]
fn settings_that_are_missing_or_wrong_are_refused_before_anything_is_sent() {
    let place = Place::local();
    for (script, message) in [
        ("lzar l s3://bucket", "expected s3://bucket/name.lza"),
        ("lzar l s3://key:hush@bucket/a.lza", "no bucket's name"),
        ("lzar l s3://bucket/a/../b.lza", "no part of the name"),
        (
            "unset AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY; lzar l s3://bucket/a.lza",
            "there are no credentials",
        ),
        ("unset AWS_SECRET_ACCESS_KEY; lzar l s3://bucket/a.lza", "only one is set"),
        ("AWS_PROFILE=absent lzar l s3://bucket/a.lza", "the profile \"absent\""),
        ("AWS_ENDPOINT_URL=hush lzar l s3://bucket/a.lza", "must be a URL"),
        ("LZAR_TIMEOUT=soon lzar l s3://bucket/a.lza", "LZAR_TIMEOUT"),
        ("lzar c a.lza d; lzar export a.lza s3://bucket/a.tar", "a file or a pipe"),
    ] {
        assert!(!place.run(script).exits(2).says(message).stderr().contains("hush"));
    }
    let nobody =
        format!("AWS_ENDPOINT_URL=http://127.0.0.1:{} lzar l s3://bucket/a.lza", free_port());
    place.run(&nobody).exits(2).says("Connection refused (tried 3 times)");
}

#[test]
#[ignore = "needs s3s-fs"]
fn credentials_come_from_a_profile_too_and_never_show() {
    let place = Place::s3s_fs();
    place.sandbox.write(".aws/credentials", format!("\u{feff}[default]\naws_access_key_id=x\naws_secret_access_key=y\n[work]\naws_access_key_id = {KEY}\naws_secret_access_key = {SECRET}\n"));
    place.sandbox.write(
        ".aws/config",
        format!(
            "[profile work]\nregion = here-1\nendpoint_url = http://127.0.0.1:{}\n",
            place.proxy().port
        ),
    );
    let odd = "\"${AT}a b+ü%20&?#/x.lza\"";
    place.run(&format!("unset AWS_ACCESS_KEY_ID AWS_SECRET_ACCESS_KEY AWS_ENDPOINT_URL; export AWS_PROFILE=work; lzar c {odd} d; lzar a {odd} d; lzar t {odd}")).succeeds();
    assert!(place.proxy().traffic().requests.iter().all(|head| head.contains("here-1")));
    let run = place.run("AWS_SECRET_ACCESS_KEY=hush AWS_SESSION_TOKEN=hush lzar t $A --json");
    let said = run.exits(2).says("403 Forbidden (SignatureDoesNotMatch)").stdout() + &run.stderr();
    assert!(!said.contains("hush") && !said.contains(KEY) && !said.contains("X-Amz"));
    place.run("lzar a s3://absent/a.lza d").exits(2).says("NoSuchBucket");
}

#[test]
#[ignore = "needs moto"]
fn a_listing_of_many_pages_is_read_to_its_end_and_another_client_gets_the_same_bytes() {
    let place = Place::moto();
    place.proxy().plan(|_, _| Fate::Rewrite("list-type=2", "list-type=2&max-keys=3"));
    place
        .run("lzar c $A d --volume-size 32K; lzar a $A d; lzar prune $A --keep-last 1; lzar t $A")
        .succeeds();
    assert!(
        place.proxy().traffic().requests.iter().any(|head| head.contains("continuation-token"))
    );
    place.proxy().calm();
    place.run(r#"
        get() { curl -sf --noproxy '*' --aws-sigv4 aws:amz:us-east-1:s3 -u "$AWS_ACCESS_KEY_ID:$AWS_SECRET_ACCESS_KEY" "$AWS_ENDPOINT_URL/bucket$1"; }
        for key in $(get '?list-type=2' | grep -o 'a.lza/[^<]*vol' | sort); do get /$key; done > joined.lza
        lzar diff joined.lza; lzar t joined.lza"#).succeeds();
}

#[test]
#[ignore = "needs moto"]
fn on_a_server_that_ignores_conditions_no_name_is_written_twice_and_a_second_writer_is_refused() {
    let place = Place::moto();
    place.proxy().plan(|_, _| Fate::Rewrite("if-none-match: *", "x-other: *"));
    place.run("lzar c one d; lzar copy one $A --strict").succeeds();
    place
        .run("lzar a $A --label slow --stdin-name s --from-command 'lzar a $A d --label quick || echo s'")
        .succeeds()
        .says("another process");
    assert_eq!(place.labels(), ["slow"]);
    let requests = place.proxy().traffic().requests;
    let names = Vec::from_iter(
        requests.iter().filter_map(|head| head.strip_prefix("PUT ")?.split('?').next()),
    );
    assert_eq!(std::collections::BTreeSet::from_iter(&names).len(), names.len());
}

#[test]
#[ignore = "needs s3s-fs"]
fn only_a_clear_success_counts_as_an_upload() {
    let place = Place::s3s_fs();
    place.run("lzar c $A d/sub --label first; lzar copy $A longer; lzar a longer d").succeeds();
    let answers = [416, 202, 206, 304, 200].map(|status| Fate::Answer(status, ""));
    for fate in answers.into_iter().chain([Fate::Say(200, "<Error><Code>Quota</Code></Error>")]) {
        place
            .proxy()
            .plan(move |_, head| if head.starts_with("PUT") { fate.clone() } else { Fate::Pass });
        for writer in ["add $A d", "copy longer $A", "create ${AT}new.lza d"] {
            place.run(&format!("lzar {writer}")).exits(2);
        }
        assert_eq!(place.labels(), ["first"]);
    }
}

#[test]
#[ignore = "needs s3s-fs"]
fn an_archive_file_that_cannot_be_read_is_not_taken_for_absent() {
    let place = Place::s3s_fs();
    place.run("lzar c s3/bucket/a.lza d").succeeds();
    for (answer, code) in
        [("<Code>InvalidObjectState</Code>", "cold storage"), ("", "403 Forbidden")]
    {
        place.proxy().plan(move |_, head| match head.lines().next().unwrap().contains(".lza?") {
            true => Fate::Say(403, answer),
            false => Fate::Pass,
        });
        place.run("lzar a $A d").exits(2).says(code);
        assert!(place.proxy().traffic().requests.iter().all(|head| head.starts_with("GET")));
    }
    // A key that may read only below the name gets the same answer for an archive that is not there.
    place.run("lzar a ${AT}new.lza d").succeeds();
}

#[test]
#[ignore = "needs s3s-fs"]
fn trying_again_has_a_bound_and_an_upload_that_changes_on_its_way_is_sent_again() {
    let place = Place::s3s_fs();
    let (mut uploads, bucket) = (0, place.sandbox.root().join("s3"));
    place.proxy().plan(move |_, head| {
        let Some(path) = head.strip_prefix("PUT /").and_then(|rest| rest.split_once(".vol?"))
        else {
            return Fate::Pass;
        };
        uploads += 1;
        if uploads == 2 {
            // Unlike Amazon's S3, this server keeps the object whose digest it has refused.
            std::fs::remove_file(bucket.join(format!("{}.vol", path.0))).unwrap();
        }
        if uploads == 1 { Fate::Corrupt } else { Fate::Pass }
    });
    place.run("lzar c $A d; lzar t $A").succeeds();
    for (fate, message) in [
        (Fate::Answer(500, "Retry-After: 9999\r\n"), "500 Internal Server Error (tried 3 times)"),
        (Fate::Stall, "not answered in time"),
    ] {
        place.proxy().plan(move |number, _| if number < 2 { Fate::Pass } else { fate.clone() });
        assert!(
            !place
                .run("LZAR_TIMEOUT=1 lzar x $A -C out")
                .exits(2)
                .says(message)
                .stderr()
                .contains("damage")
        );
    }
}

#[test]
#[ignore = "needs s3s-fs"]
fn after_a_hundred_snapshots_adding_one_file_takes_few_requests_and_the_cache_costs_only_time() {
    let place = Place::s3s_fs();
    // One file grows each night, so that its latest version lies in every snapshot's block.
    let night = "seq $RANDOM 40000 | head -n 30 >> d/sub/text || true; lzar a $A d";
    place.run(&format!("for night in $(seq 100); do {night}; done")).succeeds();
    place.proxy().calm();
    place.run(night).succeeds();
    let requests = place.proxy().traffic().requests;
    assert!(
        requests.len() <= 30
            && requests.iter().all(|head| !head.starts_with("DELETE") || head.contains(".claim?")),
        "{requests:#?}"
    );
    for harm in [
        "find .cache -type f -exec sh -c 'echo x >> $0' {} ';'",
        "rm -r .cache; touch .cache",
        "rm .cache",
    ] {
        place.run(&format!("{harm}; lzar diff $A; {night}")).succeeds();
    }
    place.run("lzar t $A").succeeds();
}

#[test]
#[ignore = "needs s3s-fs"]
fn the_cache_holds_nothing_in_the_clear_hides_no_damage_from_a_test_and_goes_with_its_generation() {
    let place = Place::s3s_fs();
    let cached =
        || place.run("find .cache -type f ! -name CACHEDIR.TAG 2> /dev/null || true").lines().len();
    place.run("export LZAR_PASSWORD=x; lzar c $A d -0 --encrypt; lzar l $A --no-cache").succeeds();
    assert_eq!(cached(), 0);
    place.run("LZAR_PASSWORD=x lzar l $A; ! grep -r noise .cache").succeeds();
    assert!(cached() > 0);
    place.run("LZAR_PASSWORD=x lzar delete $A d/noise --all-snapshots").succeeds();
    assert_eq!(cached(), 0);

    place.run("LZAR_PASSWORD=x lzar l $A; cp -a s3/bucket/a.lza saved").succeeds();
    let name = place.files().remove(0);
    let mut bytes = place.sandbox.read(format!("saved/{name}"));
    let catalog = memchr::memmem::find(&bytes, b"\xf7zf\x02").unwrap();
    bytes[catalog + 25] ^= 1;
    place.sandbox.write(format!("s3/bucket/a.lza/{name}"), bytes);
    for flags in ["", "--snapshot 1"] {
        place
            .run(&format!(
                "touch -r saved/{name} s3/bucket/a.lza/{name}; LZAR_PASSWORD=x lzar t $A {flags}"
            ))
            .exits(3)
            .says("the catalog at");
    }
}

#[test]
#[ignore = "needs s3s-fs"]
fn listing_and_reading_one_file_fetch_little_of_the_archive() {
    let place = Place::s3s_fs();
    let mut random = Random::new(4);
    (0..120).for_each(|index| place.sandbox.write(format!("d/{index}"), random.bytes(1 << 20)));
    place.run("lzar c $A d -1").succeeds();
    for (script, most) in [("lzar l $A", 1 << 20), ("lzar cat $A d/60 | cmp - d/60", 12 << 20)] {
        place.proxy().calm();
        place.run(&format!("rm -rf .cache; {script}")).succeeds();
        assert!(place.proxy().traffic().received < most, "{script}");
    }
}
