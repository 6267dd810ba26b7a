//! Finds an archive's snapshots: from the last commit backwards, and by a scan where that fails.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::snapshot::{self, CommitState, StoredSnapshot};
use crate::archive::crypto::cipher::Cipher;
use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::scan;
use crate::archive::frames::snapshot_ends;
use crate::archive::frames::unpacker::{self, Unpacker};
use crate::archive::recovery::torn_write;
use crate::common::error::{Error, Result};
use crate::common::password::Password;
use crate::common::report::{Problem, Remedy};
use crate::format::commit::{Link, SnapshotNumber};
use crate::format::frame::Offset;
use crate::store::{self, Claim};

/// An open archive and its history. Opening succeeds as long as there is a header or a frame, and a
/// key if one is needed: damage shows in [`Self::problems`] and in what is then found.
pub(crate) struct Reader {
    pub(crate) unpacker: Unpacker,
    /// None if nothing can be made out.
    pub(crate) newest: Option<Arc<StoredSnapshot>>,
    /// Damage to the header or the key frame.
    start_problems: Vec<Problem>,
    /// Why the file does not end with a complete snapshot.
    tail_problem: Option<Problem>,
    /// Whether another process is appending, in which case the tail is its business.
    pub(crate) is_growing: bool,
    survey: OnceLock<BTreeMap<SnapshotNumber, Arc<StoredSnapshot>>>,
}

impl Reader {
    /// `path` may be `-` or a pipe.
    pub(crate) fn open(path: &Path, password: &Password) -> Result<Self> {
        Self::for_reading(RawArchive::new(path, store::locate(path, None)?.open()?), password)
    }

    /// It leaves alone what another process is appending.
    pub(crate) fn for_reading(raw: RawArchive, password: &Password) -> Result<Self> {
        let mut reader = Self::new(raw, password)?;
        let raw = &reader.unpacker.raw;
        raw.outage.check()?;
        if reader.tail_problem.is_some()
            && raw.check_readable().is_ok()
            && raw.bytes.is_growing()
            && let Some(committed) = reader.last_committed()
        {
            (reader.newest, reader.tail_problem, reader.is_growing) = (Some(committed), None, true);
        }
        Ok(reader)
    }

    /// Opens an archive that this process is about to change.
    pub(crate) fn of_claim(path: &Path, claim: &dyn Claim, password: &Password) -> Result<Self> {
        let reader = Self::new(RawArchive::new(path, claim.bytes()?), password)?;
        reader.unpacker.raw.check_readable()?;
        Ok(reader)
    }

    pub(crate) fn new(raw: RawArchive, password: &Password) -> Result<Self> {
        let mut start_problems = Vec::new();
        let unpacker = Unpacker::open(raw, password, &mut start_problems)?;
        Ok(Self::of_unpacker(unpacker, start_problems))
    }

    /// Opens a copy of this archive without asking for the password again.
    pub(crate) fn with_same_key(&self, raw: RawArchive) -> Self {
        Self::with_key(raw, self.unpacker.cipher.clone())
    }

    pub(crate) fn with_key(raw: RawArchive, cipher: Option<Cipher>) -> Self {
        let is_sound = matches!(unpacker::read_header(&raw), Ok(Some(_)));
        let problems =
            (!is_sound).then(|| raw.damage("the header is damaged")).into_iter().collect();
        Self::of_unpacker(Unpacker::new(raw, cipher, !is_sound), problems)
    }

    fn of_unpacker(unpacker: Unpacker, start_problems: Vec<Problem>) -> Self {
        let newest = commit_at_end(&unpacker);
        let mut reader = Self {
            unpacker,
            newest,
            start_problems,
            tail_problem: None,
            is_growing: false,
            survey: OnceLock::new(),
        };
        if reader.newest.is_none() {
            reader.newest =
                reader.survey().values().rfind(|snapshot| !snapshot.is_abandoned()).cloned();
            reader.tail_problem = reader.describe_tail();
        }
        reader
    }

    fn describe_tail(&self) -> Option<Problem> {
        let raw = &self.unpacker.raw;
        let last = self.last_committed();
        let Some(last) = last.as_ref().and_then(|last| last.committed()) else {
            return Some(
                raw.damage("the archive is incomplete or damaged: it has no intact commit"),
            );
        };
        let number = last.commit.number;
        if raw.end > last.end() {
            let length = raw.end.since(last.end());
            let doubt = raw.bytes.next_volume().map(|next| {
                format!(
                    " (a backup is running or was interrupted, or the volume {next} is missing)"
                )
            });
            let message = format!(
                "the tail is incomplete or damaged: {length} bytes follow the last complete snapshot{}",
                doubt.unwrap_or_default()
            );
            return Some(raw.damage(message).with_remedy(Remedy::ReadSnapshot(number.0)));
        }
        let parity = scan::scan(raw, last.frame.end()..raw.end, scan::Depth::Payloads);
        (raw.end < last.end() || !parity.damaged.is_empty())
            .then(|| raw.damage(format_args!("the parity of {number} is incomplete or damaged")))
    }

    /// What opening the archive brought to light.
    pub(crate) fn problems(&self) -> Vec<Problem> {
        let found = self.start_problems.iter().chain(&self.tail_problem).cloned();
        self.unpacker.raw.missing().into_iter().chain(found).collect()
    }

    pub(crate) fn has_incomplete_tail(&self) -> bool {
        self.tail_problem.is_some()
    }

    pub(crate) fn is_damaged_at_start(&self) -> bool {
        !self.start_problems.is_empty()
    }

    fn survey(&self) -> &BTreeMap<SnapshotNumber, Arc<StoredSnapshot>> {
        self.survey.get_or_init(|| snapshot::survey(&self.unpacker))
    }

    pub(crate) fn last_committed(&self) -> Option<Arc<StoredSnapshot>> {
        let at_hand = self.newest.as_ref().filter(|newest| newest.committed().is_some());
        at_hand
            .or_else(|| self.survey().values().rfind(|snapshot| snapshot.committed().is_some()))
            .cloned()
    }

    /// The last snapshot whose run has come to its end, or the newest if there is no such.
    pub(crate) fn last_complete(&self) -> Option<Arc<StoredSnapshot>> {
        let newest = self.newest.clone()?;
        let is_unfinished = newest.committed().is_none() && !self.tail_hides_a_commit();
        let earlier = |snapshot: &Arc<StoredSnapshot>| self.parent_of(snapshot, &mut Vec::new());
        let mut finished =
            std::iter::successors(Some(newest.clone()), earlier).skip(is_unfinished.into());
        finished.find(|snapshot| !snapshot.is_checkpoint(&self.unpacker)).or(Some(newest))
    }

    /// Whether the frames after the last intact commit once had their own.
    fn tail_hides_a_commit(&self) -> bool {
        let (raw, last) = (&self.unpacker.raw, self.last_committed());
        let last = last.as_ref().and_then(|last| last.committed());
        let start = last.map_or(Offset::FIRST_FRAME, |last| last.end().min(raw.end));
        torn_write::hides_a_commit(raw, &scan::scan(raw, start..raw.end, scan::Depth::Heads), start)
    }

    /// The snapshot with this number, or else the nearest before it.
    fn at_or_before(&self, number: SnapshotNumber) -> Option<Arc<StoredSnapshot>> {
        self.survey()
            .range(..=number)
            .map(|(_, snapshot)| snapshot)
            .rfind(|snapshot| !snapshot.is_abandoned())
            .cloned()
    }

    fn follow(&self, link: Link, problems: &mut Vec<Problem>) -> Option<Arc<StoredSnapshot>> {
        let message = match StoredSnapshot::read(&self.unpacker, link.frame) {
            Ok(snapshot) if snapshot.number == link.number => return Some(snapshot),
            Ok(_) => format!("{}: its commit has another number", link.number),
            Err(fault) => format!("{}: {fault}", link.number),
        };
        problems.push(self.unpacker.raw.damage(message));
        self.at_or_before(link.number)
    }

    fn parent_of(
        &self,
        snapshot: &StoredSnapshot,
        problems: &mut Vec<Problem>,
    ) -> Option<Arc<StoredSnapshot>> {
        match snapshot.committed() {
            Some(committed) => self.follow(committed.commit.parent?, problems),
            None => self.at_or_before(SnapshotNumber(snapshot.number.0 - 1)),
        }
    }

    /// The snapshot whose tree the records of `snapshot` change.
    pub(crate) fn base_of(
        &self,
        snapshot: &StoredSnapshot,
        problems: &mut Vec<Problem>,
    ) -> Option<Arc<StoredSnapshot>> {
        match snapshot.state {
            CommitState::Committed(ref committed) => self.follow(committed.commit.base?, problems),
            CommitState::Uncommitted { base: Some(base), .. } => {
                let found = self.at_or_before(base);
                if found.as_ref().is_none_or(|found| found.number != base) {
                    problems.push(self.unpacker.raw.damage(format_args!("{base} is lost")));
                }
                found
            }
            // It meant to list everything, but may have been cut off before it had.
            CommitState::Uncommitted { base: None, .. } => self.parent_of(snapshot, problems),
        }
    }

    /// Oldest first, without abandoned ones.
    pub(crate) fn snapshots(&self, problems: &mut Vec<Problem>) -> Vec<Arc<StoredSnapshot>> {
        let mut all: Vec<_> = std::iter::successors(self.newest.clone(), |snapshot| {
            self.parent_of(snapshot, problems)
        })
        .collect();
        all.reverse();
        all
    }

    /// The snapshots that lie in gaps.
    pub(crate) fn abandoned(&self) -> impl Iterator<Item = &Arc<StoredSnapshot>> {
        self.survey().values().filter(|snapshot| snapshot.is_abandoned())
    }

    /// The snapshot with this number, or by default the newest.
    pub(crate) fn find(&self, number: Option<u64>) -> Result<Option<Arc<StoredSnapshot>>> {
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
            self.unpacker.raw.check_readable()?;
        }
        match found {
            Some(snapshot) => Ok(Some(snapshot)),
            None if met.is_empty() && self.tail_problem.is_none() => {
                Err(Error::NoSuchSnapshot { path: self.unpacker.raw.path.clone(), number })
            }
            None => Err(self.unpacker.raw.damaged(format!(
                "the archive is damaged, and nothing of a snapshot {number} can be found"
            ))),
        }
    }
}

/// The snapshot that ends exactly where the file does.
fn commit_at_end(unpacker: &Unpacker) -> Option<Arc<StoredSnapshot>> {
    let raw = &unpacker.raw;
    let frame = snapshot_ends::commit_ending_at(raw, raw.end, u64::MAX)?;
    let snapshot = StoredSnapshot::read(unpacker, frame.id).ok()?;
    (snapshot.committed()?.end() == raw.end).then_some(snapshot)
}
