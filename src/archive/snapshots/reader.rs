//! Finds an archive's snapshots: from the last commit backwards, and by a scan where that fails.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use super::snapshot::{self, CommitState, StoredSnapshot};
use crate::archive::crypto::cipher::Cipher;
use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::unpacker::{self, Unpacker};
use crate::archive::frames::{scan, snapshot_ends};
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
    /// Whether another process is appending, in which case an incomplete tail is no damage.
    pub(crate) is_growing: bool,
    /// All that a scan finds, once that has been needed.
    scanned: OnceLock<BTreeMap<SnapshotNumber, Arc<StoredSnapshot>>>,
}

type Found = Option<Arc<StoredSnapshot>>;

impl Reader {
    /// `path` may be `-` or a pipe.
    pub(crate) fn open(path: &Path, password: &Password) -> Result<Self> {
        Self::for_reading(RawArchive::new(path, store::locate(path, None)?.open()?), password)
    }

    /// It goes on past bad sectors, and leaves alone what another process is appending.
    pub(crate) fn for_reading(raw: RawArchive, password: &Password) -> Result<Self> {
        let mut reader = Self::new(raw.skipping_bad_sectors(), password)?;
        let raw = &reader.unpacker.raw;
        if reader.tail_problem.is_some()
            && raw.bad_sector_note().is_none()
            && raw.bytes.is_growing()
            && let Some(committed) = reader.last_committed()?
        {
            (reader.newest, reader.tail_problem, reader.is_growing) = (Some(committed), None, true);
        }
        Ok(reader)
    }

    /// Opens an archive that this process is about to change.
    pub(crate) fn of_claim(path: &Path, claim: &dyn Claim, password: &Password) -> Result<Self> {
        Self::new(RawArchive::new(path, claim.bytes()?), password)
    }

    pub(crate) fn new(raw: RawArchive, password: &Password) -> Result<Self> {
        let mut start_problems = Vec::new();
        let unpacker = Unpacker::open(raw, password, &mut start_problems)?;
        Self::of_unpacker(unpacker, start_problems)
    }

    /// Opens a copy of an archive without asking for the password again.
    pub(crate) fn with_key(raw: RawArchive, cipher: Option<Cipher>) -> Result<Self> {
        let is_damaged = unpacker::read_header(&raw)?.is_none();
        let problems = Vec::from_iter(is_damaged.then(|| raw.damage("the header is damaged")));
        Self::of_unpacker(Unpacker::new(raw, cipher, is_damaged), problems)
    }

    fn of_unpacker(unpacker: Unpacker, start_problems: Vec<Problem>) -> Result<Self> {
        let mut reader = Self {
            newest: commit_at_end(&unpacker)?,
            unpacker,
            start_problems,
            tail_problem: None,
            is_growing: false,
            scanned: OnceLock::new(),
        };
        if reader.newest.is_none() {
            reader.newest = reader.at_or_before(SnapshotNumber(u64::MAX))?;
            reader.tail_problem = reader.describe_tail()?;
        }
        Ok(reader)
    }

    fn describe_tail(&self) -> Result<Option<Problem>> {
        let (raw, last) = (&self.unpacker.raw, self.last_committed()?);
        let Some(last) = last.as_ref().and_then(|last| last.committed()) else {
            let message = "the archive is incomplete or damaged: it has no intact commit";
            return Ok(Some(raw.damage(message)));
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
            return Ok(Some(raw.damage(message).with_remedy(Remedy::ReadSnapshot(number.0))));
        }
        let parity = scan::scan(raw, last.frame.end()..raw.end, scan::Depth::Payloads)?;
        Ok((raw.end < last.end() || !parity.damaged.is_empty())
            .then(|| raw.damage(format_args!("the parity of {number} is incomplete or damaged"))))
    }

    /// The problems that were found on opening the archive.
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

    fn scanned(&self) -> Result<&BTreeMap<SnapshotNumber, Arc<StoredSnapshot>>> {
        match self.scanned.get() {
            Some(all) => Ok(all),
            None => snapshot::find_all(&self.unpacker).map(|all| self.scanned.get_or_init(|| all)),
        }
    }

    pub(crate) fn last_committed(&self) -> Result<Found> {
        let is_committed = |snapshot: &&Arc<StoredSnapshot>| snapshot.committed().is_some();
        match self.newest.as_ref().filter(is_committed) {
            Some(newest) => Ok(Some(newest.clone())),
            None => Ok(self.scanned()?.values().rfind(is_committed).cloned()),
        }
    }

    /// The last snapshot whose run has come to its end, or the newest if there is no such.
    pub(crate) fn last_complete(&self) -> Result<Found> {
        let mut next = self.newest.clone();
        let mut is_unfinished = next.as_ref().is_some_and(|newest| newest.committed().is_none())
            && !self.tail_has_damaged_commit()?;
        while let Some(snapshot) = next {
            if !std::mem::take(&mut is_unfinished) && !snapshot.is_checkpoint(&self.unpacker)? {
                return Ok(Some(snapshot));
            }
            next = self.parent_of(&snapshot, &mut Vec::new())?;
        }
        Ok(self.newest.clone())
    }

    /// Whether the frames after the last intact commit had a commit of their own, which is now damaged.
    fn tail_has_damaged_commit(&self) -> Result<bool> {
        let (raw, last) = (&self.unpacker.raw, self.last_committed()?);
        let last = last.as_ref().and_then(|last| last.committed());
        let start = last.map_or(Offset::FIRST_FRAME, |last| last.end().min(raw.end));
        torn_write::has_damaged_commit(
            raw,
            &scan::scan(raw, start..raw.end, scan::Depth::Heads)?,
            start,
        )
    }

    /// The snapshot with this number, or else the nearest before it.
    fn at_or_before(&self, number: SnapshotNumber) -> Result<Found> {
        let mut earlier = self.scanned()?.range(..=number).map(|(_, snapshot)| snapshot);
        Ok(earlier.rfind(|snapshot| !snapshot.is_abandoned()).cloned())
    }

    fn follow(&self, link: Option<Link>, problems: &mut Vec<Problem>) -> Result<Found> {
        let Some(link) = link else { return Ok(None) };
        let message = match StoredSnapshot::read(&self.unpacker, link.frame)? {
            Ok(snapshot) if snapshot.number == link.number => return Ok(Some(snapshot)),
            Ok(_) => format!("{}: its commit has another number", link.number),
            Err(fault) => format!("{}: {fault}", link.number),
        };
        problems.push(self.unpacker.raw.damage(message));
        self.at_or_before(link.number)
    }

    fn parent_of(&self, snapshot: &StoredSnapshot, problems: &mut Vec<Problem>) -> Result<Found> {
        match snapshot.committed() {
            Some(committed) => self.follow(committed.commit.parent, problems),
            None => self.at_or_before(SnapshotNumber(snapshot.number.0 - 1)),
        }
    }

    /// The snapshot whose tree the records of `snapshot` change.
    pub(super) fn base_of(
        &self,
        snapshot: &StoredSnapshot,
        problems: &mut Vec<Problem>,
    ) -> Result<Found> {
        match snapshot.state {
            CommitState::Committed(ref committed) => self.follow(committed.commit.base, problems),
            CommitState::Uncommitted { base: Some(base), .. } => {
                let found = self.at_or_before(base)?;
                if found.as_ref().is_none_or(|found| found.number != base) {
                    problems.push(self.unpacker.raw.damage(format_args!("{base} is lost")));
                }
                Ok(found)
            }
            // It has no base, but may have been cut off before it had listed everything, so its parent fills
            // in.
            CommitState::Uncommitted { base: None, .. } => self.parent_of(snapshot, problems),
        }
    }

    /// Oldest first, without abandoned ones.
    pub(crate) fn snapshots(
        &self,
        problems: &mut Vec<Problem>,
    ) -> Result<Vec<Arc<StoredSnapshot>>> {
        let (mut all, mut next) = (Vec::new(), self.newest.clone());
        while let Some(snapshot) = next {
            next = self.parent_of(&snapshot, problems)?;
            all.push(snapshot);
        }
        all.reverse();
        Ok(all)
    }

    /// The same, with the problems of opening the archive and of following its commits.
    pub(crate) fn history(&self) -> Result<(Vec<Arc<StoredSnapshot>>, Vec<Problem>)> {
        let mut problems = self.problems();
        Ok((self.snapshots(&mut problems)?, problems))
    }

    /// The snapshots that lie in gaps.
    pub(crate) fn abandoned(&self) -> Result<impl Iterator<Item = Arc<StoredSnapshot>>> {
        Ok(self.scanned()?.values().filter(|snapshot| snapshot.is_abandoned()).cloned())
    }

    pub(crate) fn find(&self, number: u64) -> Result<Arc<StoredSnapshot>> {
        let (raw, mut met, mut next) = (&self.unpacker.raw, Vec::new(), self.newest.clone());
        while let Some(later) = next.take_if(|snapshot| snapshot.number.0 > number) {
            next = self.parent_of(&later, &mut met)?;
        }
        let found = match next.filter(|snapshot| snapshot.number.0 == number) {
            None if !self.is_growing => self.scanned()?.get(&SnapshotNumber(number)).cloned(),
            found => found,
        };
        found.ok_or_else(|| match met.is_empty() && self.tail_problem.is_none() {
            true => raw.unless_unreadable(Error::NoSuchSnapshot {
                path: raw.path.clone(),
                wanted: number.to_string(),
            }),
            false => raw.damaged(format!(
                "the archive is damaged, and nothing of a snapshot {number} can be found"
            )),
        })
    }
}

/// The snapshot that ends exactly where the file does.
fn commit_at_end(unpacker: &Unpacker) -> Result<Found> {
    let raw = &unpacker.raw;
    let Some(frame) = snapshot_ends::commit_ending_at(raw, raw.end)? else { return Ok(None) };
    let snapshot = StoredSnapshot::read(unpacker, frame.id)?.ok();
    Ok(snapshot.filter(|it| it.committed().is_some_and(|committed| committed.end() == raw.end)))
}
