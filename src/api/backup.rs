//! Writing snapshots.

use std::path::{Path, PathBuf};

use crate::archive::snapshots::selection::Selection;
use crate::common::error::{InvalidOption, Result};
use crate::common::report::Report;
use crate::ops;
use crate::ops::backup::create::back_up;
use crate::ops::backup::preview::preview;
use crate::ops::backup::stream::{Sources, Stream};
use crate::ops::destination::request::Mode;
use crate::ops::inspect::diff::change::Changes;
use crate::ops::options::{Settings, WriteOptions};

/// Writes a new archive of `sources`, which may be a list of paths. It takes its name only once it is
/// complete and synced. The name `-` stands for standard output.
pub fn create<'a>(
    archive: impl AsRef<Path>,
    sources: impl Into<Sources<'a>>,
    options: &WriteOptions,
    settings: &Settings,
) -> Result<Report> {
    back_up(archive.as_ref(), Mode::Create, sources.into(), options, settings)
}

/// Appends a snapshot: the last one of its [series](field@Settings::series), plus what is new or changed in
/// `sources`. A missing archive is created, unless [`WriteOptions::no_create`] is set.
pub fn add<'a>(
    archive: impl AsRef<Path>,
    sources: impl Into<Sources<'a>>,
    options: &WriteOptions,
    settings: &Settings,
) -> Result<Report> {
    back_up(archive.as_ref(), Mode::Add, sources.into(), options, settings)
}

/// Short for [`add`] with [`Sources`] that have a stream.
///
/// ```
/// # let scratch = tempfile::tempdir()?;
/// # let backup = scratch.path().join("backup.lza");
/// let dump = lzar::Stream::new("shop.sql", &b"SELECT 1;"[..]);
/// let report = lzar::add_with_stream(&backup, dump, &[], &Default::default(), &Default::default())?;
/// assert_eq!((report.entries, report.bytes), (1, 9));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn add_with_stream(
    archive: impl AsRef<Path>,
    stream: Stream,
    paths: &[PathBuf],
    options: &WriteOptions,
    settings: &Settings,
) -> Result<Report> {
    add(archive, Sources { paths: paths.into(), stream: Some(stream) }, options, settings)
}

/// What [`create`] would store, without writing anything or reading a stream.
pub fn preview_create<'a>(
    archive: impl AsRef<Path>,
    sources: impl Into<Sources<'a>>,
    options: &WriteOptions,
    settings: &Settings,
) -> Result<Changes> {
    preview(archive.as_ref(), Mode::Create, &sources.into(), options, settings)
}

/// The same for what [`add`] would store and remove. A file is read only if nothing else shows whether
/// it has changed.
pub fn preview_add<'a>(
    archive: impl AsRef<Path>,
    sources: impl Into<Sources<'a>>,
    options: &WriteOptions,
    settings: &Settings,
) -> Result<Changes> {
    preview(archive.as_ref(), Mode::Add, &sources.into(), options, settings)
}

/// Appends a snapshot that lacks the selected entries. Earlier snapshots keep them.
///
/// A selection without paths is refused, although elsewhere it stands for everything: an empty list is more
/// likely a mistake. To empty the tree, select `.`. A selection with exclusions is refused too: it would
/// remove the folders above what it spares, and one that is mistyped would spare nothing.
pub fn delete(
    archive: impl AsRef<Path>,
    selection: &Selection,
    settings: &Settings,
) -> Result<Report> {
    check_is_narrow(selection)?;
    ops::backup::delete::delete(archive.as_ref(), selection, settings)
}

/// Writes the archive again, in the way of [`upgrade`](crate::upgrade), so that no snapshot holds the
/// selected entries. Their content is gone too, but for what other files share with them.
///
/// It selects as [`Archive::log`](crate::Archive::log) does, and refuses what [`delete`] refuses. It also
/// refuses to empty all snapshots.
pub fn delete_from_all(
    archive: impl AsRef<Path>,
    selection: &Selection,
    settings: &Settings,
) -> Result<Report> {
    check_is_narrow(selection)?;
    ops::history::erase::erase(archive.as_ref(), selection, settings)
}

fn check_is_narrow(selection: &Selection) -> Result<()> {
    if selection.paths.is_empty() {
        return Err(InvalidOption::NothingToDelete.into());
    }
    if !selection.exclude.is_empty() {
        return Err(InvalidOption::DeleteWithExclusions.into());
    }
    Ok(())
}
