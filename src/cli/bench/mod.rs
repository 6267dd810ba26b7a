//! `bench`.

use clap::Args;

use super::{Shell, usage};
use crate::common::error::Result;

#[derive(Args)]
pub(super) struct Bench {}

pub(super) fn bench(_: Bench, _: &Shell) -> Result<()> {
    Err(usage("bench is not implemented"))
}
