//! `copy` goes by snapshots.

use serde_json::json;

use super::nights::{LAYOUTS, Nights};
use crate::common::Random;
use crate::stores::place::Place;
use crate::stores::proxy::Fate;

#[test]
fn a_prune_reaches_the_copy_only_if_that_is_asked_for() {
    for flags in LAYOUTS {
        let nights = Nights::local(flags);
        nights
            .run("night 1 2; lzar copy $A $B $V; night 3 4; lzar prune $A --keep-last 1")
            .succeeds();
        let copied = nights.json("lzar copy $A $B");
        assert_eq!((&copied["sent"], &copied["dropped"]), (&json!([4]), &json!([])));
        assert!(copied["written"].as_u64().unwrap() < 110_000);
        nights.assert_holds("$B", "1 2 4");
        assert_eq!(nights.json("lzar copy $A $B --prune")["dropped"], json!([1, 2]));
        nights.assert_holds("$B", "4");
        assert!(nights.size("b.lza") < nights.size("a.lza") + 2000);
        assert_eq!(nights.written("lzar copy $A $B --prune"), 0);
    }
}

#[test]
fn each_side_keeps_to_its_own_rules() {
    for flags in LAYOUTS {
        let nights = Nights::local(flags);
        nights
            .run(
                "for label in 1 2 3 4 5 6; do
                    echo $label >> d/sub/text; night $label; lzar copy $A $B $V
                    lzar prune $A --keep-last 3; lzar prune $B --keep-last 1 --keep-label night-1
                done",
            )
            .succeeds();
        assert_eq!(nights.written("lzar copy $A $B"), 0);
        nights.assert_holds("$A", "4 5 6");
        nights.assert_holds("$B", "1 6");
        // The copy has snapshot 6, but gets the catalogs that the archive's prune has written for it.
        let forced = nights.json("lzar copy $A $B --force");
        assert_eq!((&forced["sent"], &forced["replaced"]), (&json!([4, 5, 6]), &json!(false)));
        nights.assert_holds("$B", "4 5 6");
    }
}

#[test]
fn bytes_that_the_copy_has_freed_are_sent_again_when_a_snapshot_needs_them() {
    for flags in LAYOUTS {
        let nights = Nights::local(flags);
        nights
            .run(
                "night 1; mv d/noise .; night 2; lzar copy $A $B $V; lzar prune $B --keep-last 1
                mv noise d; night 3; lzar copy $A $B",
            )
            .succeeds();
        nights.assert_holds("$B", "2 3");
    }
}

#[test]
fn a_lost_volume_is_noticed_although_the_copy_has_other_bytes_of_its_block() {
    let nights = Nights::local("--volume-size 1M");
    nights
        .run(
            "night 1; mv d/noise .; night 2; lzar copy $A $B $V; lzar prune $B --keep-last 1
            mv noise d; night 3; ls b.lza/* > before; lzar copy $A $B; lzar prune $B --keep-last 2 --max-unused 100 --dry-run
            rm $(ls -S b.lza/* | grep -vxFf before | head -1)",
        )
        .succeeds();
    nights.run("lzar test $B").exits(3);
    nights.run("cp -r b.lza broken.lza; lzar copy broken.lza c.lza").exits(3).says("not copied");
    nights.run("night 4; lzar copy $A $B").succeeds();
    nights.assert_holds("$B", "2 3 4");
    assert_eq!(nights.written("lzar copy $A $B"), 0);
    nights.run("lzar prune $B --keep-last 1; lzar copy $B c.lza").succeeds();
    nights.assert_holds("c.lza", "4");
}

#[test]
fn a_snapshot_that_the_copy_has_lost_for_good_is_reported_until_it_is_given_up() {
    let nights = Nights::local("--volume-size 1M");
    let script = "night 1 2 3; lzar copy $A $B $V; lzar prune $A --drop 2; lzar prune $B --drop 2";
    nights.run(&format!("{script}; rm $(ls b.lza/*.vol | tail -1); night 4")).succeeds();
    nights.run("lzar copy $A $B").exits(3).says("snapshot 2 is missing");
    nights.run("lzar prune $B --drop 2; lzar copy $A $B").succeeds();
    nights.assert_holds("$B", "1 3 4");
}

#[test]
fn no_password_is_needed_but_to_choose_a_series() {
    for flags in LAYOUTS {
        let nights = Nights::local(flags);
        let with_key = |script: &str| nights.run(&format!("export LZAR_PASSWORD=x; {script}"));
        with_key("V+=' --encrypt'; night 1; V+=' --series other'; night 2 3").succeeds();
        nights.run("lzar copy $A $B $V").succeeds();
        with_key("lzar prune $A --keep-last 1").succeeds();
        assert_eq!(nights.json("lzar copy $A $B --prune")["dropped"], json!([2]));
        with_key("lzar test $B; lzar diff $B --series other").succeeds();
        nights.run("lzar copy $A c.lza --series other").exits(2).says("password");
        assert_eq!(
            with_key("lzar copy $A c.lza --series other --json").json()[0]["sent"],
            json!([3])
        );
        with_key("lzar test c.lza; lzar diff c.lza").succeeds();
        assert_eq!(nights.json("lzar copy $A c.lza")["sent"], json!([1]));
        with_key("lzar test c.lza; lzar x c.lza -C out; diff -r tree-1 out/d").succeeds();
    }
}

#[test]
fn a_copy_of_one_series_gets_no_data_of_the_others() {
    for flags in LAYOUTS {
        let nights = Nights::local(flags);
        let run = |script: &str| {
            let prelude = "V+=' --series ours'; theirs() { lzar add $A e -0 --sync --series theirs ${V% --series*}; }";
            nights
                .run(&format!("{prelude}; {script}; if grep -r SECRET b.lza; then exit 9; fi"))
                .succeeds();
        };
        // One block has the secret, and three files that our series takes over one by one.
        run("mkdir e; for name in 1 2 3 4; do head -c 50000 /dev/urandom > e/$name; done
            echo SECRET > e/2-secret; theirs; cp e/1 d; night 1; lzar copy $A $B $V");
        run("cp e/2 d; night 2; lzar copy $A $B $V");
        nights.assert_holds("$B", "1 2");
        assert!(nights.size("b.lza") < nights.size("a.lza") - 100_000);
        // The archive blanks that block, and keeps the secret in it.
        run(
            "rm e/4 d/1; theirs; cp e/3 d; night 3; lzar prune $A --keep-last 1; lzar copy $A $B $V --prune",
        );
        nights.assert_holds("$B", "3");
        assert_eq!(nights.written("lzar copy $A $B --prune --series ours"), 0);
        nights.run("lzar copy $A $B; lzar test $B; lzar diff $B --series theirs").succeeds();
    }
}

#[test]
fn a_series_is_copied_with_a_checkpoint_in_the_middle_of_a_file() {
    let nights = Nights::local("--series ours");
    let stream = "for part in 1 2 3; do head -c 9M /dev/urandom; sleep 0.1; done; exit 1";
    let add = format!(
        "lzar add $A d -0 -j1 $V --checkpoint 1ms --stdin-name s --from-command '{stream}'"
    );
    nights.run(&format!("night 1; {add}")).exits(2);
    assert!(nights.json("lzar copy $A $B $V")["sent"].as_array().unwrap().len() > 1);
    assert!(nights.size("b.lza") < 2_000_000 && nights.size("a.lza") > 9_000_000);
    nights
        .run("night 2; lzar copy $A $B $V --prune; lzar test $B; lzar prune $B --keep-last 2")
        .succeeds();
    nights.assert_holds("$B", "1 2");
}

#[test]
fn a_copy_of_one_series_deals_with_damage_and_harms_no_other_series() {
    let nights = Nights::local("--volume-size 1M");
    let flip = "flip() { sed -i s/$1/$2/g $(grep -rla $1 $3); }";
    nights
        .run("echo MARK > d/mark; V+=' --series one' night 1; V+=' --series two' night 2; cp -a $A sound")
        .succeeds();
    // It loses its ledger, which says that it never had snapshot 1.
    nights.run("lzar copy $A $B $V --series two; V+=' --series two' night 3; lzar copy $A $B --series two").succeeds();
    nights.run("rm $(grep -la night-2 $B/*.vol); lzar copy $A $B --series two --force").succeeds();
    nights.assert_holds("$B", "2 3");

    nights.run(&format!("{flip}; lzar copy $A $B; flip MARK MARX $B; cp -a $B before")).succeeds();
    nights.run("lzar copy $A $B --series two --force").exits(2).says("it may have others");
    nights.run("diff -r before $B; rm -r $B; lzar copy sound $B --series two").succeeds();

    nights.run(&format!("{flip}; flip night-1 night-x $A; lzar copy $A $B --series two")).exits(3);
    nights.assert_holds("$B", "2 3");
}

#[test]
fn pruning_a_copy_by_one_series_leaves_the_others_alone() {
    let nights = Nights::local("");
    nights
        .run(
            "V='--series one' night 1 2; V='--series two' night 3 4; lzar copy $A $B
            lzar prune $A --keep-last 1; lzar copy $A $B --prune --series two",
        )
        .succeeds();
    nights.assert_holds("$B", "1 2 4");
}

#[test]
fn any_volume_that_the_copy_has_lost_is_sent_again() {
    let nights = Nights::local(LAYOUTS[1]);
    nights.run("night 1 2 3; lzar copy $A saved $V").succeeds();
    let volumes = nights.run("cd saved; ls *.vol").lines();
    assert!(volumes.len() >= 6);
    for lost in volumes {
        nights.run(&format!("rm -rf $B; cp -a saved $B; rm $B/{lost}; lzar copy $A $B")).succeeds();
        nights.assert_holds("$B", "1 2 3");
    }
}

#[test]
fn a_mirror_that_is_half_filled_never_costs_the_copy_a_snapshot() {
    let nights = Nights::local(LAYOUTS[1]);
    nights
        .run("night 1 2; cp -a $A old; lzar copy $A saved $V; night 3; lzar prune $A --keep-last 2")
        .succeeds();
    for late in nights.run("cd $A; ls *.vol").lines() {
        // A mirror may delete before it adds, or after.
        for start in ["mkdir", "cp -a old"] {
            let run = nights.run(&format!(
                "rm -rf $B mirror; cp -a saved $B; {start} mirror; cp -a $A/* mirror; rm mirror/{late}
                lzar copy mirror $B --prune"
            ));
            assert!(matches!(run.output.status.code(), Some(0 | 2 | 3)), "{}", run.stderr());
            nights
                .run("lzar test $B; lzar cat $B d/changing --snapshot 2 | cmp - tree-2/changing")
                .succeeds();
            nights.run("lzar copy $A $B --prune").succeeds();
            nights.assert_holds("$B", "2 3");
        }
    }
}

#[test]
#[ignore = "needs s3s-fs"]
fn an_interrupted_copy_goes_on_where_it_was() {
    let nights = Nights::at(Place::s3s_fs(), "");
    nights.place.sandbox.write("d/large", Random::new(6).bytes(40 << 20));
    nights.run("A=a.lza night 1").succeeds();
    let mut volumes = 0;
    nights.place.proxy().plan(move |_, head| {
        volumes += usize::from(head.starts_with("PUT") && head.contains(".vol?"));
        if volumes > 2 { Fate::Answer(403, "") } else { Fate::Pass }
    });
    // The server refuses the clean-up too, so this leaves what a kill would.
    nights.run("lzar copy a.lza $B").exits(2);
    nights.place.proxy().calm();
    assert!(nights.written("lzar copy a.lza $B") < 20 << 20);
    nights.assert_holds("$B", "1");
    assert_eq!(nights.json("lzar copy $B c.lza")["sent"], json!([1]));
}

#[test]
#[ignore = "needs root, to mount"]
fn a_full_copy_is_pruned_before_it_gets_more() {
    let nights = Nights::local(LAYOUTS[1]);
    let _disk = nights.place.sandbox.mount("-t tmpfs -o size=2m none", "disk");
    let script = "night 1 2 3; lzar copy $A disk/b.lza $V; cat /dev/zero > disk/filler || truncate -s -32K disk/filler
        night 4; lzar prune $A --keep-last 2; lzar copy $A disk/b.lza --prune --max-unused 100";
    assert_eq!(nights.json(script)["dropped"], json!([1, 2]));
    nights.assert_holds("disk/b.lza", "3 4");
}

#[test]
fn dropped_snapshots_that_a_mirror_still_has_are_named_and_can_be_taken_back() {
    let nights = Nights::local(LAYOUTS[1]);
    nights.run("night 1 2 3; cp -a $A $B; lzar prune $A --keep-last 1; cp -a $A/. $B").succeeds();
    for command in ["copy $B c.lza", "repair $B -o d.lza"] {
        nights.run(&format!("lzar {command}")).succeeds().says("still has them: 1, 2;");
    }
    nights.run("lzar prune $B --keep-last 3; lzar copy $B e.lza").succeeds();
    nights.assert_holds("e.lza", "1 2 3");
}
