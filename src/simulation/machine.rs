//! The machine that a nightly job runs on: two folders, a database to dump, and a clock.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use super::dice::Dice;
use crate::{Stream, Timestamp};

pub(super) const FOLDERS: [&str; 2] = ["home", "disk"];
pub(super) const DUMP: &str = "dump";
const DAY: i64 = 24 * 3600;
/// 1 January 2020.
const FIRST_NIGHT: i64 = 1_577_836_800;

/// The files of one input, by their stored names.
pub(super) type Files = BTreeMap<String, Vec<u8>>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Dumping {
    Works,
    GivesNothing,
    DiesHalfway,
}

#[derive(Debug)]
pub(super) struct Weather {
    pub(super) is_mounted: bool,
    pub(super) dumping: Dumping,
    /// By how many seconds the clock is wrong.
    pub(super) skew: i64,
}

pub(super) struct Machine {
    pub(super) root: PathBuf,
    /// What each input really has, whether that can be seen tonight or not.
    pub(super) inputs: BTreeMap<&'static str, Files>,
    pub(super) weather: Weather,
    now: i64,
}

impl Machine {
    pub(super) fn new(root: &Path, dice: &mut Dice) -> Self {
        let weather = Weather { is_mounted: true, dumping: Dumping::Works, skew: 0 };
        let mut machine =
            Self { root: root.into(), inputs: BTreeMap::new(), weather, now: FIRST_NIGHT };
        for folder in FOLDERS {
            fs::create_dir_all(root.join(folder)).unwrap();
            machine.edit(folder, dice);
        }
        machine.dump_anew(dice);
        machine
    }

    /// Each kind of trouble tends to last for some nights, as it must to push a backup out.
    pub(super) fn pass_a_day(&mut self, dice: &mut Dice) {
        self.now += DAY * dice.pick(&[1, 1, 1, 9, 40]);
        if dice.one_in(5) {
            self.toggle_the_disk(dice);
        }
        if dice.one_in(4) {
            self.weather.dumping = dice.pick(&[
                Dumping::Works,
                Dumping::Works,
                Dumping::GivesNothing,
                Dumping::DiesHalfway,
            ]);
        }
        if dice.one_in(4) {
            self.weather.skew = dice.pick(&[0, 0, -self.now, -3 * DAY, 5 * DAY, 40_000 * DAY]);
        }
        let mounted = if self.weather.is_mounted { &FOLDERS[..] } else { &FOLDERS[..1] };
        mounted.iter().for_each(|folder| self.edit(folder, dice));
        self.dump_anew(dice);
    }

    pub(super) fn clock(&self) -> Timestamp {
        Timestamp { seconds: self.now + self.weather.skew, nanoseconds: 0 }
    }

    pub(super) fn dump(&self) -> Stream<'_> {
        struct Dead;
        impl Read for Dead {
            fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
                Err(io::Error::other("the dump has died"))
            }
        }
        let bytes = &self.inputs[DUMP][DUMP];
        match self.weather.dumping {
            Dumping::Works => Stream::new(DUMP, &bytes[..]),
            Dumping::GivesNothing => Stream::new(DUMP, io::empty()),
            Dumping::DiesHalfway => Stream::new(DUMP, bytes[..bytes.len() / 2].chain(Dead)),
        }
    }

    fn toggle_the_disk(&mut self, dice: &mut Dice) {
        let (place, away) = (self.root.join(FOLDERS[1]), self.root.join("unplugged"));
        self.weather.is_mounted ^= true;
        if self.weather.is_mounted {
            fs::remove_dir_all(&place).unwrap();
            fs::rename(away, place).unwrap();
        } else {
            fs::rename(&place, away).unwrap();
            fs::create_dir_all(place.join(dice.pick(&["", "lost+found"]))).unwrap();
        }
    }

    /// A folder never loses its last file.
    fn edit(&mut self, folder: &'static str, dice: &mut Dice) {
        let (name, files) =
            (format!("{folder}/{}", dice.below(5)), self.inputs.entry(folder).or_default());
        if files.len() > 1 && dice.one_in(4) && files.remove(&name).is_some() {
            return fs::remove_file(self.root.join(name)).unwrap();
        }
        let length = 1 + dice.below(1500);
        let content = dice.bytes(length);
        fs::write(self.root.join(&name), &content).unwrap();
        files.insert(name, content);
    }

    fn dump_anew(&mut self, dice: &mut Dice) {
        self.inputs.insert(DUMP, Files::from([(DUMP.into(), dice.bytes(600))]));
    }
}
