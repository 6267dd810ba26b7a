//! Encrypted archives, against someone who can read and change the file.

use std::collections::HashSet;

use crate::common::frames::{BLOCK, CATALOG, COMMIT, Frame, KEY_FRAME, forged, frames, of_kind};
use crate::common::{Random, Sandbox};

const KEY: &str = "--password-file password";
/// The sealed body of a block with one of the files: a packed head, the data, a tag and a nonce.
const BODY: usize = 14 + 5000 + 16 + 24;

fn sealed_frames(archive: &[u8]) -> impl Iterator<Item = Frame> + use<> {
    frames(archive).into_iter().filter(|frame| [BLOCK, CATALOG, COMMIT].contains(&frame.kind))
}

fn ending(archive: &[u8], frame: Frame, length: usize) -> &[u8] {
    &archive[..frame.payload().end][frame.payload().end - length..]
}

/// Holds `a.lza`, with one file in one snapshot.
fn sandbox() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("password", "correct horse\n");
    add(&sandbox, "a.lza", "first-name", 1, "--encrypt");
    sandbox
}

fn add(sandbox: &Sandbox, archive: &str, name: &str, seed: u64, flags: &str) {
    sandbox.write(name, Random::new(seed).bytes(5000));
    filetime::set_file_mtime(sandbox.path(name), filetime::FileTime::from_unix_time(1, 0)).unwrap();
    sandbox.lzar(&format!("a {archive} {name} -0 {flags} {KEY}")).succeeds();
}

#[track_caller]
fn assert_detected(sandbox: &Sandbox, archive: &[u8]) {
    sandbox.write("forged.lza", archive);
    sandbox.lzar(&format!("t forged.lza {KEY}")).exits(3).says("fails authentication");
}

#[test]
#[ignore = "takes long"]
fn no_name_content_or_crc_shows_after_any_command() {
    let sandbox = sandbox();
    add(&sandbox, "a.lza", "other-name", 2, "");
    for command in ["t a.lza", "prune a.lza --keep-last 1", "repair a.lza -o b.lza"] {
        sandbox.lzar(&format!("{command} {KEY}")).succeeds();
        let archive = sandbox.read(if command.starts_with("repair") { "b.lza" } else { "a.lza" });
        for name in ["first-name", "other-name"] {
            let content = sandbox.read(name);
            for needle in
                [name.as_bytes(), &content[100..116], &crc32fast::hash(&content).to_le_bytes()]
            {
                assert!(!archive.windows(needle.len()).any(|window| window == needle), "{command}");
            }
        }
    }
    assert_eq!(
        sandbox.lzar(&format!("cat b.lza other-name {KEY}")).succeeds().output.stdout,
        sandbox.read("other-name")
    );
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs the tools of Linux")]
fn a_wrong_or_missing_password_is_a_plain_failure() {
    let sandbox = sandbox();
    let before = sandbox.read("a.lza");
    sandbox.write("wrong", "Correct horse");
    for command in ["l a.lza", "a a.lza wrong", "prune a.lza --keep-last 1"] {
        sandbox
            .lzar(&format!("{command} --password-file wrong"))
            .exits(2)
            .says("a.lza: wrong password");
    }
    sandbox.shell("setsid -w lzar x a.lza -C out").exits(2).says("a password is needed");
    sandbox.shell("LZAR_PASSWORD='correct horse' lzar t a.lza").succeeds();
    assert_eq!(sandbox.read("a.lza"), before);
}

#[test]
fn a_plain_archive_cannot_be_encrypted_by_adding_to_it() {
    let sandbox = sandbox();
    sandbox.lzar(&format!("c plain.lza first-name {KEY} --no-encrypt")).succeeds();
    sandbox.lzar(&format!("a plain.lza first-name --encrypt {KEY}")).exits(2).says("not encrypted");
}

#[test]
fn clearing_the_flag_does_not_make_add_write_in_the_clear() {
    let sandbox = sandbox();
    let mut archive = sandbox.read("a.lza");
    archive[12] = 0;
    let crc = crc32fast::hash(&archive[..20]);
    archive[20..24].copy_from_slice(&crc.to_le_bytes());
    sandbox.write("a.lza", &archive);
    sandbox.lzar(&format!("a a.lza first-name {KEY}")).exits(2).says("not encrypted");
    sandbox.lzar("a a.lza first-name").exits(3);
    assert_eq!(sandbox.read("a.lza"), archive);
}

#[test]
#[ignore = "takes long"]
fn a_changed_frame_is_detected_even_if_it_keeps_its_crc() {
    let sandbox = sandbox();
    let archive = sandbox.read("a.lza");
    for frame in sealed_frames(&archive) {
        // These bytes begin in the ciphertext. Adding the CRC's own polynomial leaves the CRC as it is.
        let mut end = ending(&archive, frame, 50).to_vec();
        end.iter_mut().zip([0x41, 0x06, 0x71, 0xdb, 0x01]).for_each(|(byte, bits)| *byte ^= bits);
        let changed = forged(&archive, frame, &end);
        assert_eq!(
            crc32fast::hash(&changed[frame.payload()]),
            crc32fast::hash(&archive[frame.payload()])
        );
        assert_detected(&sandbox, &changed);
    }
}

#[test]
#[ignore = "takes long"]
fn swapped_and_transplanted_frames_are_detected() {
    let sandbox = sandbox();
    sandbox.shell("cp a.lza fork.lza").succeeds();
    add(&sandbox, "foreign.lza", "first-name", 1, "--encrypt");
    for (archive, seed) in [("a.lza", 2), ("fork.lza", 3), ("foreign.lza", 2)] {
        add(&sandbox, archive, "other-name", seed, "");
    }
    let [archive, fork, foreign] =
        ["a.lza", "fork.lza", "foreign.lza"].map(|name| sandbox.read(name));
    let blocks = of_kind(&archive, BLOCK);
    let body = |archive, index: usize| ending(archive, of_kind(archive, BLOCK)[index], BODY);
    let swapped = forged(&archive, blocks[0], body(&archive, 1));
    assert_detected(&sandbox, &forged(&swapped, blocks[1], body(&archive, 0)));
    assert_detected(&sandbox, &forged(&archive, blocks[0], body(&foreign, 0)));
    // The fork's block is authentic under this very key.
    assert_detected(&sandbox, &forged(&archive, blocks[1], body(&fork, 1)));
    assert_eq!(sandbox.lzar(&format!("cat forged.lza other-name {KEY}")).exits(3).stdout(), "");

    let nonces = |archive| sealed_frames(archive).map(move |frame| ending(archive, frame, 24));
    let distinct: HashSet<_> = nonces(&archive).chain(nonces(&fork)).collect();
    assert_eq!(distinct.len(), 9, "three frames are shared, and each copy has three of its own");
}

#[test]
fn a_damaged_start_costs_nothing_while_a_copy_of_the_key_is_left() {
    let sandbox = sandbox();
    // `prune` and `copy` write the first pack anew.
    let script = format!(
        "lzar copy a.lza b.lza; cp a.lza c.lza; lzar a c.lza password {KEY}; lzar prune c.lza --keep-last 1 {KEY}"
    );
    sandbox.shell(&script).succeeds();
    for name in ["a.lza", "b.lza", "c.lza"] {
        let mut archive = sandbox.read(name);
        let key_end = of_kind(&archive, KEY_FRAME)[0].payload().end;
        archive[..key_end].fill(0);
        sandbox.write(name, archive);
        let read = sandbox.lzar(&format!("cat {name} first-name {KEY}"));
        assert!(read.exits(3).output.stdout == sandbox.read("first-name"), "{name}");
    }
}
