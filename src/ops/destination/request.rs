//! What a caller wants written, and where.

use std::path::Path;

use crate::common::monitor::Reporter;
use crate::ops::options::{Settings, WriteOptions};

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
