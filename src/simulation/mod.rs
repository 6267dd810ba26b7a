//! Plays seeded histories of edits, `add`, `delete`, `prune`, `passwd` and `repair`, with and without
//! encryption and parity. Between commands bytes are flipped, zeroed and cut off. During them the
//! process is killed, the power fails, or a read, write, sync, close or rename gives an error.
//!
//! The rule is that whatever could be recovered before a command can be recovered after it, unless
//! that command was told to drop it. `history.rs` has it, and the lesser rules beside it.

mod command;
mod crashes;
mod damage;
mod dice;
mod history;
mod holdings;

use std::ops::Range;

use self::history::{History, Tally};

const COMMANDS: usize = 10;
/// The kinds of event that `History::count` tells apart.
const EVENTS: usize = 18;

fn play(seeds: Range<u64>) -> Tally {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let play_share = |share: usize| {
        let mut tally = Tally::new();
        for seed in seeds.clone().skip(share).step_by(threads) {
            // Syncs cost nothing in memory, and what they save is modelled anyway.
            let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
            let mut history = History::begin(seed, folder.path(), &mut tally);
            (0..COMMANDS).for_each(|_| history.step());
        }
        tally
    };
    let mut tally = Tally::new();
    std::thread::scope(|scope| {
        let players =
            Vec::from_iter((0..threads).map(|share| scope.spawn(move || play_share(share))));
        for (event, count) in players.into_iter().flat_map(|player| player.join().unwrap()) {
            *tally.entry(event).or_default() += count;
        }
    });
    println!("{tally:#?}");
    tally
}

#[test]
fn no_command_loses_what_could_be_recovered() {
    assert!(play(0..30).len() > EVENTS / 2, "too few kinds of event happened");
}

/// `LZAR_SEEDS=FIRST..END` chooses the histories.
#[test]
#[ignore = "takes a minute for each few thousand histories"]
fn no_command_loses_what_could_be_recovered_in_many_histories() {
    let Ok(seeds) = std::env::var("LZAR_SEEDS") else {
        return assert_eq!(play(30..1000).len(), EVENTS, "some kind of event never happened");
    };
    let (first, end) = seeds.split_once("..").expect("LZAR_SEEDS must be FIRST..END");
    assert!(!play(first.parse().unwrap()..end.parse().unwrap()).is_empty());
}
