//! Works out how to add to an existing archive without touching a byte that is there.
//!
//! Adding can still lose data: it turns the end of a torn pack into a gap, computes parity over that, and builds on the
//! entries that it could read. Each step here makes sure that none of this costs what `repair` or a second try could bring back.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::catalogs::count_uses;
use super::output::{Lineage, Start};
use crate::archive::frames::key_frames::{IN_DOUBT, KeyFrames};
use crate::archive::frames::scan::{self, Depth};
use crate::archive::frames::stored::Frames;
use crate::archive::packs::writer::Position;
use crate::archive::recovery::mending::{self, needs_repair};
use crate::archive::recovery::torn_write;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::register::{
    Finding, Register, Subject, missing, torn_end, torn_end_has_damaged_commit,
};
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::{Error, Refusal, Result, if_it_opens};
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, ProblemKind, Remedy};
use crate::format::commit::SnapshotNumber;
use crate::format::frame::{FrameId, FrameKind};
use crate::format::limits;

/// All that a writer needs in order to add one snapshot.
pub(crate) struct AppendPoint {
    pub(crate) start: Start,
    /// For the new snapshot. An unfinished one keeps its number, so that it can still be read.
    pub(crate) number: SnapshotNumber,
    /// Of the snapshot that it builds on.
    pub(crate) tree: Tree,
    /// The entries of unfinished snapshots that are not in `tree` as they are there.
    pub(crate) unfinished_entries: Vec<(SnapshotNumber, Box<[u8]>)>,
}

/// Where any writer goes on, with or without the key. It refuses the damage that stops writers, unless that `is_settled` by what this one does.
pub(crate) fn position(
    frames: &Frames,
    register: &Register,
    is_settled: impl Fn(&Finding) -> bool,
    reporter: &Reporter,
) -> Result<Position> {
    let (raw, index) = (&frames.raw, &frames.index);
    if let Some(missing) = raw.bytes.missing().first() {
        return Err(needs_repair(raw, missing));
    }
    if let Some(finding) = register.findings.iter().find(|it| it.stops_writers && !is_settled(it)) {
        return Err(refusal(frames, register, finding));
    }
    if frames.header_is_damaged {
        return Err(needs_repair(raw, "its start is damaged"));
    }
    if let Some(pack) = torn_end(index) {
        mending::refuse_if_mendable(&raw.window(pack.range.clone()), reporter)?;
    }
    if torn_end_has_damaged_commit(frames)? {
        return Err(needs_repair(raw, "its last snapshot is damaged"));
    }
    let has_open_claims = raw.bytes.folder().is_some_and(|folder| folder.has_open_claims);
    let mut position = Position::after(index, has_open_claims, register.torn_number);
    let is_new = index.packs.iter().all(|pack| pack.is_debris);
    let keys = KeyFrames::of(frames)?;
    if keys.is_in_doubt {
        return Err(needs_repair(raw, IN_DOUBT));
    }
    (position.archive, position.key) =
        ((!is_new).then_some(frames.header.archive), keys.current.clone());
    if !is_new && position.key.is_some() != frames.header.encrypted {
        return Err(needs_repair(
            raw,
            "its header and its key frames do not agree on whether it is encrypted",
        ));
    }
    position.ledger =
        Some(register.next_ledger(frames)).filter(|ledger| !index.keeps_ledger(ledger));
    position.percent = index.percent();
    Ok(position)
}

/// The error for a writer that must stop because of `finding`.
pub(crate) fn refusal(frames: &Frames, register: &Register, finding: &Finding) -> Error {
    match &finding.subject {
        Subject::Snapshots(_) => loss(frames, register, finding.problem.message.clone()),
        _ => needs_repair(&frames.raw, &finding.problem.message),
    }
}

/// The error for `what` a snapshot has lost. It names all that have lost something, since they can only be dropped together.
pub(crate) fn loss(frames: &Frames, register: &Register, what: String) -> Error {
    /// A forged number can make billions seem lost.
    const MOST_NAMED: usize = 1000;
    let named = register.findings.iter().filter_map(|finding| match &finding.subject {
        Subject::Snapshots(numbers) => Some(numbers.runs().flatten()),
        _ => None,
    });
    let mut numbers = BTreeSet::from_iter(named.flatten().take(MOST_NAMED));
    for (number, commit) in &register.commits {
        match frames.needs(commit) {
            Ok(Ok(needs)) if missing(frames, &needs) > 0 => _ = numbers.insert(number.0),
            Ok(_) => {}
            Err(error) => return error,
        }
    }
    Error::SnapshotLost { path: frames.raw.path.clone(), numbers: Vec::from_iter(numbers), what }
}

/// The new snapshot gets `percent` of parity, or by default as much as the last one.
pub(crate) fn resume(
    reader: &Reader,
    percent: Option<u8>,
    reporter: &Reporter,
) -> Result<AppendPoint> {
    let (unpacker, register) = (&reader.unpacker, &reader.register);
    let mut position = position(unpacker, register, |_| false, reporter)?;
    position.percent = percent.unwrap_or(position.percent);
    if register.highest >= limits::NUMBER {
        return Err(Refusal::NumbersUsedUp.of(&unpacker.raw.path));
    }
    let (last, tree) = load_last_tree(reader, reporter)?;
    let mut lineage = Lineage { series: reader.own_series()?, ..Lineage::default() };
    if let Some(last) = last.as_ref().and_then(|last| last.committed()) {
        (lineage.parent, lineage.sources) = (Some(last.link()), last.details.sources.clone());
        (lineage.catalogs, lineage.erasures) =
            (last.needs.catalogs.sorted(), last.needs.erasures.clone());
        let has_spare =
            Vec::from_iter(unpacker.index.packs.iter().map(|it| it.has(FrameKind::Spare)));
        let versions = |id: &FrameId| unpacker.index.versions(FrameKind::Catalog, *id);
        lineage.lacks_spares =
            lineage.catalogs.iter().any(|id| !versions(id).iter().any(|it| has_spare[it.pack]));
        tree.entries().for_each(|entry| count_uses(&entry, &mut lineage.uses));
        lineage.lists =
            if tree.problems.is_empty() { tree.lists.clone() } else { Default::default() };
    }
    let unfinished_entries = unfinished_entries(reader, &tree, reporter)?;
    reporter.problems(loss_caution(unpacker, register)?.as_slice());
    register.findings.iter().for_each(|finding| reporter.problem(finding.problem.clone()));
    reporter.problems(&tree.problems);
    let (cipher, highest) = (unpacker.cipher.clone(), unpacker.index.highest_serial());
    let start = Start { position, cipher, highest, lineage, is_reproducible: false };
    Ok(AppendPoint {
        start,
        number: SnapshotNumber(register.highest + 1),
        tree,
        unfinished_entries,
    })
}

/// The snapshot to build on, and its entries. Those that damage hides would be missing from the new snapshot even after
/// a repair, so that must come first. If there can be none, a new backup is what helps most.
fn load_last_tree(
    reader: &Reader,
    reporter: &Reporter,
) -> Result<(Option<Arc<StoredSnapshot>>, Tree)> {
    let (raw, register, last) = (&reader.unpacker.raw, &reader.register, reader.last_committed()?);
    // A later commit that cannot be read may be of this series, whatever its catalogs say.
    for number in
        register.commits.keys().filter(|it| Some(**it) > last.as_ref().map(|last| last.number))
    {
        if if_it_opens(reader.find_in_any_series(number.0))?
            .is_none_or(|it| !it.has_commit() && reader.is_chosen(&it))
        {
            return Err(needs_repair(raw, "its last snapshot is damaged"));
        }
    }
    // They may come back.
    if let Some(lack) = last.as_ref().and_then(|last| reader.lack_of(last)) {
        return Err(loss(&reader.unpacker, register, lack.message));
    }
    let tree = Tree::load(reader, last.as_ref())?;
    if !tree.problems.is_empty() {
        mending::refuse_if_any_pack_is_mendable(&reader.unpacker, reporter)?;
    }
    Ok((last, tree))
}

/// A caution if there may once have been complete snapshots at the end of a file, of which nothing is left.
fn loss_caution(frames: &Frames, register: &Register) -> Result<Option<Problem>> {
    let Some(pack) = torn_end(&frames.index) else { return Ok(None) };
    let (window, mut is_overwritten) = (frames.raw.window(pack.range.clone()), false);
    for stretch in scan::all(&window, Depth::Payloads)?.damaged {
        is_overwritten |= !torn_write::is_cut_short(&window, &stretch)?;
    }
    let finding = match (register.commits.is_empty(), is_overwritten) {
        (true, _) => "it holds no complete snapshot",
        (_, true) => "zeros or foreign bytes follow its last complete snapshot",
        _ => return Ok(None),
    };
    let message = format!("{finding}, so snapshots may be lost; keep any other copy of it");
    Ok(Some(Problem::caution_about(&frames.raw.path, message)))
}

/// The entries that only the snapshots have which no writer has gone on from yet.
fn unfinished_entries(
    reader: &Reader,
    tree: &Tree,
    reporter: &Reporter,
) -> Result<Vec<(SnapshotNumber, Box<[u8]>)>> {
    let (unpacker, register, mut names) = (&reader.unpacker, &reader.register, Vec::new());
    let is_new = |number: &&SnapshotNumber| {
        !unpacker.index.ledger.skipped.contains(number.0) && !register.lost.contains(number.0)
    };
    for number in register.unfinished.iter().chain(&register.abandoned).filter(is_new) {
        let Some(snapshot) = if_it_opens(reader.find(number.0))? else { continue };
        let message = format!(
            "the new snapshot follows the unfinished {number}, which stays until the archive is pruned"
        );
        reporter.problem(
            Problem::about(ProblemKind::Notice, &unpacker.raw.path, message)
                .with_remedy(Remedy::ReadSnapshot(number.0)),
        );
        snapshot.own_entries(unpacker, |entry| {
            names.extend(
                (tree.get(&entry.name).as_deref() != Some(entry))
                    .then(|| (*number, entry.name.clone())),
            );
        })?;
    }
    Ok(names)
}
