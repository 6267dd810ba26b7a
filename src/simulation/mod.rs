//! Plays seeded histories of edits, `add`, `delete`, `prune`, `passwd` and `repair`, with and without
//! encryption and parity. Between commands bytes are flipped, zeroed and cut off. During them the
//! process is killed, the power fails, or a read, write, sync, close or rename gives an error.
//!
//! The rule is that whatever could be recovered before a command can be recovered after it, unless
//! that command was told to drop it. `history.rs` has it, and the lesser rules beside it.
//!
//! `nights.rs` plays another kind of history: a nightly job on a machine with unreliable disks and clocks.
//! `sharing/` plays a third: several writers on a server, with a copy and mirrors.

mod command;
mod crashes;
mod damage;
mod dice;
mod history;
mod holdings;
mod machine;
mod nights;
mod sharing;
mod small_files;

use std::ops::Range;
use std::panic::AssertUnwindSafe;
use std::path::Path;

use self::history::{History, Tally};
use self::nights::Nights;
use self::sharing::history::Sharing;
use crate::common::testing::Mistake;

const COMMANDS: usize = 10;
/// The kinds of event that `History::count` tells apart.
const EVENTS: usize = 19;

const NIGHTS: usize = 16;
/// The kinds of event that `Nights` tells apart.
const NIGHTLY_EVENTS: usize = 11;

const STEPS: usize = 12;
/// The kinds of event that `Sharing` tells apart.
const SHARING_EVENTS: usize = 21;

fn history(seed: u64, folder: &Path, tally: &mut Tally) {
    let mut history = History::begin(seed, folder, tally);
    (0..COMMANDS).for_each(|_| history.step());
}

fn nights(seed: u64, folder: &Path, tally: &mut Tally) {
    let mut nights = Nights::begin(seed, folder, tally);
    (0..NIGHTS).for_each(|_| nights.step());
}

fn sharing_with(mistake: Option<Mistake>, seed: u64, folder: &Path, tally: &mut Tally) {
    let mut sharing = Sharing::begin(seed, folder, mistake, tally);
    (0..STEPS).for_each(|_| sharing.step());
    sharing.end();
}

fn sharing(seed: u64, folder: &Path, tally: &mut Tally) {
    sharing_with(None, seed, folder, tally);
}

/// Syncs cost nothing in memory, and what they save is modelled anyway.
fn scratch() -> tempfile::TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

fn play(seeds: Range<u64>, one: fn(u64, &Path, &mut Tally)) -> Tally {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let play_share = |share: usize| {
        let (mut tally, mut failed) = (Tally::new(), Vec::new());
        for seed in seeds.clone().skip(share).step_by(threads) {
            let history = AssertUnwindSafe(|| one(seed, scratch().path(), &mut tally));
            failed.extend(std::panic::catch_unwind(history).is_err().then_some(seed));
        }
        (tally, failed)
    };
    let (mut tally, mut failed) = (Tally::new(), Vec::new());
    std::thread::scope(|scope| {
        let players =
            Vec::from_iter((0..threads).map(|share| scope.spawn(move || play_share(share))));
        for (events, seeds) in players.into_iter().map(|player| player.join().unwrap()) {
            events.into_iter().for_each(|(event, count)| *tally.entry(event).or_default() += count);
            failed.extend(seeds);
        }
    });
    println!("{tally:#?}");
    assert!(failed.is_empty(), "the histories with these seeds fail: {failed:?}");
    tally
}

#[test]
fn no_command_loses_what_could_be_recovered() {
    assert!(play(0..30, history).len() > EVENTS / 2, "too few kinds of event happened");
}

#[test]
fn the_last_complete_backup_of_every_input_stays() {
    assert!(play(0..20, nights).len() > NIGHTLY_EVENTS / 2, "too few kinds of event happened");
}

#[test]
fn an_input_keeps_its_last_complete_backup_through_interrupted_runs_of_others() {
    assert!(!play(958..959, nights).is_empty());
}

#[test]
fn writers_that_share_an_archive_lose_no_snapshot() {
    assert!(play(0..60, sharing).len() > SHARING_EVENTS / 2, "too few kinds of event happened");
}

#[test]
fn no_summary_outlives_a_pack_that_had_the_serial_and_the_length_of_another() {
    assert!(!play(9780..9781, sharing).is_empty());
}

/// What the first history says that fails with this mistake, of those that the tests play without it.
fn complaint_about(mistake: Mistake) -> String {
    let play = |seed| {
        std::panic::catch_unwind(|| {
            sharing_with(Some(mistake), seed, scratch().path(), &mut Tally::new())
        })
    };
    let panic = (0..1000).find_map(|seed| play(seed).err()).expect("no history finds the mistake");
    *panic.downcast().unwrap()
}

#[test]
#[ignore = "may take a minute"]
fn the_simulation_finds_a_prune_that_removes_too_early() {
    let complaint = complaint_about(Mistake::RemovingTooEarly);
    assert!(complaint.contains("missing") || complaint.contains("is lost"), "{complaint}");
}

#[test]
#[ignore = "may take a minute"]
fn the_simulation_finds_an_add_that_leans_on_blanked_bytes() {
    let complaint = complaint_about(Mistake::LeaningOnBlankedBytes);
    assert!(complaint.contains("content is missing from its block"), "{complaint}");
}

/// `LZAR_SEEDS=FIRST..END` chooses other histories than `usual`.
fn play_many(usual: Range<u64>, one: fn(u64, &Path, &mut Tally), events: usize) {
    let Ok(seeds) = std::env::var("LZAR_SEEDS") else {
        return assert_eq!(play(usual, one).len(), events, "some kind of event never happened");
    };
    let (first, end) = seeds.split_once("..").expect("LZAR_SEEDS must be FIRST..END");
    assert!(!play(first.parse().unwrap()..end.parse().unwrap(), one).is_empty());
}

#[test]
#[ignore = "takes a minute for each few thousand histories"]
fn no_command_loses_what_could_be_recovered_in_many_histories() {
    play_many(30..500, history, EVENTS);
}

#[test]
#[ignore = "takes a minute for each few hundred histories"]
fn the_last_complete_backup_of_every_input_stays_in_many_histories() {
    play_many(20..200, nights, NIGHTLY_EVENTS);
}

#[test]
#[ignore = "takes a minute for each few thousand histories"]
fn writers_that_share_an_archive_lose_no_snapshot_in_many_histories() {
    play_many(60..600, sharing, SHARING_EVENTS);
}
