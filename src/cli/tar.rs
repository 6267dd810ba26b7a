//! `import` and `export`.

use clap::Args;

use super::{Shell, usage};
use crate::common::error::Result;

#[derive(Args)]
pub(super) struct Import {}

#[derive(Args)]
pub(super) struct Export {}

pub(super) fn import(_: Import, _: &Shell) -> Result<()> {
    Err(usage("import is not implemented"))
}

pub(super) fn export(_: Export, _: &Shell) -> Result<()> {
    Err(usage("export is not implemented"))
}
