//! Opens an archive for one more snapshot, and keeps or undoes what is then written.

use std::path::Path;

use super::options::{Settings, WriteOptions};
use crate::archive::cipher::Cipher;
use crate::archive::medium::Medium;
use crate::archive::output::{Output, Position};
use crate::archive::reader::Reader;
use crate::archive::resume::{Resumption, resume};
use crate::archive::scan::{self, Depth};
use crate::archive::tree::Tree;
use crate::archive::writer::Succession;
use crate::common::error::{Context, Error, Result};
use crate::common::monitor::Task;
use crate::common::name::Escaped;
use crate::common::password::Purpose;
use crate::common::report::{Problem, Report};
use crate::disk::sink::{self, Appender, LockedFile, NewFile, Pipe, Sink};
use crate::disk::status::Status;
use crate::format::commit::SnapshotNumber;
use crate::format::frame::FrameKind;
use crate::format::parity::MAX_PERCENT;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// The archive must be new, unless `force` is set.
    Create,
    /// The archive is created if it is missing.
    Add,
    /// The archive must exist.
    Amend,
}

/// All that a [`Writer`](crate::archive::writer::Writer) needs.
pub(crate) struct Session<'a> {
    pub(crate) output: Output<'a>,
    pub(crate) succession: Succession<'a>,
    /// The archive's own files, which must not be stored in it.
    pub(crate) own_files: Vec<Status>,
    pub(crate) stranded: Stranded,
}

/// What an unfinished snapshot has stored. Readers have shown it as part of the newest snapshot,
/// and the new one does not build on it.
#[derive(Default)]
pub(crate) struct Stranded(Vec<(SnapshotNumber, Box<[u8]>)>);

impl Stranded {
    /// Running the interrupted command again stores it all anew, and needs no caution.
    pub(crate) fn caution_unless(self, is_settled: impl Fn(&[u8]) -> bool, task: &Task) {
        let mut left_behind = self.0.iter().filter(|(_, name)| !is_settled(name));
        let Some((SnapshotNumber(number), name)) = left_behind.next() else { return };
        let others = match left_behind.count() {
            0 => String::new(),
            count => format!(", like {count} more,"),
        };
        task.caution(
            name,
            format_args!("this version{others} is only in an unfinished snapshot, and will not be in the new one; --snapshot {number} reads it"),
        );
    }
}

/// Has `write` commit a snapshot. If it fails, the archive is as it was.
pub(crate) fn run(
    path: &Path,
    mode: Mode,
    options: &WriteOptions,
    settings: &Settings,
    task: &Task,
    write: impl FnOnce(Session) -> Result<Report>,
) -> Result<Report> {
    if options.recovery > Some(MAX_PERCENT) {
        return Err(Error::Usage(format!("--recovery takes a percentage from 0 to {MAX_PERCENT}")));
    }
    if options.encrypt && options.reproducible {
        return Err(Error::Usage(
            "an encrypted archive cannot be reproducible, since its key and nonces are random"
                .into(),
        ));
    }
    let existing = match mode {
        Mode::Create => None,
        _ if sink::is_standard_stream(path) => {
            return Err(Error::Usage(
                "an archive in a pipe cannot be added to; name its file".into(),
            ));
        }
        _ => LockedFile::open(path, true)?,
    };
    match existing {
        Some(locked) => append(path, locked, options, settings, task, write),
        None if mode == Mode::Amend => Err(rustix::io::Errno::NOENT).context("open", path),
        None => {
            if settings.expect_encryption && !options.encrypt {
                let message = "not encrypted, since a password was given without --encrypt";
                task.problem(Problem::caution_about(path, message));
            }
            settings.refuse_cautions(path, task)?;
            create(path, options, settings, task, write)
        }
    }
}

fn create(
    path: &Path,
    options: &WriteOptions,
    settings: &Settings,
    task: &Task,
    write: impl FnOnce(Session) -> Result<Report>,
) -> Result<Report> {
    let percent = options.recovery.unwrap_or(0);
    let write_to = |sink: &mut dyn Sink, own_files| {
        let generate = || Cipher::generate(&settings.password.get(path, Purpose::Choose)?, path);
        let position = Position {
            cipher: options.encrypt.then(generate).transpose()?,
            percent,
            ..Position::default()
        };
        let succession =
            Succession { number: SnapshotNumber(1), previous: &Tree::default(), reader: None };
        let (output, stranded) = (Output::new(sink, path, position), Stranded::default());
        write(Session { output, succession, own_files, stranded })
    };
    if let Some(mut pipe) = Pipe::open(path, percent > 0)? {
        let own_files = pipe.statuses();
        return write_to(&mut pipe, own_files);
    }
    let mut file = NewFile::create(path, options.force)?;
    task.problems(file.doubt_owner()?.as_slice());
    let own_files = file.statuses();
    let figures = write_to(&mut file, own_files)?;
    if figures.bytes == 0 && replaces_content(&file, path)? {
        let message = "an archive without any content replaces one that has some";
        task.problem(Problem::caution_about(path, message));
        settings.refuse_cautions(path, task)?;
    }
    file.publish().map(|()| figures)
}

/// Goes by the heads of the frames, which can be read without the key.
fn replaces_content(file: &NewFile, path: &Path) -> Result<bool> {
    let Some(old) = file.replaced() else { return Ok(false) };
    let old = Medium::new(path, old.try_clone().context("read", path)?)?;
    Ok(scan::all(&old, Depth::Heads).of_kind(FrameKind::Block).next().is_some())
}

fn append(
    path: &Path,
    locked: LockedFile,
    options: &WriteOptions,
    settings: &Settings,
    task: &Task,
    write: impl FnOnce(Session) -> Result<Report>,
) -> Result<Report> {
    let reader = Reader::of_locked(path, &locked, &settings.password)?;
    if options.encrypt && reader.source.cipher.is_none() {
        let path = Escaped::path(path);
        return Err(Error::Usage(format!(
            "{path}: not encrypted, and --encrypt cannot change that; create a new archive"
        )));
    }
    task.problems(settings.doubt_encryption(&reader).as_slice());
    let Resumption { position, number, tree, stranded } = resume(&reader, options.recovery, task)?;
    settings.refuse_cautions(path, task)?;
    let own_files = vec![locked.status];
    let mut appender = Appender::new(path, locked, position.offset.0).context("open", path)?;
    let succession = Succession { number, previous: &tree, reader: Some(&reader) };
    let figures = write(Session {
        output: Output::new(&mut appender, path, position),
        succession,
        own_files,
        stranded: Stranded(stranded),
    })?;
    appender.keep().context("write", path)?;
    Ok(figures)
}
