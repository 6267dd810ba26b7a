//! One archive's life, with the rules checked after each command.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use super::command::{self, Command, GOLD};
use super::damage::{self, Damage};
use super::dice::Dice;
use super::holdings::{Holdings, Version, version};
use crate::common::testing::KEY_SEED;
use crate::store::faults::{self, Call, CallLog, FaultPlan};
use crate::{Error, Password, Report, Result, Settings, Severity, WriteOptions};

/// How often each noteworthy thing has happened.
pub(super) type Tally = BTreeMap<&'static str, usize>;

pub(super) struct History<'a> {
    seed: u64,
    dice: Dice,
    archive: PathBuf,
    tree: PathBuf,
    settings: Settings,
    on_disk: BTreeMap<String, Vec<u8>>,
    /// Every version that the disk has had.
    genuine: BTreeSet<Version>,
    /// What each complete snapshot held when it was written.
    written: BTreeMap<u64, BTreeSet<Version>>,
    /// The snapshot that the next one must build on. A flipped byte does not change which that is.
    base: Option<u64>,
    highest: u64,
    /// Whether bytes may have changed. Cuts and kills alone never make `add` refuse.
    has_rotted: bool,
    /// Damage comes before one command in so many.
    damage_interval: usize,
    /// Whether a loss of power has left zeros. With a second crash after them, they pass for damage.
    is_torn: bool,
    was_refused: bool,
    holdings: Holdings,
    steps: Vec<String>,
    tally: &'a mut Tally,
}

/// A command that has run.
struct Outcome {
    command: Command,
    plan: FaultPlan,
    record: CallLog,
    result: Result<Report>,
}

impl<'a> History<'a> {
    pub(super) fn begin(seed: u64, folder: &Path, tally: &'a mut Tally) -> Self {
        let (mut dice, tree) = (Dice::new(seed), folder.join("tree"));
        let (encrypt, recovery) = (dice.one_in(2), dice.pick(&[0, 0, 5, 30]));
        let password = Password::new("secret");
        let (threads, no_encrypt) = (NonZeroUsize::new(1), !encrypt);
        let settings = Settings { threads, password, no_encrypt, ..Settings::default() };
        fs::create_dir(&tree).unwrap();
        let mut history = Self {
            seed,
            damage_interval: dice.pick(&[2, 4, 8, 1000]),
            is_torn: false,
            was_refused: false,
            dice,
            archive: folder.join("a.lza"),
            tree: tree.clone(),
            settings,
            on_disk: BTreeMap::new(),
            genuine: BTreeSet::new(),
            written: BTreeMap::new(),
            base: Some(2),
            highest: 2,
            has_rotted: false,
            holdings: Holdings::default(),
            steps: vec![format!("create, encrypt {encrypt}, recovery {recovery}")],
            tally,
        };
        history.edit();
        // An encrypted archive cannot be created reproducibly, but it can be added to so.
        KEY_SEED.set(Some(seed << 32));
        let History { archive, settings, .. } = &history;
        let options = WriteOptions { encrypt, recovery: Some(recovery), ..WriteOptions::default() };
        assert!(crate::create(archive, [""; 0], &options, settings).unwrap().is_complete());
        let add = Command::Add { name: None, sync: false, recovery: None, level: 0, label: None };
        for command in [add, Command::Prune { keep_last: 1, keeps_gold: false }] {
            assert!(command.run(archive, &tree, settings).unwrap().is_complete());
        }
        history.holdings = history.survey();
        history.written.insert(2, history.holdings.in_snapshot(2));
        history
    }

    pub(super) fn step(&mut self) {
        self.edit();
        if self.dice.one_in(self.damage_interval) {
            self.damage();
        }
        let names: Vec<String> = self.on_disk.keys().cloned().collect();
        let command = Command::choose(&mut self.dice, &names, self.highest, self.was_refused);
        let plan = command::choose_fault(&mut self.dice, &command);
        self.steps.push(format!("{command:?} with {plan:?}"));
        self.highest += u64::from(command.appends());
        let bytes_before = fs::read(&self.archive).unwrap();
        let (result, record) =
            faults::inject(plan.clone(), || command.run(&self.archive, &self.tree, &self.settings));
        self.steps.push(format!("    struck: {}, {result:?}", record.has_struck));
        let outcome = Outcome { command, plan, record, result };
        self.check_file(&outcome, &bytes_before);
        self.follow_up(&outcome, &bytes_before);

        let after = self.survey();
        self.check_nothing_is_lost(&outcome, &after);
        self.check_new_snapshot(&outcome, &after);
        self.check_result(&outcome, &after);
        self.count(&outcome, &after);
        if outcome.result.is_ok() || after.complete.last() > self.base.as_ref() {
            self.base = self.base.max(after.complete.last().copied());
        }
        self.check_rewrite(&outcome, &after);
        self.has_rotted &= !(outcome.command.rewrites()
            && !outcome.command.prunes()
            && outcome.result.is_ok()
            && after.files.iter().all(|(number, _)| after.complete.contains(number)));
        self.was_refused = matches!(outcome.result, Err(Error::Damaged { .. }));
        self.holdings = after;
    }

    fn survey(&self) -> Holdings {
        let holdings = Holdings::of(&self.archive, self.highest, &self.settings);
        let mut versions = holdings.files.iter().map(|(_, version)| version);
        assert!(versions.all(|version| self.genuine.contains(version)), "wrong bytes were read");
        holdings
    }

    fn edit(&mut self) {
        for _ in 0..=self.dice.below(2) {
            let name = format!("f{}", self.dice.below(6));
            if self.on_disk.len() > 1 && self.dice.one_in(5) && self.on_disk.remove(&name).is_some()
            {
                fs::remove_file(self.tree.join(&name)).unwrap();
                continue;
            }
            let content = match self.on_disk.get(&name).cloned() {
                Some(old) if self.dice.one_in(2) => self.changed(old),
                _ => self.new_content(),
            };
            fs::write(self.tree.join(&name), &content).unwrap();
            self.genuine.insert(version(&name, &content));
            self.on_disk.insert(name, content);
        }
    }

    /// A few bytes replaced, inserted or removed, so that the new version is stored as a delta.
    fn changed(&mut self, mut content: Vec<u8>) -> Vec<u8> {
        for _ in 0..=self.dice.below(3) {
            let start = self.dice.below(content.len() + 1);
            let (end, inserted) =
                (start + self.dice.mostly_small(100), self.dice.mostly_small(100));
            content.splice(start..end.min(content.len()), self.dice.bytes(inserted));
        }
        content
    }

    /// Now and then a copy, so that snapshots share blocks, or a file of several chunks.
    fn new_content(&mut self) -> Vec<u8> {
        let length = match self.dice.below(300) {
            0 => 400_000,
            1..60 if !self.on_disk.is_empty() => {
                let index = self.dice.below(self.on_disk.len());
                return self.on_disk.values().nth(index).unwrap().clone();
            }
            _ => self.dice.below(1500),
        };
        self.dice.bytes(length)
    }

    fn damage(&mut self) {
        let mut keeps_its_end = true;
        for _ in 0..=self.dice.below(2) {
            let (kind, at) = damage::inflict(&self.archive, &mut self.dice);
            self.has_rotted |= kind != Damage::Cut || self.is_torn;
            keeps_its_end &= !matches!(kind, Damage::Cut | Damage::ZeroedSector);
            self.steps.push(format!("{kind:?} at {at}"));
        }
        self.holdings = self.survey();
        if !keeps_its_end {
            self.base = self.holdings.complete.last().copied();
            self.written.retain(|number, _| Some(*number) <= self.base);
        }
    }

    /// What the user or the machine does next: take the mended copy, or lose power.
    fn follow_up(&mut self, Outcome { command, plan, record, result }: &Outcome, before: &[u8]) {
        if let (Command::Repair, Ok(report)) = (command, result)
            && (report.is_complete() || !record.has_struck)
        {
            fs::rename(command::mended(&self.archive), &self.archive).unwrap();
            self.base = None;
        }
        let is_exposed =
            command.appends() && record.has_struck && matches!(plan, FaultPlan::Kill(_));
        // Otherwise it has written only to a temporary file.
        let is_exposed = is_exposed && fs::read(&self.archive).unwrap() != before;
        self.has_rotted |= is_exposed && self.is_torn;
        if let Some(start) = record.unsynced.filter(|_| is_exposed && self.dice.one_in(2)) {
            let (kind, range) = damage::lose_power(&self.archive, start as usize, &mut self.dice);
            // A few zeros look like a flip, and so do zeros that begin inside another cut frame.
            self.has_rotted |= kind != Damage::Cut && (range.len() < 24 || !self.holdings.is_sound);
            self.is_torn |= kind != Damage::Cut;
            self.steps.push(format!("    power lost: {kind:?} in {range:?}"));
        }
    }

    fn check_file(&self, Outcome { command, plan, record, result }: &Outcome, before: &[u8]) {
        let now = fs::read(&self.archive).unwrap();
        let was_killed = record.has_struck && matches!(plan, FaultPlan::Kill(_));
        // The first parity is also given to the packs before.
        let adds_parity = matches!(command, Command::Add { recovery: Some(1..), .. });
        if command.appends() && !adds_parity {
            assert!(now.starts_with(before), "old bytes have changed");
        }
        // A prune first cuts off what an interrupted writer has left.
        let is_unchanged = now == before || (command.prunes() && before.starts_with(&now));
        let is_half_done = (was_killed && command.appends()) || (adds_parity && record.has_renamed);
        if result.is_err() && !is_half_done {
            assert!(is_unchanged, "a command that failed has changed the archive");
        }
        if !is_unchanged && (result.is_ok() || (record.has_renamed && !adds_parity)) {
            assert_eq!(record.unsynced, None, "bytes count although they are not synced");
            let last = record.calls.iter().rfind(|call| matches!(call, Call::Write | Call::Close));
            assert_eq!(last, Some(&Call::Close), "the result of close was not asked for");
        }
    }

    /// The rule: whatever could be recovered before a command can be recovered after it, unless
    /// the command was told to drop it.
    fn check_nothing_is_lost(&self, outcome: &Outcome, after: &Holdings) {
        let is_dropped = |(number, (name, _)): &&(u64, Version)| match &outcome.command {
            command if command.prunes() && self.was_never_complete(*number) => true,
            _ if outcome.result.is_err() => false,
            Command::Prune { keep_last, keeps_gold } => {
                let Holdings { complete, labels, .. } = &self.holdings;
                let is_gold = labels.get(number).is_some_and(|label| label == GOLD);
                complete.iter().filter(|newer| *newer > number).count() >= *keep_last
                    && !(*keeps_gold && is_gold)
            }
            Command::Drop { number: dropped } => dropped == number,
            Command::Erase { name: erased } => erased == name,
            _ => false,
        };
        for file @ (number, version) in self.holdings.files.iter().filter(|file| !is_dropped(file))
        {
            // A damaged snapshot may show a file of the one before it, which is no promise to keep.
            let is_its_own = self.written.get(number).is_some_and(|own| own.contains(version));
            let is_kept =
                if is_its_own { after.files.contains(file) } else { after.has_anywhere(version) };
            assert!(is_kept, "{} of snapshot {number} is lost", version.0);
        }
    }

    /// A snapshot whose end has been cut off passes for such a one.
    fn was_never_complete(&self, number: u64) -> bool {
        !self.written.contains_key(&number) && !self.holdings.complete.contains(&number)
    }

    /// A rewrite keeps the labels, and leaves nothing of what it was told to drop.
    fn check_rewrite(&mut self, Outcome { command, result, .. }: &Outcome, after: &Holdings) {
        if !command.rewrites() || result.is_err() {
            return;
        }
        for number in &after.complete {
            assert_eq!(
                after.labels.get(number),
                self.holdings.labels.get(number),
                "the label of {number}"
            );
        }
        match command {
            Command::Erase { name } => {
                assert!(after.files.iter().all(|(_, version)| version.0 != *name), "{name} stays");
                self.written.values_mut().for_each(|own| own.retain(|version| version.0 != *name));
            }
            Command::Drop { number } => {
                assert!(after.in_snapshot(*number).is_empty(), "{number} stays")
            }
            _ => {}
        }

        self.base = after.complete.last().copied();
        self.written.retain(|number, _| Some(*number) <= self.base);
    }

    /// What a new snapshot leaves out is lost too, as soon as the old ones are pruned.
    fn check_new_snapshot(&mut self, Outcome { command, result, .. }: &Outcome, after: &Holdings) {
        let newest =
            after.complete.last().filter(|newest| !self.holdings.complete.contains(newest));
        let reported = result.as_ref().ok().and_then(|report| report.snapshot);
        let Some(number) = reported.or(newest.copied()).filter(|_| command.appends()) else {
            return;
        };
        let files = after.in_snapshot(number);
        for old in self.base.map(|base| self.holdings.in_snapshot(base)).unwrap_or_default() {
            let is_touched = command.touches(&old.0, self.on_disk.contains_key(&old.0));
            assert!(is_touched || files.contains(&old), "snapshot {number} leaves out {}", old.0);
        }
        if matches!(command, Command::Add { .. }) && result.as_ref().is_ok_and(Report::is_complete)
        {
            for (name, content) in
                self.on_disk.iter().filter(|(name, _)| command.touches(name, true))
            {
                assert!(files.contains(&version(name, content)), "{name} was not stored");
            }
        }
        self.written.insert(number, files);
    }

    /// No false success, and no refusal without a reason.
    fn check_result(&self, Outcome { command, plan, record, result }: &Outcome, after: &Holdings) {
        if record.has_struck {
            let only_reads = matches!(plan, FaultPlan::Errors(Call::Read, _));
            assert!(only_reads || result.is_err(), "a failed call went unreported");
            let blames_the_archive = matches!(result, Err(Error::Damaged { .. }));
            assert!(
                !(self.holdings.is_sound && blames_the_archive),
                "an error was taken for damage"
            );
        } else if !is_pointless(command, result) {
            let has_its_start = !self.holdings.complete.is_empty();
            if self.holdings.is_sound || (command.appends() && !self.has_rotted && has_its_start) {
                // An erasure warns of each copy that stays.
                let allowed = if matches!(command, Command::Erase { .. }) {
                    Severity::Warning
                } else {
                    Severity::Notice
                };
                let is_done = |report: &Report| report.severity() <= Some(allowed);
                assert!(result.as_ref().is_ok_and(is_done), "refused for no reason");
                assert!(after.is_sound, "the archive is left damaged");
            }
        }
        // A prune does not read what it leaves in place.
        if !command.appends() && !command.prunes() && result.as_ref().is_ok_and(Report::is_complete)
        {
            assert!(after.is_sound, "a rewritten archive is damaged");
        }
    }

    fn count(&mut self, Outcome { command, plan, record, result }: &Outcome, after: &Holdings) {
        let had_unfinished =
            || self.holdings.files.iter().any(|(number, _)| self.was_never_complete(*number));
        let event = match (command, result) {
            _ if record.has_struck => match plan {
                FaultPlan::Errors(Call::Read, _) => "read errors",
                FaultPlan::Errors(Call::Write, _) => "write errors",
                FaultPlan::Errors(Call::Sync, _) => "sync errors",
                FaultPlan::Errors(Call::Close, _) => "close errors",
                FaultPlan::Errors(..) => "rename errors",
                _ => "kills",
            },
            (Command::Repair, Ok(_)) if self.holdings.is_sound => "repairs of a sound archive",
            (Command::Repair, Ok(report)) if report.is_complete() => "archives mended whole",
            (Command::Repair, Ok(_)) => "archives salvaged",
            (Command::Prune { .. }, Ok(_)) if had_unfinished() => "unfinished snapshots dropped",
            (Command::Prune { .. }, Ok(_)) => "prunes",
            (Command::Drop { .. }, Ok(_)) => "snapshots dropped by number",
            (Command::Erase { .. }, Ok(_)) => "files erased from all snapshots",
            (Command::Passwd, Ok(_)) => "changes of key",
            (_, Ok(_)) if self.holdings.is_sound => "snapshots added",
            (_, Ok(_)) => "snapshots added past damage or a tail",
            (_, Err(_)) => "refusals",
        };
        *self.tally.entry(event).or_default() += 1;
        if after.has_deltas {
            *self.tally.entry("commands that leave deltas").or_default() += 1;
        }
        if after.has_an_index {
            *self.tally.entry("commands that leave an index").or_default() += 1;
        }
    }
}

/// Whether the command was refused for asking for something that is not there, or for too much.
fn is_pointless(command: &Command, result: &Result<Report>) -> bool {
    matches!(
        (command, result),
        (_, Err(Error::NoSuchEntry { .. }))
            | (Command::Drop { .. }, Err(Error::NoSuchSnapshot { .. } | Error::Refused { .. }))
            | (
                Command::Erase { .. } | Command::Prune { keeps_gold: true, .. },
                Err(Error::Refused { .. })
            )
    )
}

impl Drop for History<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("The history of seed {}:\n{}", self.seed, self.steps.join("\n"));
        }
    }
}
