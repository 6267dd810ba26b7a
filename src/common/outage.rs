//! The state of an archive that has gone out of reach while it was being read.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use super::error::{Context, Result};

/// It holds for good, since what was concluded from the failed reads cannot be taken back. Clones
/// share their state.
#[derive(Clone, Default)]
pub(crate) struct Outage(Arc<OnceLock<(PathBuf, io::ErrorKind, String)>>);

impl Outage {
    pub(crate) fn begin(&self, archive: &Path, error: &io::Error) {
        self.0.get_or_init(|| (archive.into(), error.kind(), error.to_string()));
    }

    pub(crate) fn has_begun(&self) -> bool {
        self.0.get().is_some()
    }

    pub(crate) fn check(&self) -> Result<()> {
        self.0.get().map_or(Ok(()), |(archive, kind, cause)| {
            Err(io::Error::new(*kind, cause.clone())).context("read", archive)
        })
    }
}
