//! Opens an archive for one more snapshot, and keeps or undoes what is then written.

use super::existing::Existing;
use super::request::{Mode, WriteContext};
use crate::archive::frames::stored::Frames;
use crate::common::error::Error;
use crate::ops::history::replace::sound_history;
use crate::ops::history::upgrade;
use crate::store::PendingWrite;
use std::path::Path;

use super::{encryption, key_trust, naming};
use crate::archive::frames::identify::read_header;
use crate::archive::frames::raw::RawArchive;
use crate::archive::snapshots::coverage::{self, CoverageFrames};
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::tree::Tree;
use crate::archive::write::output::{Output, Start};
use crate::archive::write::resume::{AppendPoint, resume};
use crate::archive::write::writer::StartingPoint;
use crate::common::error::{Context, Refusal, Result, if_it_opens};
use crate::common::monitor::Reporter;
use crate::common::password::Password;
use crate::common::report::{Problem, Remedy, Report};
use crate::format::commit::SnapshotNumber;
use crate::format::coverage::Coverage;
use crate::format::frame::FrameKind;
use crate::ops::backup::plan::{emptiness, previous_coverage};
use crate::ops::inspect::diff::change::Change;
use crate::platform::bytes_of;
use crate::platform::status::Status;
use crate::store::{self, Intent, Store, StoredBytes};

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

/// Has `write` commit a snapshot. If it fails, the snapshots of the archive are as they were.
pub(crate) fn run(
    context: WriteContext,
    mode: Mode,
    write: impl FnOnce(Transaction) -> Result<Report>,
) -> Result<Report> {
    let WriteContext { archive: path, options, settings, .. } = context;
    options.check()?;
    let (store, previous) = (&*store::locate(path, options.volume_size)?, &Tree::default());
    let mut may_look_again = mode == Mode::Add;
    loop {
        if let Some(existing) = Existing::open(context, store, mode, Intent::Change)? {
            return append(context, existing.made_ready(context, store, mode)?, write);
        }
        let (is_encrypted, baseline) = new_baseline(context, store, previous)?;
        match settings.patiently(|| store.create(options.force, options.recovery > Some(0))) {
            // The writer that was waited for has made it.
            Err(Error::Refused { why: Refusal::Exists, .. })
                if std::mem::take(&mut may_look_again) => {}
            pending => return create(context, pending?, is_encrypted, baseline, write),
        }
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
    if let Some(Existing { reader, .. }) = Existing::open(context, &*store, mode, Intent::Hold)? {
        if reader.unpacker.is_format_1() {
            sound_history(&reader, upgrade::REFUSAL, context.reporter)?;
        }
        let AppendPoint { tree, unfinished_entries, .. } = examine(context, &reader)?;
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
    WriteContext { archive: path, options, settings, reporter }: WriteContext,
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
        let Some(mut reader) = if_it_opens(Reader::new(old, password))? else { return Ok(None) };
        reporter.problems(encryption::lost_keys(&reader, options, settings).as_slice());
        reader.series = Some(settings.series()?.unwrap_or_default());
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
    WriteContext { archive: path, options, settings, reporter }: WriteContext,
    mut pending: Box<dyn PendingWrite>,
    is_encrypted: bool,
    baseline: Baseline,
    write: impl FnOnce(Transaction) -> Result<Report>,
) -> Result<Report> {
    reporter.problems(pending.caution()?.as_slice());
    let (previous, baseline) =
        (baseline.previous, Baseline { own_files: pending.files(), ..baseline });
    let cipher = is_encrypted.then(|| encryption::new_key(path, options, settings)).transpose()?;
    let keyring = cipher.as_ref().map(|cipher| cipher.keyring.clone());
    // Before any write, since the next run goes on with what an interrupted one has left.
    keyring.iter().for_each(|keyring| key_trust::remember(keyring, path, settings, reporter));
    let start = Start::of_new_archive(
        cipher,
        options.recovery.unwrap_or(0),
        &settings.series()?.unwrap_or_default(),
    );
    let mut output =
        Output::new(&mut *pending, path, Start { is_reproducible: options.reproducible, ..start });
    output.announce(SnapshotNumber(1))?;
    let starting_point = StartingPoint { number: SnapshotNumber(1), previous, reader: None };
    let figures = write(Transaction { output, starting_point, baseline })?;
    if figures.bytes == 0 && !options.allow_empty {
        refuse_to_lose_content(pending.replaced().context("read", path)?, path)?;
    }
    pending.publish()?;
    if let Some(keyring) = keyring.filter(|_| options.force) {
        key_trust::forget_replaced(&keyring, path, settings, reporter);
    }
    Ok(figures)
}

/// For an archive that is to be replaced by one without content. Its blocks can be seen without the key.
fn refuse_to_lose_content(old: Option<Box<dyn StoredBytes>>, path: &Path) -> Result<()> {
    let old =
        old.map(|old| if_it_opens(Frames::open(RawArchive::new(path, old)))).transpose()?.flatten();
    if !old.map_or(Ok(false), |old| old.has_any(FrameKind::Block))? {
        return Ok(());
    }
    let why = "it has content, and the archive that is to replace it has none";
    Err(emptiness::no_content(bytes_of(&*store::without_secrets(path)), why))
}

/// Makes sure that a snapshot may follow.
fn examine(
    WriteContext { archive: path, options, settings, reporter }: WriteContext,
    reader: &Reader,
) -> Result<AppendPoint> {
    let append_point = resume(reader, options.recovery, reporter)?;
    settings.refuse_cautions(path, reporter).map(|()| append_point)
}

fn append(
    context: WriteContext,
    Existing { claim, reader }: Existing,
    write: impl FnOnce(Transaction) -> Result<Report>,
) -> Result<Report> {
    reader.unpacker.start_remembering();
    let AppendPoint { start, number, tree, unfinished_entries } = examine(context, &reader)?;
    let mut pending = claim.append(start.position.end.0, start.position.percent > 0)?;
    let own_files = pending.files();
    let starting_point = StartingPoint { number, previous: &tree, reader: Some(&reader) };
    let start = Start { is_reproducible: context.options.reproducible, ..start };
    let mut output = Output::new(&mut *pending, context.archive, start);
    output.announce(number)?;
    let baseline =
        existing_baseline(&reader, &tree, unfinished_entries, &mut output.coverage_frames)?;
    let baseline = Baseline { own_files, ..baseline };
    let figures = write(Transaction { output, starting_point, baseline })?;
    reader.unpacker.sweep_cache(|_| true);
    pending.publish().map(|()| figures)
}
