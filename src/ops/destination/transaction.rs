//! Opens an archive for one more snapshot, and keeps or undoes what is then written.

use std::path::Path;

use super::{encryption, naming};
use crate::archive::crypto::cipher::Cipher;
use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::scan::{self, Depth};
use crate::archive::frames::unpacker::read_header;
use crate::archive::snapshots::coverage::{self, CoverageFrames};
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::tree::Tree;
use crate::archive::write::output::{Output, Position};
use crate::archive::write::resume::{AppendPoint, resume};
use crate::archive::write::writer::StartingPoint;
use crate::common::error::{Context, Refusal, Result, if_it_opens};
use crate::common::monitor::Reporter;
use crate::common::password::{Password, Purpose};
use crate::common::report::{Problem, Remedy, Report};
use crate::format::commit::SnapshotNumber;
use crate::format::coverage::Coverage;
use crate::format::frame::FrameKind;
use crate::ops::backup::plan::{emptiness, previous_coverage};
use crate::ops::inspect::diff::change::Change;
use crate::ops::options::{Settings, WriteOptions};
use crate::platform::status::Status;
use crate::platform::{bytes_of, errors};
use crate::store::{self, Claim, Intent, Store, StoredBytes};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// The archive must be new, unless `force` is set.
    Create,
    /// The archive is created if it is missing.
    Add,
    /// The archive must exist.
    Amend,
}

/// What each step of writing a snapshot needs to know.
#[derive(Clone, Copy)]
pub(crate) struct WriteContext<'a> {
    pub(crate) archive: &'a Path,
    pub(crate) options: &'a WriteOptions,
    pub(crate) settings: &'a Settings,
    pub(crate) reporter: &'a Reporter,
}

/// An archive that is open for one more snapshot, with all that a writer needs to know about it.
/// What is written through it counts only if the writer then returns without an error.
pub(crate) struct Transaction<'a> {
    pub(crate) output: Output<'a>,
    pub(crate) starting_point: StartingPoint<'a>,
    pub(crate) baseline: Baseline<'a>,
}

/// What is known about an archive before it gets a snapshot.
pub(crate) struct Baseline<'a> {
    /// None if the archive is new.
    pub(crate) reader: Option<&'a Reader>,
    /// The tree that the snapshot builds on, and what that lacks.
    pub(crate) previous: &'a Tree,
    pub(crate) coverage: Coverage,
    /// The last backup in the archive that a new one replaces, as far as that can be read.
    replaced: Option<(Tree, Coverage)>,
    /// The archive's own files, which must not be stored in it.
    pub(crate) own_files: Vec<Status>,
    pub(crate) unfinished: UnfinishedFiles,
}

impl Baseline<'_> {
    pub(crate) fn last_backup(&self) -> (&Tree, &Coverage) {
        self.replaced
            .as_ref()
            .map_or((self.previous, &self.coverage), |(tree, coverage)| (tree, coverage))
    }
}

/// What an unfinished snapshot has stored. Readers have shown it as part of the newest snapshot,
/// and the new one does not build on it.
#[derive(Default)]
pub(crate) struct UnfinishedFiles(Vec<(SnapshotNumber, Box<[u8]>)>);

impl UnfinishedFiles {
    /// Running the interrupted command again stores it all anew, and needs no caution.
    pub(crate) fn caution_unless(&self, is_settled: impl Fn(&[u8]) -> bool, reporter: &Reporter) {
        let mut left_behind = self.0.iter().filter(|(_, name)| !is_settled(name));
        let Some((SnapshotNumber(number), name)) = left_behind.next() else { return };
        let others = match left_behind.count() {
            0 => String::new(),
            count => format!(", like {count} more,"),
        };
        let message = format!(
            "this version{others} is only in an unfinished snapshot, and will not be in the new one"
        );
        reporter
            .problem(Problem::caution(name, message).with_remedy(Remedy::ReadSnapshot(*number)));
    }
}

/// Has `write` commit a snapshot. If it fails, the archive is as it was.
pub(crate) fn run(
    context: WriteContext,
    mode: Mode,
    write: impl FnOnce(Transaction) -> Result<Report>,
) -> Result<Report> {
    let WriteContext { archive: path, options, .. } = context;
    options.check()?;
    let store = store::locate(path, options.volume_size)?;
    let claim = if mode == Mode::Create { None } else { store.claim(Intent::Change)? };
    match claim {
        Some(claim) => append(context, claim, write),
        None if mode == Mode::Amend => Err(errors::not_found()).context("open", path),
        None => create(context, &*store, write),
    }
}

/// Refuses what [`run`] would refuse, and writes nothing. `list` gives the changes that the snapshot would bring.
pub(crate) fn dry_run(
    context: WriteContext,
    mode: Mode,
    list: impl FnOnce(&Baseline) -> Result<Vec<Change>>,
) -> Result<Vec<Change>> {
    let WriteContext { archive: path, options, .. } = context;
    options.check()?;
    let store = store::locate(path, options.volume_size)?;
    if mode != Mode::Create
        && let Some(claim) = store.claim(Intent::Hold)?
    {
        let (reader, AppendPoint { tree, unfinished_entries, .. }) = examine(context, &*claim)?;
        return list(&existing_baseline(
            &reader,
            &tree,
            unfinished_entries,
            &mut CoverageFrames::default(),
        )?);
    }
    let empty = Tree::default();
    let (_, baseline) = new_baseline(context, &*store, &empty)?;
    if !options.force && store.is_taken()? {
        return Err(Refusal::Exists.of(path));
    }
    let changes = list(&baseline)?;
    if changes.iter().all(|change| change.size() == Some(0))
        && !options.allow_empty
        && store.is_taken()?
    {
        refuse_to_lose_content(store.open().ok(), path)?;
    }
    Ok(changes)
}

/// For an archive that is to be made, perhaps in the place of another. Also says whether it is to be encrypted.
fn new_baseline<'a>(
    WriteContext { archive: path, options, settings, .. }: WriteContext,
    store: &dyn Store,
    empty: &'a Tree,
) -> Result<(bool, Baseline<'a>)> {
    naming::check_archive_name(path)?;
    let (is_encrypted, replaces) =
        (encryption::is_wanted(path, options, settings)?, options.force && store.is_taken()?);
    if replaces && options.checkpoint.is_some() {
        return Err(Refusal::CheckpointWouldReplace.of(store::without_secrets(path)));
    }
    // It may well be replaced because it is damaged, so what cannot be read of it is no obstacle.
    let old =
        replaces.then(|| store.open().ok()).flatten().map(|bytes| RawArchive::new(path, bytes));
    if let Some(old) = old.as_ref().filter(|_| !is_encrypted) {
        encryption::refuse_if_encrypted(old, settings)?;
    }
    let last_backup = |old: RawArchive| -> Result<_> {
        let (old, none) = (old.skipping_bad_sectors(), Password::default());
        let password = if settings.password.is_given() { &settings.password } else { &none };
        let Some(Some(_)) = if_it_opens(read_header(&old))? else { return Ok(None) };
        let Some(reader) = if_it_opens(Reader::new(old, password))? else { return Ok(None) };
        let Some(last) = reader.last_complete()? else { return Ok(None) };
        let frames = last.annotation(&reader.unpacker)?.unwrap_or_default().coverage;
        let coverage = coverage::read(&reader.unpacker, &frames)?.unwrap_or_default();
        Ok(Some((Tree::load(&reader, Some(&last))?, coverage)))
    };
    let own_files = old.as_ref().map(|old| old.bytes.files()).unwrap_or_default();
    let replaced = old.filter(|_| !options.allow_empty).map_or(Ok(None), last_backup)?;
    let (reader, coverage, unfinished) = Default::default();
    let baseline = Baseline { reader, previous: empty, coverage, replaced, own_files, unfinished };
    Ok((is_encrypted, baseline))
}

fn existing_baseline<'a>(
    reader: &'a Reader,
    previous: &'a Tree,
    unfinished: Vec<(SnapshotNumber, Box<[u8]>)>,
    frames: &mut CoverageFrames,
) -> Result<Baseline<'a>> {
    let coverage = previous_coverage::inherit(reader, previous, frames)?;
    let (own_files, unfinished) = (reader.unpacker.raw.bytes.files(), UnfinishedFiles(unfinished));
    Ok(Baseline { reader: Some(reader), previous, coverage, replaced: None, own_files, unfinished })
}

fn create(
    context: WriteContext,
    store: &dyn Store,
    write: impl FnOnce(Transaction) -> Result<Report>,
) -> Result<Report> {
    let WriteContext { archive: path, options, settings, reporter } = context;
    let previous = &Tree::default();
    let (is_encrypted, baseline) = new_baseline(context, store, previous)?;
    let percent = options.recovery.unwrap_or(0);
    let mut pending = store.create(options.force, percent > 0)?;
    reporter.problems(pending.caution()?.as_slice());
    let baseline = Baseline { own_files: pending.files(), ..baseline };
    let generate = || Cipher::generate(&settings.password.get(path, Purpose::Choose)?, path);
    let cipher = is_encrypted.then(generate).transpose()?;
    let output =
        Output::new(&mut *pending, path, Position { cipher, percent, ..Position::default() });
    let starting_point = StartingPoint { number: SnapshotNumber(1), previous, reader: None };
    let figures = write(Transaction { output, starting_point, baseline })?;
    if figures.bytes == 0 && !options.allow_empty {
        refuse_to_lose_content(pending.replaced().context("read", path)?, path)?;
    }
    pending.publish().map(|()| figures)
}

/// For an archive that is to be replaced by one without content. The heads of its frames can be read without the key.
fn refuse_to_lose_content(old: Option<Box<dyn StoredBytes>>, path: &Path) -> Result<()> {
    let frames = old.map(|old| scan::all(&RawArchive::new(path, old), Depth::Heads)).transpose()?;
    if frames.is_none_or(|frames| frames.of_kind(FrameKind::Block).next().is_none()) {
        return Ok(());
    }
    let why = "it has content, and the archive that is to replace it has none";
    Err(emptiness::no_content(bytes_of(&*store::without_secrets(path)), why))
}

/// Opens an existing archive, and makes sure that a snapshot may follow.
fn examine(context: WriteContext, claim: &dyn Claim) -> Result<(Reader, AppendPoint)> {
    let WriteContext { archive: path, options, settings, reporter } = context;
    let reader = Reader::of_claim(path, claim, &settings.password)?;
    if !settings.no_cache {
        reader.unpacker.start_caching();
    }
    encryption::check_for_adding(&reader, options, settings)?;
    reporter.problems(settings.cautions_about(&reader).as_slice());
    let append_point = resume(&reader, options.recovery, reporter)?;
    settings.refuse_cautions(path, reporter).map(|()| (reader, append_point))
}

fn append(
    context: WriteContext,
    claim: Box<dyn Claim>,
    write: impl FnOnce(Transaction) -> Result<Report>,
) -> Result<Report> {
    let (reader, AppendPoint { position, number, tree, unfinished_entries }) =
        examine(context, &*claim)?;
    let mut pending = claim.append(position.offset.0, position.percent > 0)?;
    let own_files = pending.files();
    let starting_point = StartingPoint { number, previous: &tree, reader: Some(&reader) };
    let mut output = Output::new(&mut *pending, context.archive, position);
    let baseline =
        existing_baseline(&reader, &tree, unfinished_entries, &mut output.coverage_frames)?;
    let baseline = Baseline { own_files, ..baseline };
    let figures = write(Transaction { output, starting_point, baseline })?;
    pending.publish().map(|()| figures)
}
