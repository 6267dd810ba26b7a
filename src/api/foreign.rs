//! Into an archive from another format, and out again.

use std::io::BufReader;
use std::path::Path;

use super::snapshot::Snapshot;
use crate::archive::select::Selection;
use crate::common::error::{Error, Result};
use crate::common::report::Report;
use crate::foreign::tar::{LocalAccounts, TarError, TarReader};
use crate::ops;
use crate::ops::options::{Settings, WriteOptions};
use crate::ops::stream::Stream;

/// Writes a new archive of the members of a tar, which must not be compressed.
///
/// The options that choose files on disk or are only for `add` have no effect; `exclude` and `force`
/// have. While it runs, this needs twice the size of the new archive in its folder. As `archive`, `-`
/// stands for standard output.
pub fn import(
    archive: impl AsRef<Path>,
    input: Stream,
    options: &WriteOptions,
    settings: &Settings,
) -> Result<Report> {
    let Stream { name, content, length } = input;
    let members =
        TarReader::new(BufReader::with_capacity(64 << 10, content), LocalAccounts::default());
    let imported =
        ops::import::import(archive.as_ref(), Box::new(members), &name, length, options, settings);
    imported.map_err(|error| match compression_behind(&error) {
        Some(format) => Error::Compressed { path: name, format },
        None => error,
    })
}

fn compression_behind(error: &Error) -> Option<&'static str> {
    let Error::Io { cause, .. } = error else { return None };
    match cause.get_ref()?.downcast_ref()? {
        TarError::Compressed(format) => Some(format),
        _ => None,
    }
}

/// How to export.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct ExportOptions {
    /// The entries to write.
    pub selection: Selection,
    /// Replace an existing file, once the new one is complete.
    pub force: bool,
}

impl Snapshot<'_> {
    /// Writes entries as a pax tar to the file `output`, or to standard output if that is `-`.
    ///
    /// From a damaged archive the tar is still well-formed, and the report names each damaged file.
    pub fn export(&self, output: impl AsRef<Path>, options: &ExportOptions) -> Result<Report> {
        let reporter = self.reporter_for(&options.selection)?;
        let (unpacker, settings) = (&self.archive.reader.unpacker, &self.archive.settings);
        let entries = options.selection.apply(&self.tree)?;
        let figures = ops::export::export(
            unpacker,
            &entries,
            output.as_ref(),
            options.force,
            settings,
            &reporter,
        )?;
        Ok(self.finish(&reporter, figures))
    }
}
