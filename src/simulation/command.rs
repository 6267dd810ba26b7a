//! The commands that a history plays, and the faults that strike them.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use super::dice::Dice;
use crate::codec::Method;
use crate::store::faults::{Call, FaultPlan};
use crate::{
    PruneOptions, RepairOptions, Report, Result, Selection, Settings, WriteOptions,
    change_password, delete, delete_from_all, prune, repair,
};

/// The label that some prunes keep.
pub(super) const GOLD: &str = "gold";

#[derive(Debug, Clone)]
pub(super) enum Command {
    /// Of one file, or with no name of the whole tree.
    Add {
        name: Option<String>,
        sync: bool,
        recovery: Option<u8>,
        level: u8,
        label: Option<&'static str>,
    },
    Delete {
        name: String,
    },
    Prune {
        keep_last: usize,
        keeps_gold: bool,
    },
    Drop {
        number: u64,
    },
    Erase {
        name: String,
    },
    /// To the same password, which still brings a new key.
    Passwd,
    /// The user goes on with the copy, unless it is not whole and a second try may do better.
    Repair,
}

impl Command {
    /// `names` are those of the files on disk.
    pub(super) fn choose(
        dice: &mut Dice,
        names: &[String],
        highest: u64,
        was_refused: bool,
    ) -> Self {
        match dice.below(if was_refused { 30 } else { 14 }) {
            0..=5 => Self::Add {
                name: dice.one_in(2).then(|| dice.pick(names)),
                sync: dice.one_in(2),
                recovery: dice.one_in(6).then(|| dice.pick(&[0, 5, 30])),
                level: dice.pick(&[0, 0, 1]),
                label: dice.pick(&[None, None, Some(GOLD), Some("other")]),
            },
            6 => Self::Delete { name: dice.pick(names) },
            7..=9 => {
                Self::Prune { keep_last: dice.pick(&[1, 2, 3, 100]), keeps_gold: dice.one_in(3) }
            }
            10 => Self::Drop { number: highest - dice.mostly_small(highest as usize) as u64 },
            11 => Self::Erase { name: dice.pick(names) },
            12 => Self::Passwd,
            _ => Self::Repair,
        }
    }

    pub(super) fn appends(&self) -> bool {
        matches!(self, Self::Add { .. } | Self::Delete { .. })
    }

    pub(super) fn prunes(&self) -> bool {
        matches!(self, Self::Prune { .. } | Self::Drop { .. })
    }

    pub(super) fn rewrites(&self) -> bool {
        !self.appends() && !matches!(self, Self::Repair)
    }

    /// Whether the command is told to replace or remove the entry `name` in its new snapshot.
    pub(super) fn touches(&self, name: &str, is_on_disk: bool) -> bool {
        match self {
            Self::Add { name: Some(own), .. } | Self::Delete { name: own } => own == name,
            Self::Add { name: None, sync, .. } => is_on_disk || *sync,
            _ => false,
        }
    }

    pub(super) fn run(&self, archive: &Path, tree: &Path, settings: &Settings) -> Result<Report> {
        match self {
            Self::Add { name, sync, recovery, level, label } => {
                // Without times and inode numbers in the archive, a seed gives the same history.
                let options = WriteOptions {
                    method: Method::from_level(*level).unwrap(),
                    directory: Some(tree.into()),
                    reproducible: true,
                    source_date_epoch: Some(1_000_000_000),
                    sync: *sync,
                    allow_empty: true,
                    recovery: *recovery,
                    label: label.map(Into::into),
                    ..WriteOptions::default()
                };
                crate::add(archive, [name.as_deref().unwrap_or(".")], &options, settings)
            }
            Self::Delete { name } => delete(archive, &only(name), settings),
            Self::Erase { name } => delete_from_all(archive, &only(name), settings),
            Self::Passwd => change_password(archive, &settings.password, settings),
            Self::Prune { keep_last, keeps_gold } => {
                let keep_labels = Vec::from_iter(keeps_gold.then(|| GOLD.into()));
                let options = PruneOptions {
                    keep_last: NonZeroUsize::new(*keep_last),
                    keep_labels,
                    ..PruneOptions::default()
                };
                prune(archive, &options, settings).map(|pruned| pruned.report)
            }
            Self::Drop { number } => {
                let options = PruneOptions { drop: vec![*number], ..PruneOptions::default() };
                prune(archive, &options, settings).map(|pruned| pruned.report)
            }
            Self::Repair => {
                let repaired = repair(
                    archive,
                    mended(archive),
                    &RepairOptions { force: true, ..RepairOptions::default() },
                    settings,
                )?;
                assert_eq!(repaired.is_whole, repaired.report.is_complete());
                Ok(repaired.report)
            }
        }
    }
}

fn only(name: &str) -> Selection {
    Selection { paths: vec![name.into()], ..Selection::default() }
}

/// Where `repair` writes its copy.
pub(super) fn mended(archive: &Path) -> PathBuf {
    archive.with_extension("mended")
}

pub(super) fn choose_fault(dice: &mut Dice, command: &Command) -> FaultPlan {
    let (call, first) = match dice.below(20) {
        0..=8 => return FaultPlan::Nothing,
        9..=12 if command.appends() => return FaultPlan::Kill(dice.below(12)),
        9..=10 => return FaultPlan::Kill(dice.mostly_small(40)),
        11..=12 => return FaultPlan::Nothing,
        13..=16 => (Call::Read, dice.mostly_small(200)),
        17 => (Call::Write, dice.below(12)),
        18 => (Call::Sync, dice.below(3)),
        _ => (dice.pick(&[Call::Close, Call::Close, Call::Rename]), 0),
    };
    FaultPlan::Errors(call, first..first + 1 + dice.mostly_small(40))
}
