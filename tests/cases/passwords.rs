//! A password that is given for an archive that is not encrypted.

use crate::common::Sandbox;

const COMMANDS: [&str; 14] = [
    "a a.lza file",
    "a new.lza file",
    "c new.lza file",
    "import new.lza a.tar",
    "delete a.lza file",
    "prune a.lza --keep-last 1",
    "repair a.lza -o new.lza",
    "export a.lza new.tar",
    "x a.lza -C out",
    "t a.lza",
    "l a.lza",
    "info a.lza",
    "diff a.lza",
    "cat a.lza file",
];

fn with_plain_archive() -> Sandbox {
    let sandbox = Sandbox::new();
    let script = "echo 1 > file; echo word > password; lzar c a.lza file; lzar export a.lza a.tar";
    sandbox.shell(script).succeeds();
    sandbox
}

#[test]
fn every_command_gives_one_caution_even_when_quiet() {
    for command in COMMANDS {
        let run = with_plain_archive().shell(&format!("LZAR_PASSWORD=word lzar -q {command}"));
        run.succeeds().says("caution").says("not encrypted");
        assert_eq!(run.stderr().lines().count(), 1, "{command}");
    }
}

#[test]
fn strict_refuses_before_anything_is_written() {
    let sandbox = with_plain_archive();
    let before = sandbox.tree(".");
    for command in COMMANDS {
        let run = sandbox.lzar(&format!("{command} --strict --password-file password"));
        assert_eq!(run.exits(2).says("--strict").stdout(), "", "{command}");
        assert_eq!(sandbox.tree("."), before, "{command}");
    }
    sandbox.lzar("a new.lza file --strict --password-file password --encrypt").succeeds();
    sandbox.lzar("t new.lza --strict --password-file password").succeeds();
}

#[test]
fn json_marks_a_caution_and_keeps_its_status() {
    let sandbox = with_plain_archive();
    for command in ["a a.lza file", "t a.lza", "x a.lza -C out"] {
        let outcome =
            sandbox.lzar(&format!("{command} --json --password-file password")).json().remove(0);
        let problem = &outcome["problems"][0];
        assert_eq!([&outcome["status"], &problem["severity"]], ["ok", "notice"], "{command}");
        assert_eq!(problem["caution"], true);
    }
}
