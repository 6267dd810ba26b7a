//! What lzar prints is safe for a terminal and a pipe, and says what a wrong file is.

use super::forge::{Entry, Forge};
use crate::common::Sandbox;
use crate::common::frames::cut_in_commit;

#[test]
fn output_piped_into_head_ends_quietly() {
    let sandbox = Sandbox::new();
    let mut forge = Forge::new();
    // Each command prints far more than a pipe holds.
    let mut entries: Vec<_> =
        (0..5000).map(|number| Entry::file(format!("{number:0200}"))).collect();
    entries.push(forge.file("lines", &b"line\n".repeat(200_000)));
    sandbox.write("a.lza", forge.catalog(&entries).commit());
    for command in ["l a.lza", "l -l a.lza", "l --json a.lza", "cat a.lza lines"] {
        let run = sandbox.shell(&format!("lzar {command} | head -1"));
        assert_eq!((run.succeeds().lines().len(), run.stderr()), (1, String::new()), "{command}");
    }
}

/// A name that would clear the screen and forge a line, and how it is to be shown.
const CONTROLS: &str = "a\x1b[2J\rb\nc\u{9b}";
const ESCAPED: &str = r"a\x1b[2J\rb\nc\u{9b}";

fn with_controls() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write(format!("tree/{CONTROLS}"), "one");
    sandbox.shell("ln -s tree/a* tree/link; lzar c a.lza tree").succeeds();
    sandbox
}

#[test]
fn control_bytes_in_names_are_escaped_in_listings_and_messages() {
    let sandbox = with_controls();
    let mut forge = Forge::new();
    let unsafe_name = forge.file(format!("../{CONTROLS}"), b"content");
    sandbox.write("unsafe.lza", forge.catalog(&[unsafe_name]).commit());
    for script in [
        "lzar l a.lza",
        "lzar l -l a.lza",
        "lzar c -v b.lza tree",
        "lzar x -v a.lza -C out",
        "lzar export -v a.lza a.tar",
        "lzar import -v c.lza a.tar",
        "echo two > out/tree/a*; lzar x a.lza -C out",
        "lzar diff a.lza -C out",
        "lzar t unsafe.lza",
        "lzar l tree/a*",
        "lzar c d.lza \"$(echo tree/a*)-missing\"",
        "lzar cat a.lza \"$(echo tree/a*)-missing\"",
    ] {
        let run = sandbox.shell(script);
        let printed = run.stdout() + &run.stderr();
        assert!(
            printed.contains(ESCAPED) && !printed.contains(['\x1b', '\r', '\u{9b}']),
            "{script}: {printed:?}"
        );
    }
    let run = sandbox.lzar("l --json a.lza");
    assert!(!run.succeeds().stdout().contains(['\x1b', '\r', '\u{9b}']));
    assert_eq!(run.json()[1]["path"], format!("tree/{CONTROLS}"));
}

#[test]
#[ignore = "needs script"]
fn control_bytes_in_names_are_escaped_beside_the_progress_bar() {
    let sandbox = with_controls();
    let command = "(sleep 1; echo late) | lzar c -v b.lza tree --stdin-name late";
    let screen = sandbox.output_of(&format!("TERM=xterm script -qec '{command}' /dev/null"));
    assert!(
        screen.contains("storing") && screen.contains(ESCAPED) && !screen.contains("\x1b[2J"),
        "{screen:?}"
    );
}

fn assert_identified(sandbox: &Sandbox, file: &str, description: &str) {
    let before = sandbox.read(file);
    for command in [
        format!("l {file}"),
        format!("t {file}"),
        format!("x {file}"),
        format!("info {file}"),
        format!("a {file} input"),
    ] {
        sandbox.lzar(&command).exits(2).says(description);
    }
    sandbox.shell(&format!("cat {file} | lzar l -")).exits(2).says(description);
    assert_eq!(sandbox.read(file), before);
}

#[test]
fn an_empty_file_a_newer_format_and_a_rar_file_are_told_apart() {
    let sandbox = Sandbox::new();
    sandbox.write("input", "content");

    let sound = Forge::new().commit();
    for (content, description) in [
        (Vec::new(), "is empty"),
        (b"Rar!\x1a\x07\x01\0".to_vec(), "RAR file"),
        (Forge::with_header(3, 0).commit(), "newer format"),
        (Forge::with_header(2, 2).commit(), "newer format"),
        (sound.into_iter().filter(|&byte| byte != b'\r').collect(), "text-mode"),
        (b"some text\n".to_vec(), "not an lzar archive"),
    ] {
        sandbox.write("file", content);
        assert_identified(&sandbox, "file", description);
    }
}

#[test]
fn extension_frames_are_not_a_newer_format() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "a.lza",
        Forge::new().frame(0x80, b"later").catalog(&[Entry::file("file")]).commit(),
    );
    assert_eq!(sandbox.output_of("lzar t -q a.lza; lzar l a.lza"), "file");
}

#[test]
#[ignore = "needs zip, gzip, xz, zstd, bzip2, lz4 and tar"]
fn the_files_of_other_archivers_are_told_apart() {
    let sandbox = Sandbox::new();
    sandbox.write("input", "content");
    for (tool, flags) in [
        ("zip", "-"),
        ("gzip", "-c"),
        ("xz", "-c"),
        ("zstd", "-c"),
        ("bzip2", "-c"),
        ("lz4", "-c"),
        ("tar", "-cf -"),
    ] {
        sandbox.shell(&format!("{tool} {flags} input > file")).succeeds();
        let before = sandbox.read("file");
        for command in ["info file", "a file input"] {
            sandbox.lzar(command).exits(2).says(&format!(" {tool} file"));
        }
        assert_eq!(sandbox.read("file"), before);
        if ["zip", "tar"].contains(&tool) {
            assert_eq!(sandbox.lzar("l file").succeeds().stdout(), "input\n");
        } else {
            sandbox.lzar("l file").exits(2).says("what it holds is no tar");
        }
    }
}

#[test]
fn only_an_incomplete_tail_is_blamed_on_an_interrupted_backup() {
    let sandbox = Sandbox::new();
    sandbox.shell("seq 9999 > file; lzar c a.lza file; echo >> file; lzar a a.lza file").succeeds();
    let mut bytes = sandbox.read("a.lza");
    sandbox.write("cut.lza", cut_in_commit(&bytes));
    sandbox.lzar("prune cut.lza --keep-last 2 --strict").exits(2).says("unfinished snapshot 2");
    sandbox.lzar("diff cut.lza --against 9").exits(3).says("--snapshot 1 reads that snapshot");
    bytes[1000] ^= 1;
    sandbox.write("a.lza", bytes);
    let run = sandbox.lzar("prune a.lza --keep-last 1");
    assert!(!run.exits(3).says("go on with NEW").stderr().contains("unfinished"));
}

#[test]
fn with_json_every_failure_is_an_object() {
    let sandbox = Sandbox::new();
    sandbox.shell("mkdir d; echo a > d/f; lzar c a.lza d").succeeds();
    for (command, archive) in [
        ("a a.lza --stdin-name x --from-command false", Some("a.lza")),
        ("c a.lza d", Some("a.lza")),
        ("copy missing.lza b.lza", Some("b.lza")),
        ("prune missing.lza --keep-last 1", Some("missing.lza")),
        ("info missing.lza", Some("missing.lza")),
        ("t missing.lza", Some("missing.lza")),
        ("x a.lza nothing", Some("a.lza")),
        ("l a.lza --password-file missing", Some("a.lza")),
        ("l a.lza --no-such-flag", None),
        ("bench missing", None),
    ] {
        let objects = sandbox.lzar(&format!("{command} --json")).exits(2).json();
        let [failure] = &objects[..] else { panic!("{command} prints {objects:?}") };
        assert_eq!((&failure["status"], failure["archive"].as_str()), (&"failed".into(), archive));
        assert!(failure["error"].as_str().is_some_and(|message| !message.is_empty()));
    }
    let refused = sandbox.lzar("a a.lza d --exclude /proc --strict --json").exits(2).json();
    assert_eq!(refused[0]["problems"][0]["kind"], "caution");
    // Where standard output is for data, the object must not pass for that.
    for command in ["cat a.lza nothing", "c - nothing", "export a.lza - nothing"] {
        let run = sandbox.lzar(&format!("{command} --json"));
        assert_eq!(run.exits(2).says(r#""status":"failed""#).stdout(), "");
    }
}

#[test]
fn a_file_of_an_older_snapshot_is_not_said_to_be_missing_from_the_archive() {
    let sandbox = Sandbox::new();
    sandbox.shell("mkdir d; touch d/a d/b; lzar c a.lza d; rm d/b").succeeds();
    assert_eq!(sandbox.lzar("a a.lza d --sync -v").succeeds().stderr(), "removed d/b\nd\n");
    sandbox.lzar("x a.lza d/b").exits(2).says("d/b: not in snapshot 2").says("`lzar log`");
    sandbox.lzar("log a.lza d/c").exits(2).says("d/c: not in the archive");
}

#[test]
fn a_suggested_command_keeps_all_inputs_and_can_be_pasted() {
    let sandbox = Sandbox::new();
    let run = sandbox.shell("mkdir src 'my docs'; lzar c src 'my docs' out.lza");
    run.exits(2).says("did you mean: lzar c out.lza src 'my docs'\n");
}
