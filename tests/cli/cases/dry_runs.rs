//! Dry runs in the situations that `random_dry_runs` does not bring about.

use crate::common::Sandbox;

const TREE: &str =
    "umask 022; mkdir -p src/d/sub out; cd src; echo a > d/sub/f; echo b > d/g; ln d/g d/h
    ln -s g d/link; chmod 750 d/sub; lzar c ../a.lza .; cd ..";

#[test]
fn an_equal_file_is_listed_if_its_hard_links_would_change() {
    let script = format!(
        "{TREE}; cd out; lzar x ../a.lza; lzar x ../a.lza --overwrite --dry-run
        cp -p d/g new; mv new d/h; ln d/sub/f ../other; lzar x ../a.lza --overwrite --dry-run"
    );
    assert_eq!(Sandbox::new().shell(&script).succeeds().lines(), ["M d/g", "M d/h", "M d/sub/f"]);
}

#[test]
fn a_target_that_cannot_be_made_fails_the_dry_run_too() {
    let sandbox = Sandbox::new();
    sandbox.shell(&format!("{TREE}; touch file; ln -s nowhere link")).succeeds();
    for target in ["file/below", "link"] {
        sandbox
            .lzar(&format!("x a.lza -C {target} --dry-run"))
            .exits(2)
            .says("cannot create the folder");
    }
}

#[test]
fn a_dry_run_refuses_to_replace_an_archive_where_the_real_run_would() {
    let sandbox = Sandbox::new();
    sandbox.shell(TREE).succeeds();
    for (arguments, reason) in [("out", "has none"), ("src --checkpoint 1h", "checkpoint")] {
        sandbox.lzar(&format!("c a.lza --force --dry-run {arguments}")).exits(2).says(reason);
    }
}

#[test]
fn a_dry_run_lists_what_comes_back_from_an_older_snapshot() {
    let script = "mkdir -p d/sub; echo a | tee d/kept d/sub/kept > d/sub/gone; lzar c a.lza d
        chmod 0 d/sub; lzar a a.lza d || :; chmod 755 d/sub; rm d/sub/gone
        lzar a a.lza d --dry-run | grep gone; lzar a a.lza d; lzar l a.lza d/sub/gone";
    assert_eq!(
        Sandbox::new().shell_as_user(script).succeeds().lines(),
        ["+ d/sub/gone", "d/sub/gone"]
    );
}

#[test]
fn only_a_real_run_opens_up_a_closed_folder_and_a_refusal_closes_it_again() {
    let script = format!(
        "mkdir home; cd home; {TREE}; cd out; lzar x ../a.lza; echo x > d/sub/extra; chmod 600 d/sub/f d/sub d
        lzar x ../a.lza --dry-run || echo $?; lzar x ../a.lza --strict || echo $?; stat -c %a d
        lzar x ../a.lza --overwrite --delete; stat -c %a d d/sub; ls d/sub"
    );
    let run = Sandbox::new().shell_as_user(&script);
    assert_eq!(run.succeeds().lines()[..], ["1", "2", "600", "755", "750", "f"]);
}

#[test]
fn a_hard_link_that_was_renamed_is_linked_again_once_the_new_name_is_deleted() {
    let sandbox = Sandbox::new();
    sandbox
        .shell(&format!(
            "{TREE}; cd out; lzar x ../a.lza; mv d/h d/moved; lzar x ../a.lza --delete"
        ))
        .succeeds();
    assert!(sandbox.is_one_inode(&["out/d/g", "out/d/h"]));
}

#[test]
fn a_hard_link_is_restored_although_the_folder_of_its_first_name_cannot_be_made() {
    let sandbox = Sandbox::new();
    let mut tar = tar::Builder::new(Vec::new());
    let (mut header, first) = (tar::Header::new_gnu(), format!("{}/sub/first", "a".repeat(300)));
    header.set_size(4);
    tar.append_data(&mut header, &first, &b"text"[..]).unwrap();
    header.set_entry_type(tar::EntryType::Link);
    header.set_size(0);
    tar.append_link(&mut header, "second", &first).unwrap();
    sandbox.write("a.tar", tar.into_inner().unwrap());
    sandbox.lzar("x a.tar -C out").exits(1).says("first: skipped, since its folder");
    assert_eq!(sandbox.names_in("out"), ["second"]);
    assert_eq!(sandbox.status("out/second").len(), 4);
}

#[test]
fn a_target_that_steps_out_of_a_missing_folder_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.shell("mkdir d t; touch d/f t/mine; lzar c a.lza -C d .").succeeds();
    for flag in ["", " --dry-run"] {
        sandbox.lzar(&format!("x a.lza -C t/new/.. --delete{flag}")).exits(2).says("t/new/..");
    }
    assert!(sandbox.path("t/mine").exists() && !sandbox.path("t/new").exists());
    assert_eq!(sandbox.lzar("x a.lza -C d/../t/new --dry-run").succeeds().stdout(), "+ f\n");
}

#[test]
#[ignore = "needs root"]
fn a_dry_run_foresees_what_depends_on_other_users() {
    let sandbox = Sandbox::new();
    let setup =
        "mkdir d; echo 1 | tee d/f > d/g; lzar c a.lza d; rm d/g; mkdir -m 700 d/g; touch d/g/x
        chmod 777 . d; chmod 644 a.lza; cp $(command -v lzar) .";
    sandbox.shell(setup).succeeds();
    let extract = |words| {
        let user = "setpriv --reuid 65534 --regid 65534 --clear-groups";
        sandbox.shell(&format!("{user} ./lzar x a.lza --overwrite {words}"))
    };
    assert_eq!(extract("d/f --dry-run").succeeds().stdout(), "M d/f\n");
    extract("d/g --dry-run").exits(1);
    extract("d/g").exits(1);
    sandbox.shell("rm d/g/x; chown 65534 d/g; chmod 0 d/g").succeeds();
    assert_eq!(extract("d/g --dry-run").succeeds().stdout(), "M d/g\n");
    extract("d/g").succeeds();
}
