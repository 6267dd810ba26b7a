//! The commands that a history plays, and the faults that strike them.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use super::dice::Dice;
use crate::codec::Method;
use crate::store::faults::{Call, FaultPlan};
use crate::{
    PruneOptions, RepairOptions, Report, Result, Selection, Settings, WriteOptions, delete, prune,
    repair,
};

#[derive(Debug, Clone)]
pub(super) enum Command {
    /// Of one file, or with no name of the whole tree.
    Add {
        name: Option<String>,
        sync: bool,
        recovery: Option<u8>,
        level: u8,
    },
    Delete {
        name: String,
    },
    Prune {
        keep_last: usize,
    },
    /// The user goes on with the copy, unless it is not whole and a second try may do better.
    Repair,
}

impl Command {
    /// `names` are those of the files on disk.
    pub(super) fn choose(dice: &mut Dice, names: &[String], was_refused: bool) -> Self {
        match dice.below(if was_refused { 24 } else { 11 }) {
            0..=5 => Self::Add {
                name: dice.one_in(2).then(|| dice.pick(names)),
                sync: dice.one_in(2),
                recovery: dice.one_in(6).then(|| dice.pick(&[0, 5, 30])),
                level: dice.pick(&[0, 0, 1]),
            },
            6 => Self::Delete { name: dice.pick(names) },
            7..=9 => Self::Prune { keep_last: dice.pick(&[1, 2, 3, 100]) },
            _ => Self::Repair,
        }
    }

    pub(super) fn appends(&self) -> bool {
        matches!(self, Self::Add { .. } | Self::Delete { .. })
    }

    /// Whether the command is told to replace or remove the entry `name` in its new snapshot.
    pub(super) fn touches(&self, name: &str, is_on_disk: bool) -> bool {
        match self {
            Self::Add { name: Some(own), .. } | Self::Delete { name: own } => own == name,
            Self::Add { name: None, sync, .. } => is_on_disk || *sync,
            Self::Prune { .. } | Self::Repair => false,
        }
    }

    pub(super) fn run(&self, archive: &Path, tree: &Path, settings: &Settings) -> Result<Report> {
        match self {
            Self::Add { name, sync, recovery, level } => {
                // Without times and inode numbers in the archive, a seed gives the same history.
                let options = WriteOptions {
                    method: Method::from_level(*level).unwrap(),
                    directory: Some(tree.into()),
                    reproducible: true,
                    source_date_epoch: Some(1_000_000_000),
                    sync: *sync,
                    recovery: *recovery,
                    ..WriteOptions::default()
                };
                crate::add(archive, [name.as_deref().unwrap_or(".")], &options, settings)
            }
            Self::Delete { name } => delete(
                archive,
                &Selection { paths: vec![name.into()], exclude: Vec::new() },
                settings,
            ),
            Self::Prune { keep_last } => {
                let options = PruneOptions {
                    keep_last: NonZeroUsize::new(*keep_last),
                    ..PruneOptions::default()
                };
                prune(archive, &options, settings).map(|pruned| pruned.report)
            }
            Self::Repair => {
                let repaired =
                    repair(archive, mended(archive), &RepairOptions { force: true }, settings)?;
                assert_eq!(repaired.is_whole, repaired.report.is_complete());
                Ok(repaired.report)
            }
        }
    }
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
