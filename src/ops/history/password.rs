//! `passwd`: the archive again, under a fresh key and a new password.

use std::path::Path;

use super::replace::{self, LockedArchive, Replacement};
use crate::archive::crypto::cipher::Cipher;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::password::{Password, Purpose};
use crate::common::report::Report;
use crate::ops::options::Settings;
use crate::store::Intent;

pub(crate) fn change_password(path: &Path, new: &Password, settings: &Settings) -> Result<Report> {
    let reporter = Reporter::new(&settings.monitor);
    let refusal = "the password is not changed";
    let archive =
        LockedArchive::open(path, Intent::Change, refusal, settings, &reporter)?.erasing();
    let secret = new.get(path, Purpose::Choose)?;
    let new_key = Some((Cipher::generate(&secret, path)?, Password::new(&secret[..])));
    let snapshots = replace::in_order(&archive.snapshots, &archive.unfinished(|_| true)?);
    let written = archive.replace(Replacement { new_key, ..Replacement::of(&snapshots) })?;
    Ok(reporter.finish(Report { written, ..Report::default() }))
}
