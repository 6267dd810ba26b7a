//! Opens an archive for one more snapshot, and keeps or undoes what is then written.

use std::path::Path;

use super::encryption;
use super::naming;
use crate::archive::crypto::cipher::Cipher;
use crate::archive::frames::raw::RawArchive;
use crate::archive::frames::scan::{self, Depth};
use crate::archive::frames::unpacker::read_header;
use crate::archive::snapshots::coverage::{self, CoverageFrames};
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::tree::Tree;
use crate::archive::write::output::{Output, Position};
use crate::archive::write::resume::{Resumption, resume};
use crate::archive::write::writer::StartingPoint;
use crate::common::error::{Context, Error, Result};
use crate::common::monitor::Reporter;
use crate::common::name::Escaped;
use crate::common::password::{Password, Purpose};
use crate::common::report::{Problem, Remedy, Report};
use crate::format::commit::SnapshotNumber;
use crate::format::coverage::Coverage;
use crate::format::frame::FrameKind;
use crate::ops::backup::plan::emptiness;
use crate::ops::backup::plan::previous_coverage;
use crate::ops::options::{Settings, WriteOptions};
use crate::platform::status::Status;
use crate::platform::{bytes_of, errors};
use crate::store::{self, Claim, Intent, PendingWrite, Store};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// The archive must be new, unless `force` is set.
    Create,
    /// The archive is created if it is missing.
    Add,
    /// The archive must exist.
    Amend,
}

/// An archive that is open for one more snapshot, with all that a writer needs to know about it.
/// What is written through it counts only if the writer then returns without an error.
pub(crate) struct Transaction<'a> {
    pub(crate) output: Output<'a>,
    pub(crate) starting_point: StartingPoint<'a>,
    /// The archive's own files, which must not be stored in it.
    pub(crate) own_files: Vec<Status>,
    pub(crate) stranded: Stranded,
    pub(crate) heritage: Heritage,
}

/// What is known about earlier backups, beside the previous tree.
#[derive(Default)]
pub(crate) struct Heritage {
    /// What that tree lacks.
    pub(crate) coverage: Coverage,
    /// The last backup in the archive that a new one replaces, as far as that can be read.
    replaced: Option<(Tree, Coverage)>,
}

impl Heritage {
    pub(crate) fn last_backup<'a>(&'a self, previous: &'a Tree) -> (&'a Tree, &'a Coverage) {
        self.replaced
            .as_ref()
            .map_or((previous, &self.coverage), |(tree, coverage)| (tree, coverage))
    }
}

/// What an unfinished snapshot has stored. Readers have shown it as part of the newest snapshot,
/// and the new one does not build on it.
#[derive(Default)]
pub(crate) struct Stranded(Vec<(SnapshotNumber, Box<[u8]>)>);

impl Stranded {
    /// Running the interrupted command again stores it all anew, and needs no caution.
    pub(crate) fn caution_unless(self, is_settled: impl Fn(&[u8]) -> bool, reporter: &Reporter) {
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
    path: &Path,
    mode: Mode,
    options: &WriteOptions,
    settings: &Settings,
    reporter: &Reporter,
    write: impl FnOnce(Transaction) -> Result<Report>,
) -> Result<Report> {
    options.check()?;
    let store = store::locate(path, options.volume_size)?;
    let claim = if mode == Mode::Create { None } else { store.claim(Intent::Change)? };
    match claim {
        Some(claim) => append(path, claim, options, settings, reporter, write),
        None if mode == Mode::Amend => Err(errors::not_found()).context("open", path),
        None => create(path, &*store, options, settings, reporter, write),
    }
}

/// Does all that [`run`] does before it writes, and hands `look` the previous tree with its heritage, the archive's
/// own files and what is stranded.
pub(crate) fn rehearse<T>(
    path: &Path,
    mode: Mode,
    options: &WriteOptions,
    settings: &Settings,
    reporter: &Reporter,
    look: impl FnOnce((&Tree, &Heritage), Vec<Status>, Stranded) -> Result<T>,
) -> Result<T> {
    options.check()?;
    let store = store::locate(path, options.volume_size)?;
    if mode != Mode::Create
        && let Some(claim) = store.claim(Intent::Hold)?
    {
        let (reader, Resumption { tree, stranded, .. }) =
            examine(path, &*claim, options, settings, reporter)?;
        let coverage = previous_coverage::inherit(&reader, &tree, &mut CoverageFrames::default());
        let heritage = Heritage { coverage, replaced: None };
        return look((&tree, &heritage), reader.unpacker.raw.bytes.files(), Stranded(stranded));
    }
    let (_, heritage) = plan_new_archive(path, &*store, options, settings)?;
    let own_files = match store.is_taken()? {
        true if !options.force => return Err(Error::Exists { path: path.into() }),
        true => store.open()?.files(),
        false => Vec::new(),
    };
    look((&Tree::default(), &heritage), own_files, Stranded::default())
}

/// Says whether it is to be encrypted, and what is known about the archive that it replaces.
fn plan_new_archive(
    path: &Path,
    store: &dyn Store,
    options: &WriteOptions,
    settings: &Settings,
) -> Result<(bool, Heritage)> {
    naming::check_archive_name(path)?;
    // It may well be replaced because it is damaged, so what cannot be read of it is no obstacle.
    let old = (options.force && store.is_taken()?).then(|| store.open().ok()).flatten();
    let old = old.map(|bytes| RawArchive::new(path, bytes));
    let header = old.as_ref().and_then(|old| read_header(old).ok()?);
    let is_encrypted = encryption::is_wanted(path, options, settings)?;
    if options.force && !is_encrypted {
        encryption::refuse_to_replace(store, path, settings)?;
    }
    let last_backup = |old| {
        let password = Some(&settings.password).filter(|password| password.is_given());
        let reader = Reader::new(old, password.unwrap_or(&Password::default())).ok()?;
        let last = reader.last_complete()?;
        let frames = last.annotation(&reader.unpacker).unwrap_or_default().coverage;
        let coverage = coverage::read(&reader.unpacker, &frames).unwrap_or_default();
        Some((Tree::load(&reader, Some(&last)), coverage))
    };
    let replaced = old.filter(|_| header.is_some() && !options.allow_empty).and_then(last_backup);
    Ok((is_encrypted, Heritage { coverage: Coverage::default(), replaced }))
}

fn create(
    path: &Path,
    store: &dyn Store,
    options: &WriteOptions,
    settings: &Settings,
    reporter: &Reporter,
    write: impl FnOnce(Transaction) -> Result<Report>,
) -> Result<Report> {
    let (is_encrypted, heritage) = plan_new_archive(path, store, options, settings)?;
    if options.checkpoint.is_some() && options.force && store.is_taken()? {
        let why = "the first checkpoint would replace it with a part of the new archive; give that another name";
        return Err(Error::Usage(format!("{}: {why}", Escaped::path(path))));
    }
    let percent = options.recovery.unwrap_or(0);
    let mut pending = store.create(options.force, percent > 0)?;
    reporter.problems(pending.caution()?.as_slice());
    let own_files = pending.files();
    let generate = || Cipher::generate(&settings.password.get(path, Purpose::Choose)?, path);
    let cipher = is_encrypted.then(generate).transpose()?;
    let output =
        Output::new(&mut *pending, path, Position { cipher, percent, ..Position::default() });
    let starting_point =
        StartingPoint { number: SnapshotNumber(1), previous: &Tree::default(), reader: None };
    let figures = write(Transaction {
        output,
        starting_point,
        own_files,
        stranded: Stranded::default(),
        heritage,
    })?;
    if figures.bytes == 0 && !options.allow_empty && replaces_content(&*pending, path)? {
        let why = "it has content, and the archive that is to replace it has none";
        return Err(emptiness::no_content(bytes_of(&*store::without_secrets(path)), why));
    }
    pending.publish().map(|()| figures)
}

/// Goes by the heads of the frames, which can be read without the key.
fn replaces_content(pending: &dyn PendingWrite, path: &Path) -> Result<bool> {
    let Some(old) = pending.replaced().context("read", path)? else { return Ok(false) };
    Ok(scan::all(&RawArchive::new(path, old), Depth::Heads)
        .of_kind(FrameKind::Block)
        .next()
        .is_some())
}

/// Opens an existing archive, and makes sure that a snapshot may follow.
fn examine(
    path: &Path,
    claim: &dyn Claim,
    options: &WriteOptions,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<(Reader, Resumption)> {
    let reader = Reader::of_claim(path, claim, &settings.password)?;
    reporter.watch(&reader.unpacker.raw.outage);
    if !settings.no_cache {
        reader.unpacker.start_caching();
    }
    encryption::check_for_adding(&reader, options, settings)?;
    reporter.problems(settings.doubts_about(&reader).as_slice());
    let resumption = resume(&reader, options.recovery, reporter)?;
    settings.refuse_cautions(path, reporter).map(|()| (reader, resumption))
}

fn append(
    path: &Path,
    claim: Box<dyn Claim>,
    options: &WriteOptions,
    settings: &Settings,
    reporter: &Reporter,
    write: impl FnOnce(Transaction) -> Result<Report>,
) -> Result<Report> {
    let (reader, Resumption { position, number, tree, stranded }) =
        examine(path, &*claim, options, settings, reporter)?;
    let mut pending = claim.append(position.offset.0, position.percent > 0)?;
    let own_files = pending.files();
    let starting_point = StartingPoint { number, previous: &tree, reader: Some(&reader) };
    let mut output = Output::new(&mut *pending, path, position);
    let coverage = previous_coverage::inherit(&reader, &tree, &mut output.coverage_frames);
    let figures = write(Transaction {
        output,
        starting_point,
        own_files,
        stranded: Stranded(stranded),
        heritage: Heritage { coverage, replaced: None },
    })?;
    pending.publish().map(|()| figures)
}
