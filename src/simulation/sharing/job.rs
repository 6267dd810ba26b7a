//! The commands that are played against the server, and what goes wrong for them.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::computer::Computer;
use crate::codec::Method;
use crate::common::testing::{KEY_SEED, MISTAKE, Mistake, TAKES_ALL_CLAIMS_FOR_EXPIRED};
use crate::simulation::dice::Dice;
use crate::store::memory::{Client, Fault, Server, Turns};
use crate::{
    CopyOptions, Identity, NewKey, Password, PruneOptions, Report, Result, Settings, WriteOptions,
};

pub(super) const ARCHIVE: &str = "s3://memory/archive.lza";
pub(super) const COPY: &str = "s3://memory/copy.lza";

/// A further holder. Those with even numbers have passwords, and the others identities.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Guest(pub(super) u8);

pub(super) const GUESTS: [Guest; 3] = [Guest(0), Guest(1), Guest(2)];

impl Guest {
    pub(super) fn name(self) -> String {
        format!("guest-{}", self.0)
    }

    fn identity(self) -> Option<Identity> {
        (self.0 % 2 == 1).then(|| Identity::from_bytes(&[self.0; 32]))
    }

    pub(super) fn secret(self) -> Password {
        self.identity().map_or_else(
            || Password::new(self.name()),
            |it| Password::default().with_identities([it]),
        )
    }

    fn key(self) -> NewKey {
        self.identity()
            .map_or_else(|| NewKey::Password(self.secret()), |it| NewKey::Recipient(it.recipient()))
    }
}

#[derive(Debug, Clone)]
pub(super) enum Command {
    /// Its label is one that no other run has.
    Add {
        folder: PathBuf,
        label: String,
        recovery: Option<u8>,
        checkpoints: bool,
    },
    Prune {
        keep_last: usize,
        max_unused: Option<u8>,
    },
    Copy {
        from: &'static str,
        prunes: bool,
        force: bool,
        max_unused: Option<u8>,
    },
    /// To the same password, which still writes a new generation.
    Passwd,
    Key {
        guest: Guest,
        adds: bool,
    },
}

#[derive(Debug, Clone)]
pub(super) struct Job {
    pub(super) command: Command,
    /// The archive that it writes to.
    pub(super) place: &'static str,
    pub(super) series: Option<String>,
    pub(super) fault: Fault,
    pub(super) is_add_only: bool,
    /// Whether it takes a writer that is running for a dead one.
    pub(super) overtakes: bool,
    pub(super) seed: u64,
}

#[derive(Debug)]
pub(super) struct Outcome {
    /// With the numbers of the snapshots that it says it has stored.
    pub(super) result: Result<(Report, Vec<u64>)>,
    pub(super) has_struck: bool,
}

/// What stays the same throughout a history.
pub(super) struct Site {
    pub(super) server: Server,
    pub(super) settings: Settings,
    pub(super) volume_size: u64,
    pub(super) mistake: Option<Mistake>,
}

impl Job {
    /// One that nothing goes wrong for.
    pub(super) fn calm(command: Command, place: &'static str, dice: &mut Dice) -> Self {
        let seed = (dice.below(1 << 30) as u64) << 20;
        Self {
            command,
            place,
            series: None,
            fault: Fault::None,
            is_add_only: false,
            overtakes: true,
            seed,
        }
    }

    pub(super) fn add(computer: &Computer, label: String, dice: &mut Dice) -> Self {
        let (recovery, checkpoints) = (dice.one_in(25).then_some(5), dice.one_in(8));
        let command =
            Command::Add { folder: computer.folder.clone(), label, recovery, checkpoints };
        Self { series: computer.series.clone(), ..Self::calm(command, ARCHIVE, dice) }
    }

    pub(super) fn with_trouble(self, dice: &mut Dice) -> Self {
        let at = if dice.one_in(2) { dice.below(20) } else { dice.below(70) };
        let faults = [
            Fault::Kill(at),
            Fault::Kill(at),
            Fault::Refusal(at),
            Fault::LostAnswer(at),
            Fault::FailedRead(at),
        ];
        let fault = if dice.one_in(2) { dice.pick(&faults) } else { Fault::None };
        Self { fault, is_add_only: dice.one_in(6), overtakes: !dice.one_in(4), ..self }
    }

    pub(super) fn run(&self, site: &Site, turns: Option<(Arc<Turns>, usize)>) -> Outcome {
        KEY_SEED.set(Some(self.seed));
        MISTAKE.set(site.mistake);
        TAKES_ALL_CLAIMS_FOR_EXPIRED.set(self.overtakes);
        let (server, fault, is_add_only) = (site.server.clone(), self.fault, self.is_add_only);
        let (result, has_struck) =
            Client { server, fault, is_add_only, turns, ..Client::default() }
                .run(|| self.call(site));
        Outcome { result, has_struck }
    }

    fn call(&self, site: &Site) -> Result<(Report, Vec<u64>)> {
        let (place, volume_size) = (Path::new(self.place), Some(site.volume_size));
        // Each series has a record of the keys to itself, as on a machine of its own.
        let machine = self.series.as_deref().unwrap_or("unnamed");
        let state_folder = site.settings.state_folder.as_ref().map(|folder| folder.join(machine));
        let settings =
            &Settings { series: self.series.clone(), state_folder, ..site.settings.clone() };
        match self.command.clone() {
            Command::Add { folder, label, recovery, checkpoints } => {
                let options = WriteOptions {
                    method: Method::from_level(0).unwrap(),
                    directory: Some(folder),
                    label: Some(label),
                    checkpoint: checkpoints.then_some(Duration::ZERO),
                    sync: true,
                    rescan: true,
                    recovery,
                    volume_size,
                    ..WriteOptions::default()
                };
                crate::add(place, ["."], &options, settings)
                    .map(|report| (report.clone(), Vec::from_iter(report.snapshot)))
            }
            Command::Prune { keep_last, max_unused } => {
                let options = PruneOptions {
                    keep_last: NonZeroUsize::new(keep_last),
                    max_unused,
                    ..PruneOptions::default()
                };
                crate::prune(place, &options, settings).map(|pruned| (pruned.report, Vec::new()))
            }
            Command::Copy { from, prunes, force, max_unused } => {
                let options = CopyOptions { prune: prunes, max_unused, force, volume_size };
                crate::copy(from, place, &options, settings)
                    .map(|copied| (copied.report, copied.sent))
            }
            Command::Passwd => crate::change_password(place, &settings.password, settings)
                .map(|report| (report, Vec::new())),
            Command::Key { guest, adds } => match adds {
                true => crate::add_key(place, &guest.key(), Some(&guest.name()), settings),
                false => crate::remove_key(place, &guest.name(), settings),
            }
            .map(|change| (change.report, Vec::new())),
        }
    }
}
