//! A password that is at hand although the archive is not encrypted, or is not there yet.

use crate::common::Sandbox;

const READERS: [&str; 8] = [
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
fn every_reader_gives_one_caution_even_when_quiet() {
    for command in READERS {
        let run = with_plain_archive().shell(&format!("LZAR_PASSWORD=word lzar -q {command}"));
        run.succeeds().says("caution").says("not encrypted");
        assert_eq!(run.stderr().lines().count(), 1, "{command}");
    }
}

#[test]
fn strict_refuses_before_anything_is_written() {
    let sandbox = with_plain_archive();
    let before = sandbox.tree(".");
    for command in READERS {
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
    for command in ["t a.lza", "x a.lza -C out"] {
        let outcome =
            sandbox.lzar(&format!("{command} --json --password-file password")).json().remove(0);
        let problem = &outcome["problems"][0];
        assert_eq!([&outcome["status"], &problem["severity"]], ["ok", "notice"], "{command}");
        assert_eq!(problem["caution"], true);
    }
}

#[test]
fn a_password_from_any_source_encrypts_a_new_archive() {
    for command in
        ["c new.lza file", "a new.lza file", "import new.lza a.tar", "c - file > new.lza"]
    {
        for source in [
            "LZAR_PASSWORD=word lzar",
            "lzar --password-file password",
            "lzar --password-command 'yes word | head -1'",
        ] {
            let sandbox = with_plain_archive();
            sandbox.shell(&format!("{source} {command}")).succeeds();
            sandbox.shell("LZAR_PASSWORD=other lzar l new.lza").exits(2).says("wrong password");
            assert_eq!(
                sandbox.output_of("lzar cat new.lza file --password-file password --strict"),
                "1"
            );
        }
    }
}

#[test]
fn nothing_is_written_in_the_clear_unless_that_is_meant() {
    for command in [
        "LZAR_PASSWORD=word lzar a a.lza file",
        "LZAR_PASSWORD= lzar a a.lza file",
        "LZAR_PASSWORD=word lzar import a.lza a.tar --add",
        "LZAR_PASSWORD=word lzar delete a.lza file",
        "LZAR_PASSWORD=word lzar prune a.lza --keep-last 1",
        "LZAR_PASSWORD=word lzar copy a.lza new.lza",
        "LZAR_PASSWORD=word lzar c new.lza file --reproducible",
        "lzar c secret.lza file --force",
        "lzar import secret.lza a.tar --force",
        "lzar copy a.lza secret.lza --force",
        "lzar repair a.lza -o secret.lza --force",
    ] {
        let sandbox = with_plain_archive();
        sandbox.lzar("c secret.lza file --password-file password").succeeds();
        let before = sandbox.tree(".");
        sandbox.shell(command).exits(2).says("--no-encrypt");
        assert_eq!(sandbox.tree("."), before, "{command}");
        sandbox.shell(&format!("{command} --no-encrypt --strict")).succeeds();
    }
}

#[test]
fn an_accent_in_a_password_counts_in_either_form() {
    let sandbox = with_plain_archive();
    sandbox.write("composed", "gr\u{fc}n \u{e9}");
    sandbox.write("decomposed", "gru\u{308}n e\u{301}");
    sandbox.write("older.lza", include_bytes!("../../../testdata/decomposed-password.lza"));
    sandbox.write("mixed", "gru\u{308}n \u{e9}");
    sandbox.lzar("c b.lza file --password-file mixed").succeeds();
    for form in ["composed", "decomposed"] {
        sandbox.lzar(&format!("t b.lza older.lza --password-file {form}")).succeeds();
    }
}

#[test]
fn a_password_that_cannot_be_one_is_refused() {
    let sandbox = with_plain_archive();
    for (source, message) in [
        ("--password-command yes", "over 1 MiB"),
        ("--password-file /dev/zero", "over 1 MiB"),
        ("--password-command 'cat missing | sha256sum'", "has failed"),
        ("--password-file /dev/stdin --stdin-name dump", "both read standard input"),
        ("--password-file /dev/fd/0 --files-from -", "both read standard input"),
    ] {
        sandbox.shell(&format!("lzar c b.lza file {source} < <(echo data)")).exits(2).says(message);
        assert!(!sandbox.path("b.lza").exists());
    }
}

/// Release 1.0.0 decoded these files, so an archive may have the password that they spell.
#[test]
fn a_password_file_that_cannot_be_decoded_works_once_it_is_saved_as_utf8() {
    let sandbox = Sandbox::new();
    sandbox.shell("echo 1 > file; LZAR_PASSWORD='grün ' lzar c a.lza file").succeeds();
    let utf16 = Vec::from_iter("grün \r\n".encode_utf16().flat_map(u16::to_le_bytes));
    let utf32 = "\u{feff}grün \n".chars().flat_map(|each| u32::from(each).to_le_bytes());
    for bytes in [utf16, utf32.collect()] {
        sandbox.write("password", bytes);
        let run = sandbox.lzar("t a.lza --password-file password");
        run.exits(2).says("password: it holds NUL bytes").says("save the file as UTF-8");
    }
    for text in ["grün \r\n", "\u{feff}grün \n"] {
        sandbox.write("password", text);
        sandbox.lzar("t a.lza --password-file password").succeeds();
    }
}
