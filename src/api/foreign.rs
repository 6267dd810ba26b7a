//! Into an archive from another format, and out again.

use std::path::Path;

use super::snapshot::Snapshot;
use crate::archive::frames::raw::RawArchive;
use crate::archive::snapshots::selection::Selection;
use crate::common::error::{Context, Result};
use crate::common::report::Report;
use crate::foreign::peeking::PeekReader;
use crate::ops;
use crate::ops::backup::stream::Stream;
use crate::ops::convert::export::export;
use crate::ops::convert::foreign::input::{ForeignFormat, ForeignInput};
use crate::ops::destination::request::Mode;
use crate::ops::options::{Settings, WriteOptions};
use crate::store::{Audience, FileBytes};

/// Writes a new archive of the members of a tar, which may be compressed, or of a zip or 7z file.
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
    // The reader of tar accepts one that is empty, and can say best what else the input is.
    const OTHERWISE: ForeignFormat = ForeignFormat::Tar(None);
    let Stream { name, content, file } = input;
    let audience = file.as_ref().map(Audience::of_file).unwrap_or_default();
    let input = match file {
        Some(file) => {
            let raw = RawArchive::new(&name, FileBytes::sharing(&file).context("read", &name)?);
            let format = ForeignFormat::of_stored(&raw)?.unwrap_or(OTHERWISE);
            ForeignInput::stored(raw, format, &settings.password)
        }
        None => {
            let mut stream = PeekReader::new(content);
            let format = ForeignFormat::of_stream(&mut stream, &name)?.unwrap_or(OTHERWISE);
            ForeignInput::stream(name, stream, format, &settings.password)
        }
    };
    let mode = if options.append { Mode::Add } else { Mode::Create };
    ops::convert::import::import(archive.as_ref(), mode, (input, audience), options, settings)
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
    /// Writes entries as a pax tar to the file `output`, or to standard output if that is `-`. A name that ends
    /// with `.gz`, `.bz2`, `.xz`, `.zst` or `.lz4` gets a compressed tar, and one that ends with `.zip` a zip.
    ///
    /// From a damaged archive the result is still well-formed, and the report names each damaged file.
    pub fn export(&self, output: impl AsRef<Path>, options: &ExportOptions) -> Result<Report> {
        let reporter = self.reporter_for(&options.selection.clone().protective(true))?;
        let chosen = options.selection.apply(&self.tree)?.to_vec();
        let entries = Vec::from_iter(chosen.iter().map(|entry| &**entry));
        let figures = export(self.context(&reporter), &entries, output.as_ref(), options.force)?;
        Ok(self.finish(&reporter, figures))
    }
}
