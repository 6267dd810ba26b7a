//! Archives that have lost the removal of a key, or whose keys are forged.

use super::keys::Team;
use super::nights::LAYOUTS;
use crate::common::frames::{self, HEADER_LENGTH, KEY_FRAME};

const OUTDATED: &str = "lacks a change of its keys";
const UNFAMILIAR: &str = "may be forged";
const TORN: &str = "its end is cut or overwritten";

/// Makes the rest of a script run as on another machine.
const ELSEWHERE: &str = "export XDG_STATE_HOME=$PWD/elsewhere";
/// The identity needs no Argon2, which keeps these tests quick.
const ADD: &str = "lzar add $A d -0 --identity id";
const REMOVE: &str = "lzar key remove $A --name recipient-2 --identity id";
/// A public key whose secret half nobody has.
const GUEST: &str = "age1wqt5u2sscvl0fdf97umaulk2n955q4mc6f7s2tn8nty7ksh7qskseg7eye";

impl Team {
    /// `$A` opens with `id` and with the guest's key.
    fn with_guest(flags: &str) -> Self {
        let team = Self::new(flags);
        team.run(&format!("{ADD} $V --recipient {GUEST}")).succeeds();
        team
    }

    /// The script is refused, and leaves `a.lza` as it is.
    #[track_caller]
    fn assert_refuses(&self, script: &str, cause: &str) {
        self.run("rm -rf before; cp -a a.lza before").succeeds();
        self.run(script).exits(2).says(cause).says("--accept-keys");
        self.run("diff -r a.lza before").succeeds();
    }
}

#[test]
fn an_earlier_state_gets_no_new_data_until_its_keys_are_accepted() {
    // A folder is in that state when it has lost its last volumes, and a file when it is cut between two packs.
    for flags in LAYOUTS {
        let team = Team::with_guest(flags);
        team.run(&format!("cp -a $A old; {REMOVE}; rm -r $A; cp -a old $A; tar cf d.tar d"))
            .succeeds();
        for command in [
            "add $A d",
            "add $A d --dry-run",
            "import $A d.tar --add",
            "delete $A d/sub",
            "key add $A --new-password-file new",
            "passwd $A",
            "add old d",
        ] {
            team.assert_refuses(&format!("lzar {command} --identity id"), OUTDATED);
        }
        team.run(&format!("lzar t $A --identity id; {ADD} --accept-keys --dry-run")).succeeds();
        team.assert_refuses(ADD, OUTDATED);
        team.run(&format!("{ADD} --accept-keys; {ADD}; {REMOVE}; {ADD}; rm -r $A; mv old $A"))
            .succeeds();
        team.assert_refuses(ADD, OUTDATED);
        team.run(&format!("{REMOVE}; {ADD} --strict")).succeeds();
    }
}

#[test]
fn a_removal_on_another_machine_is_learnt_by_the_next_backup() {
    let team = Team::with_guest("");
    team.run(&format!("cp $A old; ({ELSEWHERE}; {REMOVE}); {ADD}; cp old $A")).succeeds();
    team.assert_refuses(ADD, OUTDATED);
}

#[test]
fn a_torn_end_that_may_have_held_a_removal_is_refused_without_a_record() {
    let team = Team::with_guest("");
    let sandbox = &team.0.place.sandbox;
    team.run(&format!("echo new > d/new; {ADD}")).succeeds();
    let shared = sandbox.read("a.lza");
    team.run(REMOVE).succeeds();
    let whole = sandbox.read("a.lza");
    let zeroed = |from: usize| [&whole[..from], &vec![0; whole.len() - from]].concat();
    let cut = |length: usize| whole[..shared.len() + length].to_vec();
    let last_backup = frames::last(&shared, KEY_FRAME).payload().end;
    for torn in [cut(5), cut(HEADER_LENGTH), cut(100), zeroed(shared.len()), zeroed(last_backup)] {
        sandbox.write("a.lza", torn);
        team.assert_refuses(ADD, OUTDATED);
        team.assert_refuses(&format!("{ELSEWHERE}; {ADD}"), TORN);
    }
    // Their results would not show it any more.
    for command in ["prune $A --keep-last 1", "passwd $A", "copy $A $B", "repair $A -o $B"] {
        team.assert_refuses(&format!("{ELSEWHERE}; lzar {command} --identity id"), TORN);
    }
    team.run(&format!("{ELSEWHERE}; {REMOVE} --accept-keys; {ADD}")).succeeds();
}

#[test]
fn a_killed_backup_and_a_lost_addition_need_no_flag() {
    let team = Team::with_guest("");
    let sandbox = &team.0.place.sandbox;
    let first = sandbox.read("a.lza");
    team.run(&format!("head -c 5000 /dev/urandom > d/new; {ADD}")).succeeds();
    let whole = sandbox.read("a.lza");
    let key = frames::last(&whole, KEY_FRAME).payload();
    for end in [key.start, key.end, key.end + 3, key.end + 2000, whole.len() - 1] {
        sandbox.write("a.lza", &whole[..end]);
        team.run(ADD).succeeds();
    }
    team.run("lzar key add $A --identity id --new-password-file new").succeeds();
    sandbox.write("a.lza", first);
    team.run(&format!("{ADD} --strict")).succeeds();
}

#[test]
fn an_archive_made_from_the_public_keys_is_refused() {
    let team = Team::with_guest("");
    // It need not list its maker, who knows its data key anyway.
    for others in [format!("--recipient {GUEST}"), String::new()] {
        team.run(&format!("{ELSEWHERE}; lzar c $A d --force --recipient $R {others}")).succeeds();
        team.assert_refuses(ADD, UNFAMILIAR);
    }
    team.run("mv $A forged.lza; ln -s forged.lza $A").succeeds();
    team.run(ADD).exits(2).says(UNFAMILIAR);
    team.run(&format!("{ADD} --accept-keys; {ADD}")).succeeds();
}

#[test]
fn a_rewrite_on_another_machine_is_told_from_a_forgery() {
    let team = Team::with_guest("");
    let passwd = "lzar passwd $A --identity id";
    let rewrites = format!("{REMOVE}; {passwd}; cp $A old; {passwd} --new-password-file new");
    team.run(&format!("({ELSEWHERE}; {rewrites}); {ADD} --strict; cp old $A")).succeeds();
    team.assert_refuses(ADD, OUTDATED);
    team.as_ada(&format!("({ELSEWHERE}; lzar c $A d --force); lzar add $A d")).succeeds();
}

#[test]
fn own_archives_may_take_turns_under_a_name_unless_that_lets_somebody_in() {
    let team = Team::with_guest("");
    team.run(&format!("mv $A one; {ADD}; mv $A two; cp one $A; {ADD}; cp two $A; {ADD}"))
        .succeeds();
    team.run(&format!("lzar c $B d --identity id; mv $B $A; {ADD}")).succeeds();
    team.run(&format!("lzar c $A d --identity id --force; {ADD}; cp one $A")).succeeds();
    team.assert_refuses(ADD, UNFAMILIAR);
    team.run(&format!("lzar c $B d --force --identity id --recipient {GUEST}; mv $B $A"))
        .succeeds();
    team.assert_refuses(ADD, UNFAMILIAR);
}

#[test]
fn a_copy_that_lags_is_pruned_and_brought_up_to_date_but_not_added_to() {
    let team = Team::with_guest("");
    team.run(&format!("lzar copy $A $B; {REMOVE}; lzar prune $B --keep-last 1 --identity id"))
        .succeeds();
    team.run("lzar add $B d --identity id").exits(2).says("b.lza").says(OUTDATED);
    team.run("lzar copy $A $B; lzar add $B d --identity id").succeeds();
}

#[test]
fn the_record_is_private_and_no_backup_depends_on_it() {
    let team = Team::with_guest("");
    let modes = format!("{ELSEWHERE}; {ADD}; find elsewhere -printf '%m\\n'");
    assert_eq!(team.run(&modes).succeeds().lines(), ["700", "700", "700", "600"]);
    team.run(&format!("{ELSEWHERE}; echo junk | tee elsewhere/lzar/keys/*; {ADD} --strict"))
        .succeeds();
    let unwritable = "export XDG_STATE_HOME=$PWD/id/state";
    team.run(&format!("{unwritable}; {ADD}")).succeeds().says("cannot be recorded");
    team.run(&format!("{unwritable}; A=$B; {ADD} --strict; {ADD} --strict")).succeeds();
    team.as_ada("export XDG_STATE_HOME=$PWD/none; lzar add c.lza d; test ! -e none").succeeds();
}
