//! A nightly job of `add`, `prune` and `copy` that gives no flag to say what it means, and goes on whatever fails.
//!
//! The rule is that after each command the last complete backup of every input can be restored from the
//! archive, and from the copy the one that was last when that was made. Beside it, no reader reports
//! success with any other version, and nothing is refused on a night without trouble.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::dice::Dice;
use super::history::Tally;
use super::machine::{DUMP, Dumping, FOLDERS, Files, Machine};
use crate::store::faults::{self, Call, FaultPlan};
use crate::{
    Archive, CopyOptions, Error, KeepRule, Password, PruneOptions, Result, Selection, Settings,
    Severity, Snapshot, WriteOptions,
};

/// An archive, and the last complete backup of each input that has gone into it.
#[derive(Clone)]
struct Keeper {
    path: PathBuf,
    volume_size: Option<u64>,
    backups: BTreeMap<&'static str, Files>,
}

pub(super) struct Nights<'a> {
    seed: u64,
    dice: Dice,
    machine: Machine,
    settings: Settings,
    archive: Keeper,
    copy: Keeper,
    steps: Vec<String>,
    tally: &'a mut Tally,
}

impl<'a> Nights<'a> {
    pub(super) fn begin(seed: u64, folder: &Path, tally: &'a mut Tally) -> Self {
        let mut dice = Dice::new(seed);
        let password = if dice.one_in(3) { Password::new("secret") } else { Password::default() };
        let mut nights = Self {
            seed,
            machine: Machine::new(&folder.join("machine"), &mut dice),
            settings: Settings { threads: NonZeroUsize::new(1), password, ..Settings::default() },
            archive: Keeper::new(folder.join("a.lza"), &mut dice),
            copy: Keeper::new(folder.join("copy.lza"), &mut dice),
            dice,
            steps: Vec::new(),
            tally,
        };
        nights.add(&[FOLDERS[0], FOLDERS[1], DUMP], FaultPlan::Nothing);
        nights
    }

    pub(super) fn step(&mut self) {
        self.machine.pass_a_day(&mut self.dice);
        self.steps.push(format!("{:?}", self.machine.weather));
        let (inputs, plan) = (self.choose_inputs(), self.choose_fault());
        self.add(&inputs, plan);
        self.check();
        if self.dice.one_in(2) {
            self.prune();
            self.check();
        }
        if self.dice.one_in(2) {
            self.copy();
            self.check();
        }
    }

    fn choose_inputs(&mut self) -> Vec<&'static str> {
        let all = [FOLDERS[0], FOLDERS[1], DUMP];
        let left_out = self.dice.below(7);
        (0..3).filter(|index| left_out & (1 << index) == 0).map(|index| all[index]).collect()
    }

    fn choose_fault(&mut self) -> FaultPlan {
        let first = self.dice.mostly_small(40);
        match self.dice.below(10) {
            0..3 => FaultPlan::Kill(self.dice.below(40)),
            3 => FaultPlan::Errors(self.dice.pick(&[Call::Write, Call::Sync]), first..first + 1),
            _ => FaultPlan::Nothing,
        }
    }

    fn count(&mut self, event: &'static str) {
        *self.tally.entry(event).or_default() += 1;
    }

    /// The number of an archive's last snapshot that has a commit and is no checkpoint.
    fn last_finished(&self, path: &Path) -> Option<u64> {
        let info = Archive::open(path, &self.settings).ok()?.info().unwrap();
        info.snapshots.iter().rfind(|it| it.time.is_some() && !it.is_checkpoint).map(|it| it.number)
    }

    fn add(&mut self, inputs: &[&'static str], plan: FaultPlan) {
        let options = WriteOptions {
            directory: Some(self.machine.root.clone()),
            time: Some(self.machine.clock()),
            sync: !self.dice.one_in(4),
            checkpoint: self.dice.one_in(2).then_some(Duration::ZERO),
            volume_size: self.archive.volume_size,
            ..WriteOptions::default()
        };
        let paths =
            Vec::from_iter(inputs.iter().filter(|input| **input != DUMP).map(PathBuf::from));
        let (path, settings, before) =
            (&self.archive.path, &self.settings, self.last_finished(&self.archive.path));
        let (result, record) = faults::inject(plan.clone(), || match inputs.contains(&DUMP) {
            true => crate::add_with_stream(path, self.machine.dump(), &paths, &options, settings),
            false => crate::add(path, &paths, &options, settings),
        });
        let (sync, checkpoint) = (options.sync, options.checkpoint);
        self.steps
            .push(format!("add {inputs:?}, sync {sync}, {checkpoint:?}, {plan:?}: {result:?}"));

        let weather = &self.machine.weather;
        let lacks_the_disk = inputs.contains(&FOLDERS[1]) && !weather.is_mounted;
        let lacks_the_dump = inputs.contains(&DUMP) && weather.dumping != Dumping::Works;
        let has_succeeded = result.as_ref().is_ok_and(|report| report.is_complete());
        assert!(
            has_succeeded || record.has_struck || lacks_the_disk || lacks_the_dump,
            "refused for no reason"
        );
        // A run that is killed after its commit has done its work.
        if has_succeeded || self.last_finished(path) != before {
            for input in inputs {
                self.archive.backups.insert(input, self.machine.inputs[input].clone());
            }
        }
        let newest =
            Archive::open(path, settings).unwrap().info().unwrap().snapshots.pop().unwrap();
        self.count(match result {
            Ok(_) if weather.skew != 0 => "backups with a wrong clock",
            Ok(_) if self.archive.volume_size.is_some() => "backups to volumes",
            Ok(_) => "backups to a file",
            Err(_) if newest.is_checkpoint => "failures that leave a checkpoint",
            Err(Error::NoContent { .. }) if lacks_the_disk => "unmounted disks",
            Err(Error::NoContent { .. }) => "empty dumps",
            Err(_) => "other failed backups",
        });
    }

    fn prune(&mut self) {
        let mut options = PruneOptions { time_zone: Some("UTC".into()), ..PruneOptions::default() };
        for _ in 0..=self.dice.below(2) {
            let count = 1 + self.dice.below(2);
            match self.dice.below(5) {
                0 => options.keep_last = NonZeroUsize::new(count),
                1 => options.keep_daily = count,
                2 => options.keep_weekly = count,
                3 => options.keep_yearly = count,
                _ => options.keep_within.days = count as u32,
            }
        }
        let plan = self.choose_fault();
        let has_a_tail = !is_sound(&self.archive.path, &self.settings);
        let (result, record) = faults::inject(plan.clone(), || {
            crate::prune(&self.archive.path, &options, &self.settings)
        });
        let outcome = result.as_ref().map(|pruned| &pruned.kept);
        self.steps.push(format!("prune {options:?}, {plan:?}: {outcome:?}"));
        assert!(result.is_ok() || record.has_struck || has_a_tail, "refused for no reason");
        let Ok(pruned) = result else { return };
        let mut rules = pruned.verdicts.iter().flat_map(|verdict| &verdict.rules);
        let keeps_more = rules.any(|rule| matches!(rule, KeepRule::Whole | KeepRule::Fallback));
        self.count(if keeps_more {
            "prunes that keep an older whole backup"
        } else {
            "other prunes"
        });
    }

    fn copy(&mut self) {
        let (plan, copy) = (self.choose_fault(), &self.copy);
        let options = CopyOptions {
            volume_size: copy.volume_size,
            prune: self.dice.one_in(3),
            ..CopyOptions::default()
        };
        let (result, record) = faults::inject(plan.clone(), || {
            crate::copy(&self.archive.path, &copy.path, &options, &self.settings)
        });
        let outcome = result.as_ref().map(|copied| &copied.report);
        self.steps.push(format!("copy to {:?}, {plan:?}: {outcome:?}", copy.path));
        let has_succeeded = result.as_ref().is_ok_and(|copied| copied.report.is_complete());
        let has_a_tail = !is_sound(&self.archive.path, &self.settings);
        assert!(has_succeeded || record.has_struck || has_a_tail, "refused for no reason");
        // Once its commit is there, a copy that prunes may drop the backups before.
        if self.last_finished(&self.copy.path) == self.last_finished(&self.archive.path) {
            self.copy.backups = self.archive.backups.clone();
        } else {
            assert!(!has_succeeded, "the last backup is not copied");
        }
        self.count(if has_succeeded { "copies" } else { "failed copies" });
    }

    fn check(&self) {
        let archive = Archive::open(&self.archive.path, &self.settings).unwrap();
        self.archive.check(&archive);
        let by_default = archive.snapshot(None).unwrap();
        for (input, files) in &self.archive.backups {
            let passes_for_whole = is_vouched_for(&by_default, input).unwrap_or(false);
            assert!(
                !passes_for_whole || has(&by_default, files),
                "another {input} passes for the last"
            );
        }
        if !self.copy.backups.is_empty() {
            self.copy.check(&Archive::open(&self.copy.path, &self.settings).unwrap());
        }
    }
}

impl Keeper {
    fn new(path: PathBuf, dice: &mut Dice) -> Self {
        Self {
            path,
            volume_size: dice.pick(&[None, Some(2000), Some(1 << 20)]),
            backups: BTreeMap::new(),
        }
    }

    fn check(&self, archive: &Archive) {
        for (input, files) in &self.backups {
            let restores_it = |number: u64| {
                let snapshot = archive.snapshot(Some(number)).unwrap();
                is_vouched_for(&snapshot, input).unwrap_or(false) && has(&snapshot, files)
            };
            let is_kept = archive.snapshots().unwrap().into_iter().rev().any(restores_it);
            assert!(is_kept, "{:?} has lost the last backup of {input}", self.path);
        }
    }
}

fn is_sound(path: &Path, settings: &Settings) -> bool {
    Archive::open(path, settings).unwrap().info().unwrap().problems.is_empty()
}

/// Whether `input` is read without a word that anything of it may be missing or out of date.
fn is_vouched_for(snapshot: &Snapshot, input: &str) -> Result<bool> {
    let selection = Selection { paths: vec![input.into()], ..Selection::default() };
    let report = snapshot.cat(&selection, io::sink())?;
    Ok(snapshot.time().is_some()
        && report.problems.iter().all(|it| it.kind.severity() != Severity::Warning))
}

fn has(snapshot: &Snapshot, files: &Files) -> bool {
    files.iter().all(|(name, content)| {
        let mut read = Vec::new();
        snapshot.open(name).is_ok_and(|mut file| file.read_to_end(&mut read).is_ok())
            && read == *content
    })
}

impl Drop for Nights<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("The nights of seed {}:\n{}", self.seed, self.steps.join("\n"));
        }
    }
}
