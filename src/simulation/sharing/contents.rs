//! What a user could get out of one folder on the server.

use std::collections::BTreeMap;
use std::io::Read;

use super::computer::Tree;
use super::job::Site;
use crate::store::memory::Client;
use crate::{Archive, Severity, Snapshot};

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Listed {
    pub(super) series: String,
    /// None for a checkpoint.
    pub(super) label: Option<String>,
    /// None if reading it meets damage.
    pub(super) files: Option<Tree>,
    /// Whether an interrupted prune has dropped it, and has not removed it.
    pub(super) is_leaving: bool,
}

#[derive(Clone, Default)]
pub(super) struct Contents {
    pub(super) snapshots: BTreeMap<u64, Listed>,
    /// What `test` finds.
    pub(super) damage: Vec<String>,
}

impl Contents {
    pub(super) fn of(place: &str, site: &Site) -> Self {
        let read = || {
            let archive = Archive::open(place, &site.settings).ok()?;
            let stored = archive.reader.snapshots(&mut Vec::new()).unwrap();
            let listed = stored.iter().filter_map(|each| {
                let details = &each.committed()?.details;
                let files = files_of(
                    &archive.snapshot(Some(each.number.0)).unwrap(),
                    archive.reader.problems().len(),
                );
                Some((
                    each.number.0,
                    Listed {
                        series: details.series.clone(),
                        label: details.annotation.label.clone(),
                        files,
                        is_leaving: archive
                            .reader
                            .unpacker
                            .index
                            .ledger
                            .dropped
                            .contains_key(&each.number),
                    },
                ))
            });
            let mut damage = archive.verify().unwrap().problems;
            damage.retain(|problem| problem.kind.severity() > Severity::Notice);
            Some(Self {
                snapshots: listed.collect(),
                damage: damage.into_iter().map(|it| it.message).collect(),
            })
        };
        Client { server: site.server.clone(), ..Client::default() }.run(read).0.unwrap_or_default()
    }

    /// How many complete snapshots of this series are later than `number`.
    pub(super) fn later(&self, number: u64, series: &str) -> usize {
        self.snapshots
            .range(number + 1..)
            .filter(|(_, it)| it.series == series && it.label.is_some())
            .count()
    }
}

/// `unrelated` is how many problems the archive as a whole has.
fn files_of(snapshot: &Snapshot, unrelated: usize) -> Option<Tree> {
    let read = |path| {
        let mut bytes = Vec::new();
        snapshot.open(path).ok()?.read_to_end(&mut bytes).ok().map(|_| bytes)
    };
    let files = snapshot
        .entries()
        .iter()
        .map(|entry| Some((entry.path().to_str()?.into(), read(entry.path())?)));
    files.collect::<Option<_>>().filter(|_| snapshot.problems().len() == unrelated)
}
