//! Opens an archive for one more snapshot, and keeps or undoes what is then written.

use std::path::Path;
use std::sync::Arc;

use super::options::{NOT_ENCRYPTED, Settings, WriteOptions};
use crate::archive::cipher::Cipher;
use crate::archive::output::{Output, Position};
use crate::archive::raw::RawArchive;
use crate::archive::reader::Reader;
use crate::archive::resume::{Resumption, resume};
use crate::archive::scan::{self, Depth};
use crate::archive::snapshot::StoredSnapshot;
use crate::archive::tree::Tree;
use crate::archive::writer::StartingPoint;
use crate::common::error::{Context, Error, Result};
use crate::common::monitor::Reporter;
use crate::common::name::Escaped;
use crate::common::password::Purpose;
use crate::common::report::{Problem, Remedy, Report};
use crate::format::commit::SnapshotNumber;
use crate::format::frame::FrameKind;

use crate::platform::errors;
use crate::platform::status::Status;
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
    /// Whether the previous tree is known to lack files that were on the disk.
    pub(crate) builds_on_a_part: bool,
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

/// Does all that [`run`] does before it writes, and hands `look` the previous tree, the archive's
/// own files and what is stranded.
pub(crate) fn rehearse<T>(
    path: &Path,
    mode: Mode,
    options: &WriteOptions,
    settings: &Settings,
    reporter: &Reporter,
    look: impl FnOnce(&Tree, Vec<Status>, Stranded) -> Result<T>,
) -> Result<T> {
    options.check()?;
    let store = store::locate(path, options.volume_size)?;
    if mode != Mode::Create
        && let Some(claim) = store.claim(Intent::Hold)?
    {
        let (reader, Resumption { tree, stranded, .. }) =
            examine(path, &*claim, options, settings, reporter)?;
        return look(&tree, reader.unpacker.raw.bytes.files(), Stranded(stranded));
    }
    doubt_new_archive(path, options, settings, reporter)?;
    let own_files = match store.is_taken()? {
        true if !options.force => return Err(Error::Exists { path: path.into() }),
        true => store.open()?.files(),
        false => Vec::new(),
    };
    look(&Tree::default(), own_files, Stranded::default())
}

fn doubt_new_archive(
    path: &Path,
    options: &WriteOptions,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<()> {
    if settings.expect_encryption && !options.encrypt {
        reporter.problem(Problem::caution_about(path, NOT_ENCRYPTED).with_remedy(Remedy::Encrypt));
    }
    settings.refuse_cautions(path, reporter)
}

fn create(
    path: &Path,
    store: &dyn Store,
    options: &WriteOptions,
    settings: &Settings,
    reporter: &Reporter,
    write: impl FnOnce(Transaction) -> Result<Report>,
) -> Result<Report> {
    doubt_new_archive(path, options, settings, reporter)?;
    if options.checkpoint.is_some() && options.force && store.is_taken()? {
        let why = "the first checkpoint would replace it with a part of the new archive; give that another name";
        return Err(Error::Usage(format!("{}: {why}", Escaped::path(path))));
    }
    let percent = options.recovery.unwrap_or(0);
    let mut pending = store.create(options.force, percent > 0)?;
    reporter.problems(pending.caution()?.as_slice());
    let own_files = pending.files();
    let generate = || Cipher::generate(&settings.password.get(path, Purpose::Choose)?, path);
    let cipher = options.encrypt.then(generate).transpose()?;
    let output =
        Output::new(&mut *pending, path, Position { cipher, percent, ..Position::default() });
    let starting_point =
        StartingPoint { number: SnapshotNumber(1), previous: &Tree::default(), reader: None };
    let figures = write(Transaction {
        output,
        starting_point,
        own_files,
        stranded: Stranded::default(),
        builds_on_a_part: false,
    })?;
    if figures.bytes == 0 && replaces_content(&*pending, path)? {
        let message = "an archive without any content replaces one that has some";
        reporter.problem(Problem::caution_about(path, message));
        settings.refuse_cautions(path, reporter)?;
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
    if options.encrypt && reader.unpacker.cipher.is_none() {
        let path = Escaped::path(path);
        return Err(Error::Usage(format!(
            "{path}: not encrypted, and adding to it cannot change that; give it a password first"
        )));
    }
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
    let is_a_part = |last: Arc<StoredSnapshot>| {
        !last.annotation(&reader.unpacker).is_ok_and(|it| !it.is_checkpoint && !it.may_lack_files)
    };
    let figures = write(Transaction {
        output: Output::new(&mut *pending, path, position),
        starting_point,
        own_files,
        stranded: Stranded(stranded),
        builds_on_a_part: !tree.is_whole() || reader.last_committed().is_some_and(is_a_part),
    })?;
    pending.publish().map(|()| figures)
}
