//! Opens an archive of either format, and finds its snapshots.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use super::history::History;
use super::numbered::Numbered;
use super::register::{self, Register};
use super::snapshot::{Found, StoredSnapshot};
use crate::archive::crypto::cipher::Cipher;
use crate::archive::frames::key_frames::KeyFrames;
use crate::archive::frames::raw::{Lookup, RawArchive};
use crate::archive::frames::stored::Frames;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::v1::chain::Chain;
use crate::common::error::{Error, Refusal, Result};
use crate::common::password::Password;
use crate::common::report::Problem;
use crate::format::commit::SnapshotNumber;
use crate::store;

/// An open archive and its history. Opening succeeds as long as there is a header or a frame, and a
/// key if one is needed: damage shows in [`Self::problems`] and in what is then found.
pub(crate) struct Reader {
    pub(crate) unpacker: Unpacker,
    /// Empty in format 1.
    pub(crate) register: Arc<Register>,
    /// The series to keep to, if any. The unnamed one is empty.
    pub(crate) series: Option<String>,
    history: Box<dyn History>,
    /// Of all series. None if nothing can be made out.
    newest: Found,
    /// Damage to the header or the key frame.
    start_problems: Vec<Problem>,
    /// Why the archive does not end with a complete snapshot.
    tail_problem: Option<Problem>,
    /// Whether another process is appending, in which case an incomplete tail is no damage.
    pub(crate) is_growing: bool,
}

impl Reader {
    /// `path` may be `-` or a pipe.
    pub(crate) fn open(path: &Path, password: &Password) -> Result<Self> {
        Self::for_reading(RawArchive::new(path, store::locate(path, None)?.open()?), password)
    }

    /// It goes on past bad sectors, and leaves alone what another process is appending.
    pub(crate) fn for_reading(raw: RawArchive, password: &Password) -> Result<Self> {
        Self::new(raw.skipping_bad_sectors(), password)?.allowing_growth()
    }

    fn allowing_growth(mut self) -> Result<Self> {
        let raw = &self.unpacker.raw;
        if self.tail_problem.is_some()
            && raw.bad_sector_note().is_none()
            && raw.bytes.is_growing()
            && let Some(committed) =
                self.last_of_any_series(|snapshot| Ok(snapshot.has_commit()))?
        {
            (self.newest, self.tail_problem, self.is_growing) = (Some(committed), None, true);
        }
        Ok(self)
    }

    pub(crate) fn new(raw: RawArchive, password: &Password) -> Result<Self> {
        Self::unlock(Frames::open(raw)?, password)
    }

    pub(crate) fn unlock(frames: Frames, password: &Password) -> Result<Self> {
        let mut problems = Vec::new();
        Self::of_unpacker(Unpacker::unlock(frames, password, &mut problems)?, problems)
    }

    /// Opens a copy of an archive without asking for the password again.
    pub(crate) fn with_key(raw: RawArchive, cipher: Option<Cipher>) -> Result<Self> {
        Self::of_unpacker(Unpacker::new(Frames::open(raw)?, cipher), Vec::new())
    }

    /// The same for an archive that was let go for a moment, and that another process may have given a new key since.
    pub(crate) fn again(
        raw: RawArchive,
        cipher: Option<Cipher>,
        password: &Password,
    ) -> Result<Self> {
        let frames = Frames::open(raw)?;
        if KeyFrames::of(&frames)?.current == cipher.as_ref().map(|it| it.keyring.frame.encode()) {
            return Self::of_unpacker(Unpacker::new(frames, cipher), Vec::new());
        }
        Self::unlock(frames, password)
    }

    /// The same archive as each pack's own table describes it. None if this one has gone by those already.
    pub(crate) fn exact(&self) -> Result<Option<Self>> {
        let Self { unpacker, series, is_growing, .. } = self;
        if unpacker.raw.lookup == Lookup::Exact || unpacker.is_format_1() {
            return Ok(None);
        }
        let exact = Self::with_key(
            unpacker.raw.clone().with_lookup(Lookup::Exact),
            unpacker.cipher.clone(),
        )?;
        let exact = if *is_growing { exact.allowing_growth()? } else { exact };
        Ok(Some(Self { series: series.clone(), ..exact }))
    }

    fn of_unpacker(unpacker: Unpacker, mut start_problems: Vec<Problem>) -> Result<Self> {
        if unpacker.header_is_damaged {
            start_problems.insert(0, unpacker.raw.damage("the header is damaged"));
        }
        let register = Arc::new(if unpacker.is_format_1() {
            Register::default()
        } else {
            Register::of(&unpacker)?
        });
        let history: Box<dyn History> = match unpacker.is_format_1() {
            true => Box::new(Chain::open(&unpacker)?),
            false => Box::new(Numbered::new(register.clone())),
        };
        let (newest, mut tail_problems) = (history.newest(&unpacker)?, Vec::new());
        // A last commit that is damaged shows nowhere else if its snapshot has no catalog.
        register
            .commits
            .keys()
            .next_back()
            .map(|last| history.find(&unpacker, *last, &mut tail_problems))
            .transpose()?;
        let tail_problem = tail_problems.pop().or(history.describe_tail(&unpacker)?);
        Ok(Self {
            unpacker,
            register,
            series: None,
            history,
            newest,
            start_problems,
            tail_problem,
            is_growing: false,
        })
    }

    /// The problems that were found on opening the archive.
    pub(crate) fn problems(&self) -> Vec<Problem> {
        let findings = self.register.findings.iter().map(|finding| &finding.problem);
        let found = self.start_problems.iter().chain(findings).chain(&self.tail_problem).cloned();
        self.unpacker.raw.missing().into_iter().chain(found).collect()
    }

    pub(crate) fn tail_problem(&self) -> Option<&Problem> {
        self.tail_problem.as_ref()
    }

    pub(crate) fn is_damaged_at_start(&self) -> bool {
        !self.start_problems.is_empty()
    }

    /// The damage if frames that `snapshot` needs are not there.
    pub(crate) fn lack_of(&self, snapshot: &StoredSnapshot) -> Option<Problem> {
        let count = register::missing(&self.unpacker, &snapshot.committed()?.needs);
        let cause = if self.unpacker.raw.bytes.folder().is_some() {
            "; a volume is missing, or has not been copied to here yet"
        } else {
            ""
        };
        (count > 0).then(|| {
            self.unpacker
                .raw
                .damage(format_args!("{} lacks {count} of its frames{cause}", snapshot.number))
        })
    }

    /// Whether a new snapshot may take over entries of this one.
    pub(crate) fn can_build_on(&self, snapshot: &StoredSnapshot) -> bool {
        snapshot.has_commit() && !self.register.doubtful.contains(&snapshot.number)
    }

    pub(crate) fn last_of_any_series(
        &self,
        mut is_wanted: impl FnMut(&Arc<StoredSnapshot>) -> Result<bool>,
    ) -> Result<Found> {
        let mut next = self.newest.clone();
        while let Some(snapshot) = next {
            if is_wanted(&snapshot)? {
                return Ok(Some(snapshot));
            }
            next = self.history.before(&self.unpacker, &snapshot, &mut Vec::new())?;
        }
        Ok(None)
    }

    /// The series that is meant where no snapshot is named: the chosen one, or else the unnamed one, or else the only one.
    pub(crate) fn own_series(&self) -> Result<String> {
        if let Some(series) = &self.series {
            return Ok(series.clone());
        }
        let mut named = BTreeSet::new();
        let unnamed = self.last_of_any_series(|snapshot| {
            named.extend(snapshot.has_commit().then(|| snapshot.series().to_owned()));
            Ok(named.contains(""))
        })?;
        if unnamed.is_some() || named.len() < 2 {
            return Ok(named.pop_first().unwrap_or_default());
        }
        Err(Refusal::SeveralSeries { names: named.into_iter().collect() }
            .of(&self.unpacker.raw.path))
    }

    /// The last snapshot of its own series that `is_wanted` accepts.
    pub(crate) fn last_in_series(
        &self,
        mut is_wanted: impl FnMut(&Arc<StoredSnapshot>) -> Result<bool>,
    ) -> Result<Found> {
        let series = self.own_series()?;
        self.last_of_any_series(|snapshot| Ok(snapshot.series() == series && is_wanted(snapshot)?))
    }

    /// Fails if the chosen series has no snapshot.
    pub(crate) fn check_series(&self) -> Result<()> {
        let Some(series) = self.series.as_ref().filter(|series| !series.is_empty()) else {
            return Ok(());
        };
        let error = Error::no_such_series(&self.unpacker.raw.path, series);
        self.newest()?.map(drop).ok_or_else(|| self.unpacker.raw.unless_unreadable(error))
    }

    /// This and the next two are of its own series.
    pub(crate) fn newest(&self) -> Result<Found> {
        self.last_in_series(|_| Ok(true))
    }

    /// The one that the next snapshot builds on.
    pub(crate) fn last_committed(&self) -> Result<Found> {
        self.last_in_series(|snapshot| Ok(self.can_build_on(snapshot)))
    }

    /// The last snapshot whose run has come to its end, or the newest if there is no such.
    pub(crate) fn last_complete(&self) -> Result<Found> {
        let is_complete = |snapshot: &Arc<StoredSnapshot>| {
            let is_newest =
                self.newest.as_ref().is_some_and(|newest| newest.number == snapshot.number);
            let is_unfinished =
                is_newest && !snapshot.has_commit() && !self.tail_has_damaged_commit()?;
            Ok(!is_unfinished
                && snapshot.stored_number() == snapshot.number
                && !snapshot.is_checkpoint(&self.unpacker)?)
        };
        self.last_in_series(is_complete)?.map_or_else(|| self.newest(), |found| Ok(Some(found)))
    }

    /// Whether the frames after the last intact commit had a commit of their own, which is now damaged.
    pub(crate) fn tail_has_damaged_commit(&self) -> Result<bool> {
        self.history.tail_has_damaged_commit(&self.unpacker)
    }

    pub(super) fn base_of(
        &self,
        snapshot: &StoredSnapshot,
        problems: &mut Vec<Problem>,
    ) -> Result<Found> {
        self.history.base_of(&self.unpacker, snapshot, problems)
    }

    pub(crate) fn is_chosen(&self, snapshot: &StoredSnapshot) -> bool {
        self.series.as_ref().is_none_or(|series| series == snapshot.series())
    }

    /// Those of the chosen series, or else of all. Oldest first, without abandoned ones.
    pub(crate) fn snapshots(
        &self,
        problems: &mut Vec<Problem>,
    ) -> Result<Vec<Arc<StoredSnapshot>>> {
        let mut all = self.snapshots_of_all_series(problems)?;
        all.retain(|snapshot| self.is_chosen(snapshot));
        Ok(all)
    }

    pub(crate) fn snapshots_of_all_series(
        &self,
        problems: &mut Vec<Problem>,
    ) -> Result<Vec<Arc<StoredSnapshot>>> {
        self.unpacker.expect_stored(self.register.commits.values().rev().skip(1).copied());
        let (mut all, mut next) = (Vec::new(), self.newest.clone());
        while let Some(snapshot) = next {
            next = self.history.before(&self.unpacker, &snapshot, problems)?;
            all.push(snapshot);
        }
        all.reverse();
        Ok(all)
    }

    /// The chosen snapshots, with the problems of opening the archive and of reading its commits.
    pub(crate) fn history(&self) -> Result<(Vec<Arc<StoredSnapshot>>, Vec<Problem>)> {
        let mut problems = self.problems();
        Ok((self.snapshots(&mut problems)?, problems))
    }

    /// The chosen snapshots whose writers were interrupted. In format 1, looking for them takes a scan of the gaps.
    pub(crate) fn abandoned(&self) -> Result<Vec<Arc<StoredSnapshot>>> {
        let mut all = self.history.abandoned(&self.unpacker)?;
        all.retain(|snapshot| self.is_chosen(snapshot));
        Ok(all)
    }

    pub(crate) fn find(&self, number: u64) -> Result<Arc<StoredSnapshot>> {
        let (path, wanted) = (self.unpacker.raw.path.clone(), format!("{number} in that series"));
        Some(self.find_in_any_series(number)?)
            .filter(|it| self.is_chosen(it))
            .ok_or(Error::NoSuchSnapshot { path, wanted })
    }

    pub(crate) fn find_in_any_series(&self, number: u64) -> Result<Arc<StoredSnapshot>> {
        let (raw, mut met) = (&self.unpacker.raw, Vec::new());
        let found = self.history.find(&self.unpacker, SnapshotNumber(number), &mut met)?;
        let is_there = |it: &Arc<StoredSnapshot>| {
            it.has_commit()
                || !self.is_growing
                || Some(it.number) < self.newest.as_ref().map(|it| it.number)
        };
        if let Some(found) = found.filter(is_there) {
            return Ok(found);
        }
        let is_dropped = self.unpacker.index.ledger.dropped.contains_key(&SnapshotNumber(number));
        Err(
            match is_dropped
                || (met.is_empty()
                    && self.tail_problem.is_none()
                    && self.register.findings.is_empty())
            {
                true => raw.unless_unreadable(Error::NoSuchSnapshot {
                    path: raw.path.clone(),
                    wanted: number.to_string(),
                }),
                false => raw.damaged(format!(
                    "the archive is damaged, and nothing of a snapshot {number} can be found"
                )),
            },
        )
    }

    /// The share of parity that the next snapshot gets by default.
    pub(crate) fn percent(&self) -> Result<u8> {
        if !self.unpacker.is_format_1() {
            return Ok(self.unpacker.index.percent());
        }
        let last = self.last_of_any_series(|snapshot| Ok(snapshot.has_commit()))?;
        Ok(last.and_then(|last| Some(last.chained()?.commit.parity_percent())).unwrap_or(0))
    }
}
