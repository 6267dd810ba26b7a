//! The rules of `prune`.

use std::collections::BTreeSet;

use jiff::tz::TimeZone;
use serde_json::json;

use super::{CATALOG, COMMIT, add_unfinished, damage_frame, history, refuses, snapshots};
use crate::common::{Random, Sandbox};

/// Berlin's rules, in a form that needs no database of zones.
const BERLIN: &str = "CET-1CEST,M3.5.0,M10.5.0/3";

fn dated(dates: &[&str]) -> Sandbox {
    let flags = Vec::from_iter(dates.iter().map(|date| format!("--time {date}")));
    history(&Vec::from_iter(flags.iter().map(String::as_str)))
}

fn kept(sandbox: &Sandbox, zone: &str, rules: &str) -> serde_json::Value {
    let script = format!("TZ={zone} lzar prune a.lza --dry-run --json {rules}");
    sandbox.shell(&script).succeeds().json()[0]["kept"].clone()
}

#[test]
fn each_rule_keeps_the_newest_of_the_last_periods_that_have_one() {
    let sandbox = dated(&[
        "2023-06-01",
        "2024-11-30",
        "2024-12-29",
        "2024-12-30",
        "2025-01-01T08:10",
        "2025-01-01T08:50",
        "2025-01-01T23:30",
        "2025-01-09",
    ]);
    for (zone, rules, expected) in [
        ("UTC", "--keep-hourly 3", json!([6, 7, 8])),
        ("UTC", "--keep-daily 3", json!([4, 7, 8])),
        (BERLIN, "--keep-daily 3", json!([6, 7, 8])),
        ("UTC", "--keep-weekly 3", json!([3, 7, 8])),
        ("UTC", "--keep-monthly 3", json!([2, 4, 8])),
        ("UTC", "--keep-yearly 9", json!([1, 4, 8])),
        ("UTC", "--keep-within 1w3d", json!([5, 6, 7, 8])),
        ("UTC", "--keep-within 1w3d1h", json!([4, 5, 6, 7, 8])),
        ("UTC", "--keep-within 99999y", json!([1, 2, 3, 4, 5, 6, 7, 8])),
        ("UTC", "--keep-last 2 --keep-yearly 2 --keep-daily 0", json!([4, 7, 8])),
    ] {
        assert_eq!(kept(&sandbox, zone, rules), expected, "{rules} in {zone}");
    }
    sandbox.lzar("prune a.lza --keep-monthly 3 --keep-last 2").succeeds();
    assert_eq!(snapshots(&sandbox, "number"), "[2,4,7,8]");
    assert_eq!(sandbox.lzar("cat a.lza d/n --at 2024-12-31").stdout(), "4");
}

#[test]
fn a_dry_run_names_the_rules_and_calls_its_estimate_one() {
    let sandbox =
        history(&["--time 2025-01-01 --label $'a\\e'", "--time 2025-01-02", "--time 2025-01-03"]);
    sandbox.write("d/more", Random::new(1).text(300_000));
    sandbox.lzar("a a.lza d --time 2025-01-03T10:00").succeeds();
    let (before, prune) = (
        sandbox.read("a.lza"),
        "lzar prune a.lza --keep-daily 2 --keep-last 1 --keep-label $'a\\e'",
    );
    let lines = sandbox.shell(&format!("{prune} --dry-run")).succeeds().lines();
    assert_eq!(
        lines[1..5],
        [
            r"       1  2025-01-01 00:00:00  keep: label        a\x1b",
            "       2  2025-01-02 00:00:00  keep: daily",
            "       3  2025-01-03 00:00:00  drop",
            "       4  2025-01-03 10:00:00  keep: last, daily",
        ]
    );
    assert!(
        lines[5].contains("keep snapshots 1 to 2, 4 and drop snapshot 3")
            && lines[5].contains("estimate")
    );
    let dry = sandbox.shell(&format!("{prune} --dry-run --json")).json().remove(0);
    assert_eq!(dry["snapshots"][3]["rules"], json!(["last", "daily"]));
    assert!(sandbox.read("a.lza") == before);
    let real = sandbox.shell(&format!("{prune} --json")).json().remove(0);
    assert_eq!([&dry, &real].map(|each| each["size_after_is_estimate"] == true), [true, false]);
    assert_eq!(real["size_after"], sandbox.size("a.lza"));
    assert!(dry["size_after"].as_u64().unwrap().abs_diff(sandbox.size("a.lza")) < 2000);
}

#[test]
fn rules_that_cannot_be_meant_change_nothing() {
    let sandbox = history(&["--label keep", ""]);
    for (rules, message) in [
        ("", "required"),
        ("--keep-daily 0 --keep-within 0d", "needs a rule"),
        ("--drop 1,2", "every snapshot"),
        ("--drop 3", "there is no snapshot 3"),
        ("--drop 2 --keep-last 1", "the rule \"last\" keeps it"),
        ("--keep-within 30", "m for months"),
        ("--keep-within 1é", "m for months"),
        ("--keep-last 1 --keep-label kept", "no snapshot has the label \"kept\""),
    ] {
        refuses(&sandbox, &format!("lzar prune a.lza {rules}"), 2, message);
    }
    refuses(
        &sandbox,
        "TZ=Nowhere/Land lzar prune a.lza --keep-daily 1",
        2,
        "Nowhere/Land is unknown",
    );
}

#[test]
fn a_wrong_clock_takes_no_places() {
    let sandbox = dated(&["2025-01-01", "2025-03-01", "2999-01-01", "2025-03-02", "1970-01-01"]);
    assert_eq!(kept(&sandbox, "UTC", "--keep-within 2d"), json!([2, 3, 4, 5]));
    assert_eq!(kept(&sandbox, "UTC", "--keep-last 1"), json!([5]));
    assert_eq!(kept(&sandbox, "UTC", "--keep-daily 2"), json!([2, 3, 4, 5]));
    // The clock was ahead at first, or behind afterwards.
    let sandbox = dated(&[
        "2025-09-01",
        "2025-09-02",
        "2025-09-03",
        "2025-03-01",
        "2025-03-02",
        "2025-03-03",
    ]);
    assert_eq!(kept(&sandbox, "UTC", "--keep-daily 2"), json!([2, 3, 5, 6]));
}

#[test]
fn the_last_snapshot_stays_although_no_rule_keeps_it() {
    let sandbox = history(&["--label keep", "", ""]);
    assert_eq!(kept(&sandbox, "UTC", "--keep-label keep"), json!([1, 3]));
    assert_eq!(kept(&sandbox, "UTC", "--keep-label keep --drop 3"), json!([1, 2]));
}

#[test]
fn dropping_spares_all_others_and_never_makes_an_unfinished_snapshot_complete() {
    let sandbox = history(&["", ""]);
    sandbox.write("d/n", "3");
    add_unfinished(&sandbox, "d");
    sandbox.shell("printf 4 > d/n; lzar a a.lza d; printf 5 > d/n; lzar a a.lza d").succeeds();
    sandbox.shell("cp a.lza b.lza; lzar prune b.lza --drop 4,5; lzar t b.lza").succeeds();
    assert_eq!(sandbox.lzar("cat b.lza d/n").succeeds().stdout(), "2");
    let pruned = sandbox.lzar("prune a.lza --drop 2,3 --drop 5 --json").succeeds().json();
    assert_eq!(pruned[0]["dropped"], json!([2, 3, 5]));
    sandbox.lzar("t a.lza").succeeds();
    assert_eq!(snapshots(&sandbox, "number"), "[1,4]");
    for archive in ["a.lza", "b.lza"] {
        sandbox.lzar(&format!("cat {archive} d/n --snapshot 3")).exits(2);
    }
    assert_eq!(sandbox.lzar("cat a.lza d/n").stdout(), "4");
}

/// It may hold the label or the date that would have kept its snapshot.
#[test]
fn a_damaged_commit_stops_prune_until_it_is_named_to_be_dropped() {
    let sandbox = history(&["--label gold", "--label gold", ""]);
    damage_frame(&sandbox, COMMIT, 0);
    for rules in ["--keep-label gold --keep-last 1", "--keep-last 3"] {
        refuses(&sandbox, &format!("lzar prune a.lza {rules}"), 3, "snapshot 1: the commit");
    }
    sandbox.shell("lzar prune a.lza --drop 1; lzar t a.lza").succeeds();
    assert_eq!(snapshots(&sandbox, "label"), r#"["gold",null]"#);
}

#[test]
fn prune_does_not_take_the_newest_snapshot_for_unfinished_because_its_commit_is_damaged() {
    for last_night in ["echo > d/new", "true"] {
        let sandbox = history(&["", ""]);
        sandbox.shell(&format!("{last_night}; lzar a a.lza d")).succeeds();
        damage_frame(&sandbox, COMMIT, 2);
        for rules in ["--keep-last 9", "--drop 1", "--max-unused 0"] {
            refuses(&sandbox, &format!("lzar prune a.lza {rules}"), 3, "snapshot 3: the commit");
        }
        sandbox.shell("lzar prune a.lza --drop 3; lzar t a.lza").succeeds();
    }
}

#[test]
fn a_salvaged_snapshot_keeps_a_label_that_is_intact_and_does_not_pass_for_the_newest() {
    // The third needs the catalog of the second, but not its commit.
    for (kind, labels, stay) in
        [(CATALOG, r#"[null,"two",null]"#, json!([1, 3])), (COMMIT, "[null,null,null]", json!([3]))]
    {
        let sandbox =
            history(&["--time 2025-01-01", "--time 2025-01-02 --label two", "--time 2025-01-03"]);
        damage_frame(&sandbox, kind, 1);
        sandbox.shell("mv a.lza b.lza; lzar repair b.lza -o a.lza").exits(3);
        assert_eq!(snapshots(&sandbox, "label"), labels);
        assert_eq!(kept(&sandbox, "UTC", "--keep-daily 1"), stay);
    }
}

#[test]
fn salvaged_snapshots_take_no_places_and_do_not_lose_their_own() {
    let days = Vec::from_iter((1..=6).map(|day| format!("--time 2025-01-0{day}")));
    let sandbox = history(&Vec::from_iter(days.iter().map(String::as_str)));
    damage_frame(&sandbox, CATALOG, 3);
    sandbox.shell("mv a.lza b.lza; lzar repair b.lza -o a.lza").exits(3);
    assert_eq!(snapshots(&sandbox, "whole"), "[true,true,true,false,false,false]");
    for rule in ["--keep-daily 2", "--keep-last 2"] {
        assert_eq!(kept(&sandbox, "UTC", rule), json!([2, 3, 5, 6]));
    }
}

/// The snapshots crowd around both changes of summer time, a new year within a week, and a 31st.
#[test]
#[ignore = "needs restic 0.14 and the database of time zones"]
fn the_rules_agree_with_restic() {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(15));
    let restic = "RESTIC_PASSWORD=test restic -q --no-cache -r repository";
    sandbox.shell(&format!("mkdir d; {restic} init")).succeeds();
    let (zone, mut ids) = (TimeZone::posix(BERLIN).unwrap(), Vec::new());
    for centre in [
        "2023-10-29T01:00Z",
        "2024-03-31T01:00Z",
        "2024-10-27T01:00Z",
        "2024-12-31T23:00Z",
        "2025-03-31T09:00Z",
    ] {
        let centre = centre.parse::<jiff::Timestamp>().unwrap().as_second();
        let near =
            |spread: usize| centre + 1800 * (random.below(spread + 4) as i64 - spread as i64);
        for second in BTreeSet::from_iter([2, 2, 4, 4, 50, 50, 400, 1500, 1500].map(near)) {
            let moment = jiff::Timestamp::from_second(second).unwrap();
            let (local, hours) = (
                zone.to_datetime(moment).strftime("%F %T"),
                zone.to_offset(moment).seconds() / 3600,
            );
            let label = if random.below(8) == 0 { "gold" } else { "plain" };
            // A zone of one offset lets restic be given either of the two hours that share a name.
            sandbox.shell(&format!(
                "TZ=Etc/GMT-{hours} {restic} backup d --time '{local}' --tag {label}; lzar a a.lza d --time {moment} --label {label}"
            )).succeeds();
            ids.push(second);
        }
        for round in 0..6 {
            let mut rules =
                vec![format!("--keep-within {}", ["1m", "1d", "2h", "1y5m", "8d3h", "1h"][round])];
            rules.retain(|_| round < 2 || random.below(3) == 0);
            for rule in ["last", "hourly", "daily", "weekly", "monthly", "yearly"]
                .into_iter()
                .filter(|_| round >= 2)
            {
                rules.extend(
                    (random.below(3) == 0)
                        .then(|| format!("--keep-{rule} {}", 1 + random.below(9))),
                );
            }
            if rules.is_empty() {
                rules.push("--keep-hourly 5".into());
            }
            rules.extend((round == 5).then(|| "--keep-label gold".into()));
            let rules = rules.join(" ");
            let forget = format!(
                "TZ=Europe/Berlin {} forget --dry-run --json {}",
                restic.replace("-q ", ""),
                rules.replace("label", "tag")
            );
            let theirs = sandbox.shell(&forget).succeeds().json().remove(0);
            let number = |kept: &serde_json::Value| {
                let second =
                    kept["time"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_second();
                1 + ids.iter().position(|each| *each == second).unwrap()
            };
            let theirs =
                BTreeSet::from_iter(theirs[0]["keep"].as_array().unwrap().iter().map(number));
            assert_eq!(
                kept(&sandbox, "Europe/Berlin", &rules),
                json!(theirs),
                "{rules} on {ids:?}"
            );
        }
    }
}
