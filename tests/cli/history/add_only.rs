//! With a key that cannot remove files, backups work and no snapshot can be hidden.

use super::golden::Golden;
use super::nights::Nights;
use crate::common::{RECIPIENT, Run};
use crate::stores::place::Place;
use crate::stores::proxy::Fate;

/// `restricted` runs a script with such a key.
fn backups_work_and_nothing_is_hidden(nights: &Nights, restricted: impl Fn(&str) -> Run) {
    restricted("night 1 2; lzar copy $A $B").succeeds();
    restricted("lzar add $A d --stdin-name s --from-command 'exit 1'").exits(2);
    restricted("lzar add $A d --stdin-name s --from-command 'kill -9 $PPID'; :").exits(137);
    restricted(
        "night 3; lzar copy $A $B; lzar create junk.lza d/sub; lzar export junk.lza junk.tar",
    )
    .succeeds();
    for command in [
        "prune $A --keep-last 1",
        "prune $A --drop 1 --max-unused 100",
        "create $A d/sub --force",
        "import $A junk.tar --force",
        "copy junk.lza $A --force",
        "repair junk.lza -o $A --force",
        "delete $A d/noise --all-snapshots",
        "passwd $A --new-password-file <(echo new)",
    ] {
        restricted(&format!("lzar {command}")).exits(2).says("cannot be removed");
    }
    let sealed = "export LZAR_PASSWORD=x; K=${AT}k.lza";
    restricted(&format!("{sealed}; lzar c $K d/sub; lzar key add $K --recipient {RECIPIENT}"))
        .succeeds();
    restricted(&format!("{sealed}; lzar key remove $K --name recipient"))
        .exits(2)
        .says("cannot be removed");
    restricted("night 4").succeeds();
    // Nor does the owner's next write clear anything away.
    nights.run("night 5").succeeds();
    nights.assert_holds("$A", "1 2 3 4 5");
    nights.run("lzar prune $A --keep-last 2").succeeds();
    restricted("lzar copy $A $B --prune").exits(2).says("cannot be removed");
    nights.assert_holds("$B", "1 2 3 4 5");
    let folder = nights.place.folder.unwrap();
    let others = nights.run(&format!("ls -A {folder}/a.lza | grep -v -e '.vol$' -e '.head$'"));
    assert_eq!(others.stdout(), "");
}

#[test]
#[ignore = "needs sftp-server"]
fn over_sftp() {
    let nights = Nights::piped_sftp();
    backups_work_and_nothing_is_hidden(&nights, |script| {
        nights.run(&format!("export RIGHTS='-P remove,rmdir'; {script}"))
    });
}

#[test]
#[ignore = "needs s3s-fs"]
fn on_s3() {
    let nights = Nights::at(Place::s3s_fs(), "");
    backups_work_and_nothing_is_hidden(&nights, |script| {
        nights.place.proxy().plan(|_, head| {
            let may_replace = head.starts_with("PUT") && !head.contains("if-none-match: *");
            if may_replace || head.starts_with("DELETE") {
                Fate::Answer(403, "")
            } else {
                Fate::Pass
            }
        });
        let run = nights.run(script);
        nights.place.proxy().calm();
        run
    });
}

#[test]
#[ignore = "needs sftp-server"]
fn an_archive_of_format_1_goes_on_too() {
    let nights = Nights::piped_sftp();
    let golden = Golden("volumes");
    golden.put(&nights.place, "a.lza");
    nights
        .run("export RIGHTS='-P remove,rmdir'; night 1 2; lzar test $A; lzar diff $A d")
        .succeeds();
    nights.run("lzar prune $A --drop 11,12").succeeds();
    assert_eq!(nights.run("ls a.lza | cut -c 1-8 | sort -u").lines().len(), 1);
    golden.assert_is_in(&nights.place, "a.lza", 2);
}
