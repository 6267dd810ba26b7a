//! Encrypted archives, against someone who can read and change the file.

use std::collections::HashSet;
use std::ops::Range;

use crate::common::{Random, Sandbox};

const KEY: &str = "--password-file password";
const HEAD: usize = 20;
const BLOCK: u8 = 1;
const CATALOG: u8 = 2;
const COMMIT: u8 = 4;
const KEY_FRAME: u8 = 5;

/// The kind of each frame, and where its payload lies.
fn frames(archive: &[u8]) -> Vec<(u8, Range<usize>)> {
    let mut at = 24;
    std::iter::from_fn(|| {
        let head = archive.get(at..at + HEAD)?;
        let payload =
            at + HEAD..at + HEAD + u64::from_le_bytes(head[4..12].try_into().unwrap()) as usize;
        at = payload.end;
        Some((head[3], payload))
    })
    .collect()
}

fn payloads(archive: &[u8], kind: u8) -> Vec<Range<usize>> {
    frames(archive).into_iter().filter(|frame| frame.0 == kind).map(|frame| frame.1).collect()
}

/// The archive with another payload in one frame, and that frame's CRCs made to match.
fn forged(archive: &[u8], place: &Range<usize>, payload: &[u8]) -> Vec<u8> {
    let (mut bytes, head) = (archive.to_vec(), place.start - HEAD);
    bytes[place.clone()].copy_from_slice(payload);
    bytes[head + 12..head + 16].copy_from_slice(&crc32fast::hash(payload).to_le_bytes());
    let crc = crc32fast::hash(&[&(head as u64).to_le_bytes(), &bytes[head..head + 16]].concat());
    bytes[head + 16..head + 20].copy_from_slice(&crc.to_le_bytes());
    bytes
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
    sandbox.lzar(&format!("t forged.lza {KEY}")).exits(3);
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
    for (_, place) in frames(&archive).into_iter().skip(1) {
        let mut payload = archive[place.clone()].to_vec();
        // Adding the CRC's own polynomial leaves the CRC as it is.
        payload
            .iter_mut()
            .zip([0x41, 0x06, 0x71, 0xdb, 0x01])
            .for_each(|(byte, bits)| *byte ^= bits);
        assert_eq!(crc32fast::hash(&payload), crc32fast::hash(&archive[place.clone()]));
        assert_detected(&sandbox, &forged(&archive, &place, &payload));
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
    let blocks = payloads(&archive, BLOCK);
    assert_detected(
        &sandbox,
        &forged(
            &forged(&archive, &blocks[0], &archive[blocks[1].clone()]),
            &blocks[1],
            &archive[blocks[0].clone()],
        ),
    );
    assert_detected(
        &sandbox,
        &forged(&archive, &blocks[0], &foreign[payloads(&foreign, BLOCK)[0].clone()]),
    );
    // The fork's block is authentic at this very offset.
    assert_eq!(payloads(&fork, BLOCK), blocks);
    assert_detected(&sandbox, &forged(&archive, &blocks[1], &fork[blocks[1].clone()]));
    sandbox
        .lzar(&format!("cat forged.lza other-name {KEY}"))
        .exits(3)
        .says("not the frame that was written");

    let nonces = |archive: &[u8]| {
        [BLOCK, CATALOG, COMMIT]
            .into_iter()
            .flat_map(|kind| payloads(archive, kind))
            .map(|place| archive[place.end - 24..place.end].to_vec())
            .collect::<Vec<_>>()
    };
    let distinct: HashSet<_> = nonces(&archive).into_iter().chain(nonces(&fork)).collect();
    assert_eq!(distinct.len(), 9, "three frames are shared, and each copy has three of its own");
}

#[test]
fn a_damaged_start_costs_nothing_while_a_copy_of_the_key_is_left() {
    let sandbox = sandbox();
    let mut archive = sandbox.read("a.lza");
    let key_end = payloads(&archive, KEY_FRAME)[0].end;
    archive[..key_end].fill(0);
    sandbox.write("a.lza", archive);
    assert_eq!(
        sandbox.lzar(&format!("cat a.lza first-name {KEY}")).exits(3).output.stdout,
        sandbox.read("first-name")
    );
}
