//! Writers that meet, and writers that find no archive.

use super::nights::{LAYOUTS, Nights};
use crate::stores::place::Place;
use crate::stores::proxy::Fate;

/// Starts a writer that holds the archive until the file `go` is there. Its process id is in `$slow`.
const HOLD: &str = "rm -f go held; trap 'touch go' EXIT; cp -a d tree-slow
    lzar add $A d --label slow --stdin-name s --from-command 'touch held; until [ -e go ]; do sleep 0.02; done; echo s' &
    slow=$!; until [ -e held ]; do kill -0 $slow; sleep 0.02; done";

fn a_second_writer_fails_or_waits(nights: &Nights) {
    nights.run("night 1; lzar copy $A other.lza").succeeds();
    let writers = ["add $A d", "delete $A d/noise", "prune $A --keep-last 1", "copy other.lza $A"];
    let refusals = writers.map(|writer| {
        format!("for flags in '' '--wait 50ms'; do (! lzar {writer} $flags 2> said); grep 'another process' said; done")
    });
    let waiter = "cp -a d tree-patient; lzar add $A d --label patient --wait 5m & patient=$!";
    let release = "sleep 0.3; kill -0 $patient; touch go; wait $slow; wait $patient";
    nights.run(&format!("{HOLD}; {}; {waiter}; {release}", refusals.join("; "))).succeeds();
    nights.assert_holds("$A", "1 slow patient");
}

#[test]
fn a_second_writer_fails_or_waits_here() {
    LAYOUTS.into_iter().for_each(|flags| a_second_writer_fails_or_waits(&Nights::local(flags)));
}

#[test]
#[ignore = "needs sftp-server"]
fn a_second_writer_fails_or_waits_on_a_server() {
    a_second_writer_fails_or_waits(&Nights::piped_sftp());
}

#[test]
fn writers_take_turns_at_an_archive_that_is_not_there_yet() {
    let refused = "(! lzar add $A d 2> said); grep 'another process' said; lzar add $B d";
    let waiters = "for n in 1 2 3; do echo $n | lzar add $A --stdin-name s --series s$n --wait 5m & all+=\" $!\"; done";
    let release = "sleep 0.3; touch go; for writer in $slow $all; do wait $writer; done";
    let check = "for n in 1 2 3; do test $(lzar cat $A s --series s$n) = $n; done; lzar test $A";
    let script = format!("{HOLD}; {refused}; {waiters}; {release}; {check}; ls -A");
    assert!(!Nights::local("").run(&script).succeeds().stdout().contains(".lzar-"));
}

#[test]
fn the_lock_file_of_a_killed_first_writer_is_removed_and_never_stored() {
    let kill = "(! lzar add d/a.lza --stdin-name s --from-command 'kill -9 $PPID'); ls d/.lzar-*.lock > found";
    let again = "rm d/.lzar-*.tmp; lzar add d/a.lza d -v 2>&1; lzar l d/a.lza; lzar info d/a.lza --json; ls -A d";
    let shown = Nights::local("").run(&format!("{kill}; {again}")).succeeds().stdout();
    assert!(shown.contains("d/noise") && !shown.contains(".lock"), "{shown}");
}

#[test]
fn with_no_create_a_missing_archive_is_an_error() {
    for flags in LAYOUTS {
        let nights = Nights::local(flags);
        for more in ["", "--dry-run"] {
            nights
                .run(&format!("lzar add $A d $V --no-create {more}"))
                .exits(2)
                .says("No such file");
        }
        nights.run("test ! -e $A; night 1; V+=' --no-create' night 2").succeeds();
        nights.assert_holds("$A", "1 2");
    }
}

/// The second writer takes the first for dead, since the lock that it finds for that is not held.
fn an_overtaken_writer_fails_and_harms_nothing(nights: &Nights, setting: &str) {
    let folder = nights.place.folder.unwrap();
    let overtake = format!(
        "mkdir elsewhere; for claim in {folder}/a.lza/*.claim; do claim=${{claim##*/}}; touch elsewhere/.lzar-${{claim%%-*}}.lock; done
        TMPDIR=$PWD/elsewhere night 2; touch go; wait $slow"
    );
    nights.run(&format!("{setting}; night 1; {HOLD}; {overtake}")).exits(2).says("another process");
    nights.assert_holds("$A", "1 2");
    nights.run(&format!("{setting}; night 3; lzar prune $A --keep-last 2")).succeeds();
    nights.assert_holds("$A", "2 3");
}

#[test]
#[ignore = "needs s3s-fs"]
fn writers_are_safe_on_a_server_that_cannot_create_exclusively() {
    for fate in
        [Fate::Answer(501, ""), Fate::Say(501, "<Error><Code>NotImplemented</Code></Error>")]
    {
        let nights = Nights::at(Place::s3s_fs(), "");
        nights.place.proxy().plan(move |_, head| {
            if head.contains("if-none-match: *") { fate.clone() } else { Fate::Pass }
        });
        an_overtaken_writer_fails_and_harms_nothing(&nights, ":");
    }
}

#[test]
#[ignore = "needs sftp-server and perl"]
fn writers_are_safe_on_a_server_whose_rename_replaces() {
    let nights = Nights::piped_sftp();
    // It turns each rename, which is request 18, into OpenSSH's extension that replaces.
    let relay = r#"$| = 1;
        while (read STDIN, $length, 4) {
            read STDIN, $packet, unpack("N", $length);
            $packet =~ s/^\x12(....)/"\xc8" . $1 . pack("N\/a", 'posix-rename@openssh.com')/se and open MARK, ">replaced";
            print pack("N/a", $packet);
        }"#;
    nights.place.sandbox.write("relay.pl", relay);
    an_overtaken_writer_fails_and_harms_nothing(&nights, "export RELAY='perl relay.pl'");
    assert!(nights.place.sandbox.path("replaced").exists());
}

#[test]
fn a_ledger_that_an_overtaken_prune_delivers_late_drops_nothing() {
    let nights = Nights::local("--volume-size 1M");
    let script = "night 1 2 3; lzar prune $A --drop 1; cp -a $A slow; lzar prune slow --keep-last 1
        cp -n slow/*.vol $A; touch $A/$(ls slow/*.vol | tail -1 | cut -d- -f4)-0.undo";
    nights.run(script).succeeds();
    assert_eq!(nights.json("lzar copy $A $B")["sent"], serde_json::json!([2, 3]));
    nights.run("night 4; lzar prune $A --keep-last 3").succeeds();
    nights.assert_holds("$A", "2 3 4");
}

#[test]
fn a_snapshot_that_arrives_late_with_a_used_number_does_not_become_the_newest() {
    let nights = Nights::local("--volume-size 1M");
    nights.run("night 1; cp -a $A $B; A=$B night 2; night 3 4 5; cp -a $B/. $A").succeeds();
    nights.run("lzar extract $A -C now").exits(3);
    nights.run("diff -r tree-5 now/d").succeeds();
    nights.run("lzar repair $A -o new.lza").exits(3);
    nights.run("lzar prune new.lza --keep-last 2").succeeds();
    nights.assert_holds("new.lza", "4 5");
}

#[test]
fn first_copies_that_wait_for_each_other_all_succeed() {
    let nights = Nights::local("");
    let copies = "for run in 1 2 3 4; do lzar copy $A $B --wait 60s & all+=($!); done";
    nights
        .run(&format!("night 1 2; {copies}; for each in ${{all[@]}}; do wait $each; done"))
        .succeeds();
    nights.assert_holds("$B", "1 2");
}
