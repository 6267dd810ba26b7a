//! Plain output is no more open than the most private thing in it.

use crate::common::Sandbox;

const TREES: &str = "umask 022; mkdir -p open file folder/closed; chmod 700 folder/closed
    for name in open/a file/a folder/closed/a; do echo $name > $name; done; chmod 600 file/a; echo word > password";

#[test]
fn an_archive_is_closed_to_all_who_may_not_read_its_content() {
    for (script, mode) in [
        ("lzar c out open", "644"),
        ("lzar c out open file", "600"),
        ("lzar c out folder", "600"),
        ("lzar c out folder/closed/a", "600"),
        ("lzar c out -C folder/closed a", "600"),
        ("lzar c out file; chmod 644 out; lzar a out open", "600"),
        ("chmod 640 file/a; lzar c out file", "640"),
        ("lzar c out file open --exclude file/a", "644"),
        ("lzar c out file --password-file password", "644"),
        ("lzar c out open; lzar a out file", "600"),
        ("lzar c out open; lzar c out file --force", "600"),
        ("lzar c - file > out", "600"),
        ("echo rows | lzar c out --stdin-name dump", "600"),
        ("tar c open | lzar import out -", "644"),
        ("tar c file | lzar import out -", "600"),
        ("lzar c out open; tar c folder | lzar import out - --add", "600"),
        ("tar cf t open; chmod 600 t; lzar import out t", "600"),
        ("lzar c a.lza open; lzar export a.lza out", "644"),
        ("lzar c a.lza file; chmod 644 a.lza; lzar export a.lza out", "600"),
        ("export LZAR_PASSWORD=word; lzar c a.lza open; lzar export a.lza out", "600"),
        ("lzar c a.lza file; lzar repair a.lza -o out", "600"),
        ("lzar c a.lza file; lzar repair a.lza -o out --volume-size 1M", "700"),
    ] {
        let found = Sandbox::new().output_of(&format!("{TREES}; {script}; stat -c %a out"));
        assert_eq!(found, mode, "{script}");
    }
}

#[test]
#[ignore = "needs root, to give a file away"]
fn private_files_go_into_nobody_elses_plain_archive() {
    for command in
        ["a out file", "c out file --force", "copy a.lza out --force", "export a.lza out --force"]
    {
        let sandbox = Sandbox::new();
        let script = "lzar c a.lza file; lzar c out open; chown 1500 out; mkdir -m 700 own; chown 1500 own; lzar a out own";
        sandbox.shell(&format!("{TREES}; {script}")).succeeds();
        let before = sandbox.read("out");
        sandbox.lzar(command).exits(2).says("belongs to a user who may not read");
        assert!(sandbox.read("out") == before, "{command}");
        sandbox.lzar(&format!("{command} --no-encrypt")).succeeds();
    }
}

#[test]
#[ignore = "needs root, to give a file away"]
fn a_group_can_share_the_archive_of_its_folder() {
    let script = "umask 007; mkdir g; touch g/one g/two; chown -R 1500:2000 g; lzar c a.lza g; chown 1500:2000 a.lza; chmod 660 a.lza
        chown 1501 g/two; lzar a a.lza g; stat -c %a a.lza";
    assert_eq!(Sandbox::new().output_of(script), "660");
}

#[test]
#[ignore = "needs setfacl"]
fn an_acl_that_shuts_somebody_out_closes_the_archive() {
    let script = format!("{TREES}; setfacl -m u:7:- open/a; lzar c out open; stat -c %a out");
    assert_eq!(Sandbox::new().output_of(&script), "600");
}

#[test]
#[ignore = "needs zip"]
fn an_encrypted_zip_is_imported_in_the_clear_only_on_request() {
    let sandbox = Sandbox::new();
    let script = "zip -qr -P word a.zip open; export LZAR_PASSWORD=word; lzar import a.lza a.zip
        lzar import plain.lza a.zip --no-encrypt; stat -c %a plain.lza";
    assert_eq!(sandbox.output_of(&format!("{TREES}; {script}")), "600");
    sandbox.shell("LZAR_PASSWORD=other lzar l a.lza").exits(2).says("wrong password");
    sandbox.lzar("cat plain.lza open/a").succeeds();
    sandbox.shell("setsid -w lzar import plain.lza a.zip --add").exits(2).says("--no-encrypt");
}
