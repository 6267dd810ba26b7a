//! The archive that is copied, and which of its snapshots are fit to be sent.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::Arc;

use crate::archive::frames::fault::Intact;
use crate::archive::frames::key_frames::KeyFrames;
use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::stored::Frames;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::packs::index::Stored;
use crate::archive::packs::writer::Position;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::register::{self, Register, torn_end};
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::archive::snapshots::used_bytes::Usage;
use crate::common::error::{Error, Result};
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, ProblemKind};
use crate::format::commit::{Details, Needs, SnapshotNumber};
use crate::format::frame::{FrameId, FrameKind};
use crate::ops::destination::key_trust;
use crate::ops::history::compaction::usage;
use crate::ops::options::Settings;

pub(super) const ANOTHER_ARCHIVE: &str =
    "it is a copy of another archive, or of this one before that was written anew";

const OTHER_KEYS: &str = "its keys are not those of the archive; if they were changed in the copy, make the same changes in the archive, with the same key, since replacing the copy undoes them";

pub(super) struct Source {
    /// It has the key only if a series is chosen, whose name is sealed.
    pub(super) frames: Unpacker,
    pub(super) register: Register,
    keys: KeyFrames,
    series: Option<String>,
    /// The commits of the snapshots that a copy should have.
    pub(super) offered: BTreeMap<SnapshotNumber, Stored>,
    /// The index of the last pack with a ledger.
    last_ledger: Option<usize>,
}

pub(super) fn refuse(raw: &RawArchive, why: impl Display) -> Error {
    raw.damaged(format!("not copied, since {why}"))
}

/// Refuses if damage leaves it open which bytes the snapshots with these numbers use.
pub(super) fn snapshots_and_usage(
    reader: &Reader,
    numbers: impl Iterator<Item = SnapshotNumber>,
    reporter: &Reporter,
) -> Result<(Vec<Arc<StoredSnapshot>>, Usage)> {
    let (raw, mut snapshots) = (&reader.unpacker.raw, Vec::new());
    for number in numbers {
        let snapshot = Some(reader.find_in_any_series(number.0)?).filter(|it| it.has_commit());
        snapshots.push(snapshot.ok_or_else(|| refuse(raw, format_args!("{number} is damaged")))?);
    }
    let (usage, problems) = usage::of(reader, &snapshots, reporter)?;
    problems.first().map_or(Ok((snapshots, usage)), |damage| Err(refuse(raw, &damage.message)))
}

impl Source {
    /// Damage that costs only some snapshots is reported, and the others are offered all the same.
    pub(super) fn open(frames: Frames, settings: &Settings, reporter: &Reporter) -> Result<Self> {
        let series = settings.series()?;
        let register = Register::of(&frames)?;
        let last_ledger = frames.index.of_kind(FrameKind::Ledger).last().map(|it| it.pack);
        let frames = match series {
            Some(_) => Unpacker::unlock(frames, &settings.password, &mut Vec::new())?,
            None => Unpacker::new(frames, None),
        };
        let (keys, offered) = (KeyFrames::of(&frames)?.clone(), BTreeMap::new());
        let mut source = Self { frames, register, keys, series, offered, last_ledger };
        let Self { frames, register, keys, .. } = &source;
        if register.commits.is_empty() {
            return Err(refuse(&frames.raw, "it has no complete snapshot"));
        }
        if keys.current.is_some() != frames.header.encrypted || keys.is_in_doubt {
            return Err(refuse(&frames.raw, "its key is damaged"));
        }
        key_trust::check_end(frames, settings)?;
        let is_growing = frames.raw.bytes.is_growing();
        register.findings.iter().for_each(|finding| reporter.problem(finding.problem.clone()));
        let kind = if is_growing { ProblemKind::Notice } else { ProblemKind::Damage };
        reporter
            .problems(register.describe_tail(frames).map(|it| Problem { kind, ..it }).as_slice());
        let (ledger, mut offered) = (&frames.index.ledger, BTreeMap::new());
        for (number, commit) in &register.commits {
            // Its writer may still take it back, and the copy would then have diverged.
            let is_being_written = is_growing
                && torn_end(&frames.index).is_some_and(|it| it.range.contains(&commit.offset));
            let is_leaving = ledger.dropped.contains_key(number)
                || ledger.overtaken.contains(number.0)
                || frames.index.is_only_in_undone_packs(commit);
            // A commit that is damaged counts as chosen, and is reported when its turn comes.
            if !is_being_written
                && !is_leaving
                && commit.name.detail == number.0
                && source.is_chosen(frames, commit)?.unwrap_or(true)
            {
                offered.insert(*number, *commit);
            }
        }
        if offered.is_empty() {
            let error = |series: &String| Error::no_such_series(&frames.raw.path, series);
            return Err(source
                .series
                .as_ref()
                .map_or_else(|| refuse(&frames.raw, "it has no complete snapshot"), error));
        }
        source.offered = offered;
        Ok(source)
    }

    /// Whether a commit of `archive`, which may be the copy, is of the chosen series.
    pub(super) fn is_chosen(&self, archive: &Unpacker, commit: &Stored) -> Result<Intact<bool>> {
        let Some(series) = &self.series else { return Ok(Ok(true)) };
        let details = archive.body_of(commit)?.and_then(|body| body.parse(Details::decode));
        Ok(details.map(|details| details.series == *series))
    }

    /// The bytes that the snapshots with these commits use. None unless a series is chosen.
    pub(super) fn usage(&self, commits: &[Stored], reporter: &Reporter) -> Result<Option<Usage>> {
        if !self.has_series() || commits.is_empty() {
            return Ok(None);
        }
        let reader = Reader::with_key(self.frames.raw.clone(), self.frames.cipher.clone())?;
        let numbers = commits.iter().map(|commit| SnapshotNumber(commit.name.detail));
        snapshots_and_usage(&reader, numbers, reporter).map(|(_, usage)| Some(usage))
    }

    /// Whether this copy has, or may have, snapshots that are not of the chosen series.
    pub(super) fn finds_other_series_in(&self, copy: Frames) -> Result<bool> {
        let Some(series) = &self.series else { return Ok(false) };
        if copy.is_format_1() {
            return Ok(!series.is_empty());
        }
        let register = Register::of(&copy)?;
        let cipher = self.frames.cipher.clone().filter(|_| copy.header.encrypted);
        let copy = Unpacker::new(copy, cipher);
        for (number, commit) in &register.commits {
            // A snapshot keeps its number when the archive gets another key.
            if !self.is_chosen(&copy, commit)?.unwrap_or(self.offered.contains_key(number)) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Where a copy starts from nothing.
    pub(super) fn start(&self) -> Position {
        let mut position = Position::default();
        (position.archive, position.key) =
            (Some(self.frames.header.archive), self.keys.current.clone());
        position
    }

    /// Has a writer of the copy go on with this archive's id and keys, or says why it cannot.
    pub(super) fn adopt(&self, mut position: Position) -> Result<Position, String> {
        let Position { archive: own_id, key: own_key, .. } = self.start();
        let has_other_key = position.archive.is_some() && position.key != own_key;
        if position.archive.is_some() && position.archive != own_id {
            return Err(ANOTHER_ARCHIVE.into());
        } else if has_other_key && !position.key.as_ref().is_some_and(|key| self.keys.include(key))
        {
            return Err(OTHER_KEYS.into());
        }
        (position.archive, position.key, position.has_new_key) = (own_id, own_key, has_other_key);
        Ok(position)
    }

    pub(super) fn has_series(&self) -> bool {
        self.series.is_some()
    }

    /// What a snapshot needs, or the damage that keeps it from being sent.
    pub(super) fn needs(&self, commit: &Stored) -> Result<Result<Needs, Problem>> {
        let (frames, number) = (&self.frames, SnapshotNumber(commit.name.detail));
        let is_settled = |block| {
            frames.index.versions(FrameKind::Block, block).iter().any(|it| self.is_explained(it))
        };
        let why = match frames.needs(commit)? {
            Ok(needs)
                if register::missing(frames, &needs) == 0
                    && needs.blocks.iter().all(is_settled) =>
            {
                return Ok(Ok(needs));
            }
            Ok(_) => "a volume is missing, or has not arrived yet".into(),
            Err(fault) => fault.to_string(),
        };
        Ok(Err(frames.raw.damage(format_args!("{number} is not copied: {why}"))))
    }

    /// False for a block that was blanked by a prune whose ledger is not here, as in a mirror that is half filled.
    /// It may lack bytes of the snapshots that the prune has dropped. Also false if another version of it is lost.
    pub(super) fn is_explained(&self, stored: &Stored) -> bool {
        let pack = &self.frames.index.packs[stored.pack];
        let has_its_ledger = pack.listed.is_none()
            || pack.table.number.is_some()
            || Some(stored.pack) < self.last_ledger;
        stored.name.kind != FrameKind::Blanked
            || (has_its_ledger && !self.frames.index.lacks_a_version(stored.name.id))
    }

    /// The id that its commit with this number has or had.
    pub(super) fn id_of(&self, number: SnapshotNumber) -> Option<FrameId> {
        let dropped = self.frames.index.ledger.dropped.get(&number).copied();
        self.register.commits.get(&number).map(|commit| commit.name.id).or(dropped)
    }

    /// Whether it has dropped this very snapshot for good.
    pub(super) fn has_dropped(&self, number: SnapshotNumber, id: FrameId) -> bool {
        !self.register.commits.contains_key(&number) && self.id_of(number) == Some(id)
    }

    /// The share of parity of the snapshot with this commit.
    pub(super) fn percent_of(&self, commit: &Stored) -> u8 {
        let pack = &self.frames.index.packs[commit.pack];
        if pack.is_torn { self.frames.index.percent() } else { pack.table.percent }
    }

    /// The payload of a frame, from any place that has it intact.
    pub(super) fn read(&self, stored: &Stored) -> Result<impl std::ops::Deref<Target = [u8]>> {
        let mut payload = self.frames.payload(stored)?;
        for spare in self.frames.index.versions(stored.name.kind, stored.name.id) {
            if payload.is_err() && spare.is_like(stored) && spare != stored {
                payload = self.frames.payload(spare)?.or(payload);
            }
        }
        payload.map_err(|fault| refuse(&self.frames.raw, fault))
    }
}
