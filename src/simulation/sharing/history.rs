//! One shared archive's life, with the rules checked after each step.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroUsize;
use std::path::Path;
use std::sync::Arc;

use super::computer::{Computer, Tree};
use super::contents::Contents;
use super::guests::Guests;
use super::job::{ARCHIVE, COPY, Command, GUESTS, Job, Outcome, Site};
use crate::common::testing::Mistake;
use crate::common::threads::pool::lock;
use crate::simulation::dice::Dice;
use crate::simulation::history::Tally;
use crate::store::memory::{Fault, Files, Folder, Turns};
use crate::{Error, Password, Refusal, Settings};

const MIRROR: &str = "s3://memory/mirror.lza";
const SPARE: &str = "s3://memory/spare.lza";

/// What is known of the archive or of its copy.
#[derive(Clone, Default)]
struct Place {
    contents: Contents,
    /// The snapshots that a writer has reported as stored, or has built on.
    promised: BTreeSet<u64>,
    /// All that it has ever had.
    seen: BTreeSet<u64>,
}

pub(in crate::simulation) struct Sharing<'a> {
    seed: u64,
    dice: Dice,
    site: Site,
    computers: [Computer; 2],
    all_content: Vec<Vec<u8>>,
    /// What each run of `add` was to store, by its label.
    runs: BTreeMap<String, Tree>,
    places: BTreeMap<&'static str, Place>,
    /// The archive's files when a sync tool last finished, and what it held then.
    mirrored: (Files, Place),
    /// Whether the archive may have been written anew, so that its copy may have diverged.
    was_rewritten: bool,
    guests: Guests,
    steps: Vec<String>,
    tally: &'a mut Tally,
}

impl<'a> Sharing<'a> {
    pub(in crate::simulation) fn begin(
        seed: u64,
        folder: &Path,
        mistake: Option<Mistake>,
        tally: &'a mut Tally,
    ) -> Self {
        let mut dice = Dice::new(seed);
        let password = if dice.one_in(3) { Password::new("secret") } else { Password::default() };
        let (threads, state_folder) = (NonZeroUsize::new(1), Some(folder.join("state")));
        let settings = Settings { threads, password, state_folder, ..Settings::default() };
        let folders =
            [ARCHIVE, COPY].map(|place| (place.into(), Folder::new(Files::new(), dice.one_in(2))));
        let site = Site {
            server: Arc::new(BTreeMap::from(folders).into()),
            settings,
            volume_size: dice.pick(&[1024, 1 << 20, 1 << 20]),
            mistake,
        };
        let first_series = dice.pick(&[None, Some("one")]);
        let computers = [("one", first_series), ("two", Some("two"))]
            .map(|(name, series)| Computer::new(folder.join(name), series));
        let (all_content, runs, mirrored, steps) = Default::default();
        let places = [ARCHIVE, COPY].map(|place| (place, Place::default())).into();
        let mut sharing = Self {
            seed,
            dice,
            site,
            computers,
            all_content,
            runs,
            places,
            mirrored,
            was_rewritten: false,
            guests: Guests::default(),
            steps,
            tally,
        };
        if !sharing.dice.one_in(4) {
            let first = sharing.backup(0);
            sharing.play(vec![first]);
        }
        sharing
    }

    pub(in crate::simulation) fn step(&mut self) {
        let count = if self.dice.one_in(3) { 2 } else { 1 };
        let first = self.dice.below(2);
        let jobs = Vec::from_iter(
            (0..count).map(|index| self.choose((first + index) % 2).with_trouble(&mut self.dice)),
        );
        self.play(jobs);
        match self.dice.below(10) {
            0 => self.try_a_mirror(),
            1..4 => self.mirrored = (self.files(ARCHIVE), self.places[ARCHIVE].clone()),
            _ => {}
        }
    }

    /// A quiet night needs no hand, and leaves nothing of the trouble before it.
    pub(in crate::simulation) fn end(&mut self) {
        let (backup, copy) = (
            self.backup(0),
            Command::Copy {
                from: ARCHIVE,
                prunes: true,
                force: self.was_rewritten,
                max_unused: Some(0),
            },
        );
        let others =
            [(Command::Prune { keep_last: 1, max_unused: Some(0) }, ARCHIVE), (copy, COPY)];
        let jobs = Vec::from_iter(
            [backup]
                .into_iter()
                .chain(others.map(|(command, place)| Job::calm(command, place, &mut self.dice))),
        );
        jobs.into_iter().for_each(|job| self.play(vec![job]));
        let files = self.files(ARCHIVE);
        let others = Vec::from_iter(
            files.keys().filter(|name| !name.ends_with(".vol") && !name.ends_with(".undo")),
        );
        assert!(others.len() == 1 && others[0].ends_with(".head"), "{others:?} are left");
        let snapshots = self.places[ARCHIVE].contents.snapshots.values();
        let kept =
            Vec::from_iter(snapshots.clone().flat_map(|it| it.files.iter().flat_map(Tree::values)));
        // A checkpoint keeps what its run was storing.
        for content in
            self.all_content.iter().filter(|_| snapshots.clone().all(|it| it.label.is_some()))
        {
            let is_in = |bytes: &[u8]| {
                memchr::memmem::find(bytes, &content[content.len() - 16..]).is_some()
            };
            let is_gone = content[0..16] == [0; 16]
                || kept.iter().any(|it| is_in(it))
                || !files.values().any(|it| is_in(it));
            assert!(is_gone, "dropped content stays");
        }
    }

    fn files(&self, place: &str) -> Files {
        lock(&self.site.server)[Path::new(place)].files.clone()
    }

    fn count(&mut self, event: &'static str) {
        *self.tally.entry(event).or_default() += 1;
    }

    fn backup(&mut self, computer: usize) -> Job {
        let (computer, label) = (&mut self.computers[computer], format!("run-{}", self.runs.len()));
        computer.edit(&mut self.all_content, &mut self.dice);
        self.runs.insert(label.clone(), computer.files.clone());
        Job::add(computer, label, &mut self.dice)
    }

    fn choose(&mut self, computer: usize) -> Job {
        let (keep_last, max_unused) = (
            self.dice.pick(&[1, 1, 2, 3]),
            self.dice.pick(&[None, Some(1), Some(1), Some(30), Some(100)]),
        );
        let (command, place) =
            match self.dice.below(if self.site.settings.password.is_given() { 38 } else { 30 }) {
                0..13 => return self.backup(computer),
                13..20 => (Command::Prune { keep_last, max_unused }, ARCHIVE),
                20..23 => (Command::Prune { keep_last, max_unused }, COPY),
                23 if self.site.settings.password.is_given() => (Command::Passwd, ARCHIVE),
                30.. => {
                    let guest = self.dice.pick(&GUESTS);
                    (Command::Key { guest, adds: !self.guests.has(guest) }, ARCHIVE)
                }
                _ => (
                    Command::Copy {
                        from: ARCHIVE,
                        prunes: self.dice.one_in(3),
                        force: false,
                        max_unused,
                    },
                    COPY,
                ),
            };
        let series = self.computers[computer]
            .series
            .clone()
            .filter(|_| self.dice.one_in(5) && !matches!(command, Command::Passwd));
        Job { series, ..Job::calm(command, place, &mut self.dice) }
    }

    /// Runs one job, or two at the same time.
    fn play(&mut self, jobs: Vec<Job>) {
        let lengths = Vec::from_iter((0..=self.dice.below(5)).map(|_| 1 + self.dice.below(25)));
        self.steps.push(format!("{jobs:?} in turns of {lengths:?}"));
        let (site, turns) = (&self.site, Arc::new(Turns::new(lengths)));
        let outcomes = match &jobs[..] {
            [first, second] => std::thread::scope(|scope| {
                let second = scope.spawn(|| second.run(site, Some((turns.clone(), 1))));
                vec![first.run(site, Some((turns.clone(), 0))), second.join().unwrap()]
            }),
            alone => vec![alone[0].run(site, None)],
        };
        self.steps.push(format!("    {outcomes:?}"));
        self.was_rewritten |= jobs.iter().any(|job| matches!(job.command, Command::Passwd));
        if let ([Job { fault: Fault::Kill(_), place, .. }], [Outcome { has_struck: true, .. }]) =
            (&jobs[..], &outcomes[..])
        {
            let before = self.files(place);
            lock(&self.site.server)
                .get_mut(Path::new(place))
                .unwrap()
                .lose_power(|| self.dice.one_in(2));
            if before != self.files(place) {
                self.count("losses of power");
            }
        }
        let before = self.places.clone();
        for place in
            [ARCHIVE, COPY].into_iter().filter(|place| jobs.iter().any(|job| job.place == *place))
        {
            self.check(place, &jobs, &outcomes);
        }
        if self.site.settings.password.is_given() {
            self.guests.check(&self.site, &jobs, &outcomes);
        }
        if let ([job], [outcome]) = (&jobs[..], &outcomes[..]) {
            self.check_result(job, outcome, &before);
        }
        for (job, outcome) in jobs.iter().zip(&outcomes) {
            self.count(event(job, outcome, jobs.len()));
        }
    }

    /// No snapshot has other files than its run was to store.
    fn survey(&self, place: &str) -> Contents {
        let contents = Contents::of(place, &self.site);
        for (number, listed) in &contents.snapshots {
            let (Some(label), Some(files)) = (&listed.label, &listed.files) else { continue };
            assert!(*files == self.runs[label], "snapshot {number} of {place} has wrong files");
        }
        contents
    }

    /// The rule: what was promised stays, unless one of the jobs was told to drop it.
    fn check(&mut self, name: &'static str, jobs: &[Job], outcomes: &[Outcome]) {
        let (now, place) = (self.survey(name), &self.places[name]);
        let mut promised = place.promised.clone();
        let own = || jobs.iter().zip(outcomes).filter(|(job, _)| job.place == name);
        promised.extend(
            own().filter_map(|(_, it)| it.result.as_ref().ok()).flat_map(|(_, stored)| stored),
        );
        let seen =
            place.seen.iter().chain(&promised).chain(now.snapshots.keys()).copied().collect();
        for number in
            promised.clone().into_iter().filter(|number| !now.snapshots.contains_key(number))
        {
            // One that was stored in this very step may be of any series.
            let listed = place.contents.snapshots.get(&number);
            let series = listed.map_or(vec!["", "one", "two"], |it| vec![&it.series]);
            let may_drop = |job: &Job, series: &str| {
                let is_told = match job.command {
                    Command::Prune { keep_last, .. } => {
                        now.later(number, series) >= keep_last
                            || listed.is_none_or(|it| it.label.is_none())
                    }
                    Command::Copy { prunes, .. } => {
                        prunes && !self.places[ARCHIVE].contents.snapshots.contains_key(&number)
                    }
                    _ => false,
                };
                is_told && !job.is_add_only && job.series.as_ref().is_none_or(|own| own == series)
            };
            assert!(
                own().any(|(job, _)| series.iter().any(|it| may_drop(job, it))),
                "snapshot {number} of {name} is lost"
            );
            promised.remove(&number);
        }
        assert!(
            now.snapshots.is_empty() || now.damage.is_empty(),
            "{name} is damaged: {:?}",
            now.damage
        );
        assert!(
            now.snapshots.values().all(|it| it.files.is_some()),
            "a snapshot of {name} cannot be read"
        );

        self.places.insert(name, Place { contents: now, promised, seen });
    }

    /// A job that is alone is not refused without a reason, and a copy leaves nothing out.
    fn check_result(
        &self,
        job: &Job,
        Outcome { result, has_struck }: &Outcome,
        before: &BTreeMap<&str, Place>,
    ) {
        let (source, target) = match job.command {
            Command::Copy { .. } => (&before[ARCHIVE], &self.places[COPY]),
            _ => (&before[job.place], &self.places[job.place]),
        };
        let is_chosen = |number: &&u64| {
            let listed = &source.contents.snapshots[number];
            !listed.is_leaving && job.series.as_ref().is_none_or(|own| *own == listed.series)
        };
        let has_nothing_to_do = !source.promised.iter().any(|it| is_chosen(&it))
            && !matches!(job.command, Command::Add { .. });
        match result {
            Ok((report, _)) => assert!(report.is_complete(), "{report:?}"),
            Err(Error::Damaged { .. } | Error::SnapshotLost { .. }) if !has_nothing_to_do => {
                panic!("an error is taken for damage")
            }
            Err(
                Error::Refused { why: Refusal::CannotRemove { .. }, .. }
                | Error::NotErasable { .. },
            ) if job.is_add_only => {}
            Err(
                Error::Diverged { .. }
                | Error::Refused { why: Refusal::WouldReplaceOtherSeries { .. }, .. },
            ) if self.was_rewritten => {}
            Err(Error::Locked { .. }) if !job.overtakes => {}
            Err(_) => assert!(*has_struck || has_nothing_to_do, "refused for no reason"),
        }
        if result.is_ok() && matches!(job.command, Command::Copy { .. }) {
            let lacking =
                source.promised.iter().filter(is_chosen).find(|it| !target.seen.contains(it));
            assert!(lacking.is_none(), "{lacking:?} is not copied");
        }
    }

    /// A sync tool has brought some of the new files to a mirror, and has perhaps deleted some of the old.
    fn try_a_mirror(&mut self) {
        let (now, (mut files, earlier), deletes) =
            (self.files(ARCHIVE), self.mirrored.clone(), self.dice.one_in(2));
        let rarity = self.dice.pick(&[2, 6]);
        files.retain(|name, _| now.contains_key(name) || !deletes || self.dice.one_in(rarity));
        files.extend(now.into_iter().filter(|_| !self.dice.one_in(rarity)));
        self.steps.push(format!("a mirror, deletes {deletes}: {:#?}", files.keys()));
        let folders = [(MIRROR, files), (SPARE, self.files(COPY))]
            .map(|(place, files)| (place.into(), Folder::new(files, false)));
        lock(&self.site.server).extend(folders);
        let mirror = self.survey(MIRROR);
        let is_whole = |contents: &Contents, number: &u64| {
            contents.snapshots.get(number).is_some_and(|it| it.files.is_some())
        };
        let lost = earlier.promised.iter().find(|number| !is_whole(&mirror, number));
        assert!(deletes || lost.is_none(), "the mirror has lost {lost:?}");

        // Nothing that is made from it is damaged without a word.
        let copy = Job::calm(
            Command::Copy { from: MIRROR, prunes: true, force: false, max_unused: None },
            SPARE,
            &mut self.dice,
        );
        self.steps.push(format!("    {:?}", copy.run(&self.site, None)));
        let (spare, promised) = (self.survey(SPARE), self.places[COPY].promised.clone());
        assert!(
            spare.snapshots.is_empty() || spare.damage.is_empty(),
            "a copy of the mirror is damaged: {:?}",
            spare.damage
        );
        let lost = promised
            .intersection(&self.places[ARCHIVE].promised)
            .filter(|number| !self.places[ARCHIVE].contents.snapshots[number].is_leaving)
            .find(|number| !is_whole(&spare, number));
        assert!(lost.is_none(), "a copy of the mirror has lost {lost:?}");
        let backup = Job { place: MIRROR, ..self.backup(0) };
        let outcome = backup.run(&self.site, None);
        self.steps.push(format!("    {outcome:?}"));
        if let Some((_, stored)) =
            outcome.result.as_ref().ok().filter(|(report, _)| report.is_complete())
        {
            assert!(
                is_whole(&self.survey(MIRROR), &stored[0]),
                "a backup to the mirror cannot be read"
            );
        }
        self.count(if mirror.damage.is_empty() {
            "mirrors that are sound"
        } else {
            "mirrors that report damage"
        });
    }
}

fn event(job: &Job, outcome: &Outcome, jobs: usize) -> &'static str {
    match (&job.command, &outcome.result) {
        _ if outcome.has_struck => match job.fault {
            Fault::Kill(_) => "kills",
            Fault::FailedRead(_) => "failed reads",
            Fault::LostAnswer(_) => "lost answers",
            _ => "refused requests",
        },
        (_, Err(Error::Locked { .. })) => "writers that step back",
        (_, Err(Error::Io { cause, .. })) if cause.kind() == std::io::ErrorKind::ResourceBusy => {
            "writers that are overtaken"
        }
        (_, Err(Error::Refused { why: Refusal::CannotRemove { .. }, .. })) => {
            "refusals of an add-only key"
        }
        (_, Err(_)) => "other failures",
        _ if jobs > 1 => "successes beside another job",
        _ if job.is_add_only => "successes with an add-only key",
        (Command::Add { .. }, _) => "backups",
        (Command::Prune { .. }, _) if job.place == COPY => "prunes of the copy",
        (Command::Prune { .. }, _) => "prunes",
        (Command::Copy { prunes: true, .. }, _) => "copies that prune",
        (Command::Copy { .. }, _) => "copies",
        (Command::Passwd, _) => "new generations",
        (Command::Key { adds: true, .. }, _) => "added keys",
        (Command::Key { .. }, _) => "removed keys",
    }
}

impl Drop for Sharing<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() && self.site.mistake.is_none() {
            let listing = [ARCHIVE, COPY].map(|place| {
                Vec::from_iter(
                    self.files(place)
                        .into_iter()
                        .map(|(name, bytes)| format!("{name} {}", bytes.len())),
                )
            });
            eprintln!(
                "The sharing of seed {}:\n{}\n{listing:#?}",
                self.seed,
                self.steps.join("\n")
            );
        }
    }
}
