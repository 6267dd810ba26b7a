//! Finds an archive's snapshots: from the last commit backwards, and by a scan where that fails.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::cipher::Cipher;
use super::medium::Medium;
use super::scan;
use super::snapshot::{self, Snapshot, State};
use super::source::{self, Source};
use crate::common::error::{Context, Error, Result};
use crate::common::password::Password;
use crate::common::report::Problem;
use crate::disk::sink::{self, LockedFile};
use crate::format::commit::{Link, SnapshotNumber};
use crate::format::frame::{FrameKind, Offset};

pub(crate) struct Reader {
    pub(crate) source: Source,
    /// None if nothing can be made out.
    pub(crate) newest: Option<Arc<Snapshot>>,
    /// Damage to the header or the key frame.
    start_problems: Vec<Problem>,
    /// Why the file does not end with a complete snapshot.
    tail_problem: Option<Problem>,
    /// Whether another process is appending, in which case the tail is its business.
    pub(crate) is_growing: bool,
    survey: OnceLock<BTreeMap<SnapshotNumber, Arc<Snapshot>>>,
}

impl Reader {
    /// `path` may be `-` or a pipe.
    pub(crate) fn open(path: &Path, password: &Password) -> Result<Self> {
        let mut reader = Self::new(Medium::new(path, sink::open_seekable(path)?)?, password)?;
        let medium = &reader.source.medium;
        let has_moved =
            || medium.file.metadata().is_ok_and(|now| now.is_file() && now.len() != medium.end.0);
        if reader.tail_problem.is_some()
            && medium.check_readable().is_ok()
            && (sink::is_being_written(&medium.file) || has_moved())
            && let Some(committed) = reader.last_committed()
        {
            (reader.newest, reader.tail_problem, reader.is_growing) = (Some(committed), None, true);
        }
        Ok(reader)
    }

    /// Opens an archive that this process is about to change.
    pub(crate) fn of_locked(path: &Path, locked: &LockedFile, password: &Password) -> Result<Self> {
        let medium = Medium::new(path, locked.file.try_clone().context("open", path)?)?;
        let reader = Self::new(medium, password)?;
        reader.source.medium.check_readable()?;
        Ok(reader)
    }

    pub(crate) fn new(medium: Medium, password: &Password) -> Result<Self> {
        let mut start_problems = Vec::new();
        let source = Source::open(medium, password, &mut start_problems)?;
        Ok(Self::of_source(source, start_problems))
    }

    /// Opens a copy of this archive without asking for the password again.
    pub(crate) fn with_same_key(&self, medium: Medium) -> Self {
        Self::with_key(medium, self.source.cipher.clone())
    }

    pub(crate) fn with_key(medium: Medium, cipher: Option<Cipher>) -> Self {
        let is_sound = matches!(source::read_header(&medium), Ok(Some(_)));
        let problems =
            (!is_sound).then(|| medium.damage("the header is damaged")).into_iter().collect();
        Self::of_source(Source::new(medium, cipher, !is_sound), problems)
    }

    fn of_source(source: Source, start_problems: Vec<Problem>) -> Self {
        let newest = commit_at_end(&source);
        let mut reader = Self {
            source,
            newest,
            start_problems,
            tail_problem: None,
            is_growing: false,
            survey: OnceLock::new(),
        };
        if reader.newest.is_none() {
            reader.newest =
                reader.survey().values().rfind(|snapshot| !snapshot.is_abandoned()).cloned();
            reader.tail_problem =
                reader.describe_tail().map(|message| reader.source.medium.damage(message));
        }
        reader
    }

    fn describe_tail(&self) -> Option<String> {
        let medium = &self.source.medium;
        let last = self.last_committed();
        let Some(last) = last.as_ref().and_then(|last| last.committed()) else {
            return Some("the archive is incomplete or damaged: it has no intact commit".into());
        };
        let number = last.commit.number;
        if medium.end > last.end() {
            let (length, option) = (medium.end.since(last.end()), number.0);
            return Some(format!(
                "the tail is incomplete or damaged: {length} bytes follow the last complete snapshot, which --snapshot {option} reads"
            ));
        }
        let parity = scan::scan(medium, last.frame.end()..medium.end, scan::Depth::Payloads);
        (medium.end < last.end() || !parity.damaged.is_empty())
            .then(|| format!("the parity of {number} is incomplete or damaged"))
    }

    /// What opening the archive brought to light.
    pub(crate) fn problems(&self) -> Vec<Problem> {
        self.start_problems.iter().chain(&self.tail_problem).cloned().collect()
    }

    pub(crate) fn is_damaged_at_start(&self) -> bool {
        !self.start_problems.is_empty()
    }

    fn survey(&self) -> &BTreeMap<SnapshotNumber, Arc<Snapshot>> {
        self.survey.get_or_init(|| snapshot::survey(&self.source))
    }

    pub(crate) fn last_committed(&self) -> Option<Arc<Snapshot>> {
        let at_hand = self.newest.as_ref().filter(|newest| newest.committed().is_some());
        at_hand
            .or_else(|| self.survey().values().rfind(|snapshot| snapshot.committed().is_some()))
            .cloned()
    }

    /// The snapshot with this number, or else the nearest before it.
    fn at_or_before(&self, number: SnapshotNumber) -> Option<Arc<Snapshot>> {
        self.survey()
            .range(..=number)
            .map(|(_, snapshot)| snapshot)
            .rfind(|snapshot| !snapshot.is_abandoned())
            .cloned()
    }

    fn follow(&self, link: Link, problems: &mut Vec<Problem>) -> Option<Arc<Snapshot>> {
        let message = match Snapshot::read(&self.source, link.frame) {
            Ok(snapshot) if snapshot.number == link.number => return Some(snapshot),
            Ok(_) => format!("{}: its commit has another number", link.number),
            Err(fault) => format!("{}: {fault}", link.number),
        };
        problems.push(self.source.medium.damage(message));
        self.at_or_before(link.number)
    }

    fn parent_of(&self, snapshot: &Snapshot, problems: &mut Vec<Problem>) -> Option<Arc<Snapshot>> {
        match snapshot.committed() {
            Some(committed) => self.follow(committed.commit.parent?, problems),
            None => self.at_or_before(SnapshotNumber(snapshot.number.0 - 1)),
        }
    }

    /// The snapshot whose tree the records of `snapshot` change.
    pub(super) fn base_of(
        &self,
        snapshot: &Snapshot,
        problems: &mut Vec<Problem>,
    ) -> Option<Arc<Snapshot>> {
        match snapshot.state {
            State::Committed(ref committed) => self.follow(committed.commit.base?, problems),
            State::Uncommitted { base: Some(base), .. } => {
                let found = self.at_or_before(base);
                if found.as_ref().is_none_or(|found| found.number != base) {
                    problems.push(self.source.medium.damage(format_args!("{base} is lost")));
                }
                found
            }
            // It meant to list everything, but may have been cut off before it had.
            State::Uncommitted { base: None, .. } => self.parent_of(snapshot, problems),
        }
    }

    /// Oldest first, without abandoned ones.
    pub(crate) fn snapshots(&self, problems: &mut Vec<Problem>) -> Vec<Arc<Snapshot>> {
        let mut all: Vec<_> = std::iter::successors(self.newest.clone(), |snapshot| {
            self.parent_of(snapshot, problems)
        })
        .collect();
        all.reverse();
        all
    }

    /// The snapshots that lie in gaps.
    pub(crate) fn abandoned(&self) -> impl Iterator<Item = &Arc<Snapshot>> {
        self.survey().values().filter(|snapshot| snapshot.is_abandoned())
    }

    /// The snapshot with this number, or by default the newest.
    pub(crate) fn find(&self, number: Option<u64>) -> Result<Option<Arc<Snapshot>>> {
        let Some(number) = number else {
            return Ok(self.newest.clone());
        };
        let mut met = Vec::new();
        let mut lineage = std::iter::successors(self.newest.clone(), |snapshot| {
            (snapshot.number.0 > number).then(|| self.parent_of(snapshot, &mut met))?
        });
        let found = lineage.find(|snapshot| snapshot.number.0 == number);
        let found = found.or_else(|| {
            self.survey().get(&SnapshotNumber(number)).filter(|_| !self.is_growing).cloned()
        });
        if found.is_none() {
            self.source.medium.check_readable()?;
        }
        match found {
            Some(snapshot) => Ok(Some(snapshot)),
            None if met.is_empty() && self.tail_problem.is_none() => {
                Err(Error::NoSuchSnapshot { path: self.source.medium.path.clone(), number })
            }
            None => Err(self.source.medium.damaged(format!(
                "the archive is damaged, and nothing of a snapshot {number} can be found"
            ))),
        }
    }
}

/// The snapshot that ends exactly where the file does.
fn commit_at_end(source: &Source) -> Option<Arc<Snapshot>> {
    let medium = &source.medium;
    let mut frame = scan::frame_before(medium, medium.end)?;
    if frame.kind == FrameKind::Parity {
        let commit_end: Offset = scan::run_of(medium, frame)?.group.end;
        frame = scan::frame_before(medium, commit_end)?;
    }
    let snapshot = Snapshot::read(source, frame.id).ok()?;
    (snapshot.committed()?.end() == medium.end).then_some(snapshot)
}
