//! Parity and `repair`.

use crate::common::frames::{COMMIT, TABLE, flipped, last};
use crate::common::{Random, Sandbox};

/// Writes `a.lza` from about `size` bytes, and returns it.
fn archive(sandbox: &Sandbox, size: usize, flags: &str) -> Vec<u8> {
    let mut random = Random::new(size as u64);
    (0..10).for_each(|index| sandbox.write(format!("dir/{index}"), random.bytes(size / 10)));
    sandbox.write("password", "secret");
    sandbox.lzar(&format!("c a.lza dir {flags}")).succeeds();
    sandbox.read("a.lza")
}

fn zeroed(bytes: &[u8], start: usize, length: usize) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    bytes[start..][..length].fill(0);
    bytes
}

fn with_bad_sectors(bytes: &[u8], random: &mut Random) -> Vec<u8> {
    let mut bytes = bytes.to_vec();
    let mut sectors: Vec<&mut [u8]> = bytes.chunks_mut(4096).collect();
    for _ in 0..sectors.len() / 100 {
        let sector = sectors.swap_remove(random.below(sectors.len()));
        sector.copy_from_slice(&random.bytes(sector.len()));
    }
    bytes
}

#[track_caller]
fn assert_mended(sandbox: &Sandbox, damaged: &[u8], sound: &[u8]) {
    sandbox.write("damaged.lza", damaged);
    sandbox.lzar("repair damaged.lza -o mended.lza --force").succeeds();
    assert!(sandbox.read("mended.lza") == sound, "the mended archive differs");
}

fn mends_what_five_percent_promises(size: usize, places: usize, flags: &str) {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(1));
    let sound = archive(&sandbox, size, &format!("--recovery 5 {flags}"));
    let run = sound.len() * 3 / 100;
    let across_commit = size.min(sound.len() - run) - run / 2;
    for start in
        (0..=places).map(|place| (sound.len() - run) * place / places).chain([across_commit])
    {
        assert_mended(&sandbox, &zeroed(&sound, start, run), &sound);
    }
    assert_mended(&sandbox, &with_bad_sectors(&sound, &mut random), &sound);
    assert_mended(&sandbox, &sound[..sound.len() - sound.len() / 50], &sound);
}

#[test]
#[ignore = "takes long"]
fn five_percent_mends_runs_sectors_and_a_cut_tail() {
    for size in [1000, 40_000, 270_000, 3_000_000] {
        mends_what_five_percent_promises(size, 23, "");
    }
}

#[test]
#[ignore = "takes long"]
fn several_stripes_are_mended_without_the_password() {
    mends_what_five_percent_promises(20_000_000, 2, "--encrypt --password-file password");
}

#[test]
#[ignore = "writes several gigabytes"]
fn a_snapshot_of_200_megabytes_is_mended() {
    mends_what_five_percent_promises(200_000_000, 2, "");
}

#[test]
#[ignore = "takes long"]
fn groups_within_a_snapshot_are_mended_also_when_written_to_a_pipe() {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(2));
    sandbox.write("large", random.bytes(40 << 20));
    sandbox.shell("lzar c - large --recovery 100 | cat > a.lza; lzar t a.lza").succeeds();
    let sound = sandbox.read("a.lza");
    assert_mended(&sandbox, &zeroed(&zeroed(&sound, 0, 20 << 20), 64 << 20, 1 << 20), &sound);
}

#[test]
fn later_snapshots_and_prune_keep_the_parity_up() {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(3));
    archive(&sandbox, 500_000, "");
    for command in [
        "a a.lza dir --recovery 5",
        "a a.lza dir",
        "delete a.lza dir/3",
        "prune a.lza --keep-last 2",
    ] {
        sandbox.write("dir/0", random.bytes(500_000));
        sandbox.lzar(command).succeeds();
        let sound = sandbox.read("a.lza");
        let damaged = zeroed(&zeroed(&sound, 0, 9000), sound.len() * 8 / 10, 5000);
        assert_mended(&sandbox, &damaged[..damaged.len() - 100], &sound);
    }
}

#[test]
fn test_says_whether_damage_is_repairable() {
    let sandbox = Sandbox::new();
    let sound = archive(&sandbox, 1_000_000, "--recovery 5");
    for (damaged, repairable) in [
        (zeroed(&sound, 0, 9000), true),
        (sound[..sound.len() - 9].to_vec(), true),
        (zeroed(&sound, 9000, 90_000), false),
    ] {
        sandbox.write("damaged.lza", damaged);
        assert_eq!(
            sandbox.lzar("t damaged.lza --json").exits(3).json()[0]["repairable"],
            repairable
        );
    }
}

#[test]
fn parity_that_is_wholly_gone_is_computed_again() {
    let sandbox = Sandbox::new();
    let sound = archive(&sandbox, 1_000_000, "--recovery 5");
    assert_mended(&sandbox, &sound[..last(&sound, TABLE).payload().end], &sound);
    assert_eq!(sandbox.lzar("t damaged.lza --json").exits(3).json()[0]["repairable"], true);
}

#[test]
#[ignore = "takes long"]
fn beyond_its_means_repair_saves_what_it_can() {
    for flags in ["", "--recovery 1", "--recovery 1 --encrypt --password-file password"] {
        let sandbox = Sandbox::new();
        let sound = archive(&sandbox, 3_000_000, flags);
        sandbox.write("damaged.lza", zeroed(&sound, 100_000, 200_000));
        sandbox
            .lzar("repair damaged.lza -o new.lza --password-file password")
            .exits(3)
            .says("dir/0: lost");
        sandbox.lzar("t new.lza --password-file password").succeeds();
        sandbox.lzar("x new.lza -C out --password-file password").exits(1).says("dir/0: not in");
        let (saved, original) = (sandbox.tree("out/dir"), sandbox.tree("dir"));
        assert!(
            saved.len() >= 4 && saved.iter().all(|(path, node)| original[path] == *node),
            "{saved:?}"
        );
    }
}

#[test]
fn add_does_not_bury_a_snapshot_that_parity_can_mend() {
    let sandbox = Sandbox::new();
    let sound = archive(&sandbox, 100_000, "--recovery 5");
    let (commit, table) = (last(&sound, COMMIT).payload(), last(&sound, TABLE).payload());
    for length in [30, table.end - commit.start] {
        let damaged = zeroed(&sound, commit.start, length);
        sandbox.write("a.lza", &damaged);
        sandbox.lzar("a a.lza dir").exits(3).says("repair");
        assert!(sandbox.read("a.lza") == damaged);
    }
}

#[test]
fn repair_replaces_neither_the_original_nor_another_file() {
    let sandbox = Sandbox::new();
    let sound = archive(&sandbox, 1000, "");
    sandbox.lzar("repair a.lza -o a.lza --force").exits(2).says("another name");
    sandbox.lzar("repair a.lza -o password").exits(2).says("--force");
    assert_mended(&sandbox, &zeroed(&sound, 0, 24), &sound);
}

#[test]
fn flips_and_cuts_in_format_1_are_found_and_mended() {
    let sandbox = Sandbox::new();
    let sound = include_bytes!("../../testdata/valid/parity.lza");
    let flips = (0..sound.len()).step_by(397).map(|position| flipped(sound, &[position]));
    for damaged in flips.chain([1, 700].map(|lost| sound[..sound.len() - lost].to_vec())) {
        assert_mended(&sandbox, &damaged, sound);
        assert_eq!(sandbox.lzar("t damaged.lza --json").exits(3).json()[0]["repairable"], true);
    }
}

#[test]
fn damage_in_format_1_stops_the_upgrade_and_is_salvaged() {
    let sandbox = Sandbox::new();
    let sound = include_bytes!("../../testdata/valid/snapshots.lza");
    let (damaged, list) =
        (flipped(sound, &[60]), |name| sandbox.lzar(&format!("l {name}")).lines());
    sandbox.write("a.lza", &damaged);
    sandbox.write("new", "");
    for command in ["upgrade a.lza", "a a.lza new"] {
        sandbox.lzar(command).exits(3).says("repair");
        assert!(sandbox.read("a.lza") == damaged);
    }
    assert_eq!(sandbox.lzar("t a.lza --json").exits(3).json()[0]["repairable"], false);
    let repair = sandbox.lzar("repair a.lza -o b.lza");
    sandbox.lzar("t b.lza").succeeds();
    let saved = list("b.lza");
    assert!(!saved.is_empty());
    for name in list("a.lza").iter().filter(|name| !saved.contains(name)) {
        repair.says(&format!("{name}: lost"));
    }
    repair.exits(3).says(": lost from snapshot 1");
}
