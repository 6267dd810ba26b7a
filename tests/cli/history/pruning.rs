//! `prune` costs by what it frees.

use super::nights::{LAYOUTS, Nights};
use crate::common::Random;
use crate::stores::place::Place;

#[test]
fn with_nothing_to_drop_nothing_changes() {
    for flags in LAYOUTS {
        let nights = Nights::local(flags);
        nights.run("night 1 2 3; lzar prune $A --keep-last 2").succeeds();
        let state = || nights.run("find a.lza -type f -printf '%p %i %s %T@\\n' | sort").stdout();
        let before = state();
        for rule in ["--keep-last 2", "--max-unused 0"] {
            assert_eq!(nights.written(&format!("lzar prune $A {rule}")), 0);
            assert_eq!(state(), before);
        }
    }
}

/// The second night has nothing of its own but one file, beside 4 MiB that all nights share.
fn with_much_unchanged_data(nights: Nights) -> Nights {
    nights.place.sandbox.write("d/large", Random::new(3).bytes(4 << 20));
    nights.run("night 1 2 3").succeeds();
    nights
}

#[test]
fn in_volumes_unchanged_data_is_neither_read_nor_written() {
    let nights = with_much_unchanged_data(Nights::local(LAYOUTS[1]));
    let before = nights.size("a.lza");
    let moved = nights.run("lzar prune $A --drop 2; sed -n 's/^[rw]char: //p' /proc/$$/io");
    let moved: u64 = moved.succeeds().lines().iter().map(|it| it.parse::<u64>().unwrap()).sum();
    assert!((1..300_000).contains(&moved), "{moved}");
    assert!(nights.size("a.lza") < before - 95_000);
    nights.assert_holds("$A", "1 3");
}

#[test]
#[ignore = "needs s3s-fs"]
fn on_s3_unchanged_data_is_neither_fetched_nor_sent() {
    let nights = with_much_unchanged_data(Nights::at(Place::s3s_fs(), ""));
    let before = nights.size("s3/bucket/a.lza");
    nights.place.proxy().calm();
    nights.run("lzar prune $A --drop 2 --no-cache").succeeds();
    let traffic = nights.place.proxy().traffic();
    assert!(traffic.sent + traffic.received < 500_000, "{} {}", traffic.sent, traffic.received);
    assert!(nights.size("s3/bucket/a.lza") < before - 95_000);
    nights.assert_holds("$A", "1 3");
}

#[test]
fn waste_stays_only_up_to_its_limit() {
    for flags in LAYOUTS {
        let nights = Nights::local(flags);
        nights.run("night 1 2").succeeds();
        let before = nights.size("a.lza");
        assert!(nights.written("lzar prune $A --keep-last 1 --max-unused 50") < 2000);
        assert!(nights.size("a.lza") > before - 2000);
        nights.assert_holds("$A", "2");
        nights.run("lzar prune $A --max-unused 10").succeeds();
        assert!(nights.size("a.lza") < before - 90_000);
        nights.assert_holds("$A", "2");
    }
}

#[test]
#[ignore = "needs root, to mount"]
fn a_nearly_full_disk_is_no_obstacle_in_volumes_and_costs_a_file_only_its_room() {
    for (flags, code) in LAYOUTS.into_iter().zip([1, 0]) {
        let mut nights = Nights::local(flags);
        nights.place.prefix = "disk/".into();
        let _disk = nights.place.sandbox.mount("-t tmpfs -o size=2m none", "disk");
        nights
            .run("night 1 2 3 4; cat /dev/zero > disk/filler || truncate -s -16K disk/filler")
            .succeeds();
        let before = nights.size("disk/a.lza");
        nights.run("lzar prune $A --drop 2,3").exits(code);
        nights.assert_holds("$A", "1 4");
        assert_eq!(nights.size("disk/a.lza") < before - 190_000, code == 0);
        nights.run("rm disk/filler; lzar prune $A --keep-last 2").succeeds();
        assert!(nights.size("disk/a.lza") < before - 190_000);
    }
}

#[test]
fn what_a_killed_writer_has_left_is_used_again_or_freed() {
    let large = Random::new(4).bytes(40 << 20);
    for flags in LAYOUTS {
        let nights = Nights::local(flags);
        nights.place.sandbox.write("large", &large);
        let add = "lzar add $A -0 -j1 --stdin-name s";
        nights.run("night 1").succeeds();
        let before = nights.size("a.lza");
        nights.run(&format!("{add} --from-command 'cat large; kill -9 $PPID'; :")).exits(137);
        assert!(nights.size("a.lza") > 16 << 20);
        nights.run("cp -a $A $B; lzar prune $B --keep-last 5").succeeds();
        assert!(nights.size("b.lza") < before + 2000);
        nights.assert_holds("$B", "1");
        assert!(nights.written(&format!("{add} < large")) < 26 << 20);
        nights
            .run("lzar prune $A --keep-last 1; lzar test $A; lzar cat $A s | cmp - large")
            .succeeds();
    }
}

#[test]
fn what_was_deleted_goes_with_its_last_snapshot_whatever_waste_may_stay() {
    for flags in LAYOUTS {
        let nights = Nights::local(flags);
        nights
            .run(
                "echo TOPSECRET-CONTENT > d/TOPSECRET-NAME; night 1 2; lzar copy $A $B $V
                rm d/TOPSECRET*; cp -a d tree-3; lzar delete $A d/TOPSECRET-NAME; night 4
                lzar prune $A --drop 1 --max-unused 100; lzar cat $A d/TOPSECRET-NAME --snapshot 2",
            )
            .succeeds();
        for (archive, prune) in [("$A", "prune $A --drop 2"), ("$B", "copy $A $B --prune")] {
            let search = format!("grep -rao 'TOPSECRET-[A-Z]*' -h {archive} | sort -u");
            assert_eq!(nights.run(&search).lines(), ["TOPSECRET-CONTENT", "TOPSECRET-NAME"]);
            nights.run(&format!("lzar {prune} --max-unused 100")).succeeds();
            assert_eq!(nights.run(&search).stdout(), "", "{flags} {prune}");
            nights.assert_holds(archive, "3 4");
        }
    }
}

#[test]
fn old_versions_of_what_was_deleted_go_too_although_their_catalogs_are_gone() {
    // The first version shares a block with what stays. The second has a block to itself, which only the copy keeps.
    let history = r#"prune() { lzar prune $1 --keep-last 1 --max-unused ${2:-100}; }
        head -c 3M /dev/urandom > d/large; echo > d/other
        for n in 1 2 3; do echo TOPSECRET-$n > d/TOPSECRET-NAME; lzar add $A d -0 $V; done
        lzar copy $A $B $V; lzar delete $A d/other"#;
    for flags in LAYOUTS {
        for (steps, archive) in [
            ("prune $A; lzar delete $A d/TOPSECRET-NAME; prune $A", "$A"),
            ("prune $A 0; lzar delete $A d/TOPSECRET-NAME; lzar copy $A $B; prune $B", "$B"),
            (
                "prune $A 0; lzar delete $A d/TOPSECRET-NAME; prune $A; lzar copy $A $B --prune --max-unused 100",
                "$B",
            ),
            (
                "lzar delete $A d/TOPSECRET-NAME; lzar delete $A d/other --all-snapshots; prune $A",
                "$A",
            ),
        ] {
            let search =
                format!("lzar test -q {archive}; grep -rao 'TOPSECRET-.' -h {archive} || :");
            let run = Nights::local(flags).run(&format!("{history}; {steps}; {search}"));
            assert!(!run.succeeds().stdout().contains("TOPSECRET"), "{flags} {steps}");
        }
    }
}

#[test]
fn a_checkpoint_keeps_the_part_of_a_file_that_it_has_stored() {
    for flags in LAYOUTS {
        let nights = Nights::local(flags);
        nights.place.sandbox.write("large", Random::new(5).bytes(16 << 20));
        let add = "lzar add $A -0 -j1 --stdin-name s";
        nights.run("night 1").succeeds();
        nights.run(&format!("{add} --checkpoint 1ms --from-command 'cat large; exit 1'")).exits(2);
        nights.run("cp -a $A $B; lzar prune $A --keep-last 1").succeeds();
        let [pruned, unpruned] =
            ["$A", "$B"].map(|it| nights.written(&format!("A={it}; {add} < large")));
        assert!(unpruned < 14 << 20 && pruned < unpruned + 100_000, "{pruned} {unpruned}");
        nights.run("lzar cat $A s | cmp - large").succeeds();
    }
}

#[test]
#[ignore = "needs strace, and root to mount"]
fn after_a_kill_a_disk_with_room_for_the_new_data_once_is_enough() {
    for (flags, call) in LAYOUTS.into_iter().zip(["fsync,fdatasync", "renameat2"]) {
        let mut nights = Nights::local(flags);
        nights.place.prefix = "disk/".into();
        let sandbox = &nights.place.sandbox;
        let _disk = sandbox.mount("-t tmpfs -o size=2m none", "disk");
        nights.run("night 1").succeeds();
        sandbox.write("d/large", Random::new(7).bytes(1 << 20));
        let before = nights.size("disk");
        assert!(sandbox.lzar_with_fault("add disk/a.lza d", call, "signal=KILL", 1).is_some());
        assert!(nights.size("disk") > before + 1_000_000);
        nights.run("night 2").succeeds();
        nights.assert_holds("$A", "1 2");
    }
}

#[test]
fn streams_that_pile_up_under_dated_names_get_a_caution() {
    let nights = Nights::local("");
    let add = |name: &str| nights.run(&format!("seq 9 | lzar add $A --sync --stdin-name {name}"));
    for name in ["shop-2026-03-01.sql", "shop-2026-03-01.sql", "mail.sql"] {
        assert_eq!(add(name).succeeds().stderr(), "");
    }
    add("shop-2026-03-02.sql").succeeds().says("shop-2026-03-01.sql stays beside it");
}

#[test]
fn erasing_what_only_waste_may_hold_names_the_way() {
    let nights = Nights::local(LAYOUTS[1]);
    let script = "echo TOPSECRET > d/secret; night 1; rm d/secret; night 2; lzar prune $A --keep-last 1 --max-unused 100";
    nights.run(script).succeeds();
    nights.run("lzar delete $A d/secret --all-snapshots").exits(2).says("--max-unused 0");
    nights.run("lzar prune $A --max-unused 0; grep -r TOPSECRET $A").exits(1);
}

#[test]
#[ignore = "needs strace"]
fn the_next_writer_removes_the_file_that_a_killed_prune_has_begun() {
    let nights = Nights::local(LAYOUTS[0]);
    let kill = "strace -f -o /dev/null -e inject=fsync:signal=KILL";
    nights
        .run(&format!("night 1 2; {kill} lzar prune $A --keep-last 1 || ls .lzar-*.tmp"))
        .succeeds();
    nights.run("lzar create $B d; ls .lzar-*.tmp; night 3").succeeds();
    assert_eq!(nights.run("find . -name '.lzar-*.tmp'").stdout(), "");
    nights.assert_holds("$A", "1 2 3");
}

#[test]
fn all_snapshots_that_a_lost_volume_costs_are_named_together() {
    let nights = Nights::local(LAYOUTS[1]);
    nights.run("night 1 2 3 4; rm $(ls $A/*.vol | sed -n 3p)").succeeds();
    let advice = "lzar prune ARCHIVE --drop 2 --drop 3 --drop 4";
    for writer in ["add $A d", "prune $A --drop 4"] {
        nights.run(&format!("lzar {writer}")).exits(3).says(advice).says("lzar repair");
    }
    nights.run("lzar prune $A --drop 2 --drop 3 --drop 4; night 5").succeeds();
    nights.assert_holds("$A", "1 5");
}
