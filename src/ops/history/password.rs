//! `passwd`: the archive again, under a fresh key and a new password.

use std::path::Path;

use super::replace::LockedArchive;
use super::rewrite::DropReason;
use crate::archive::crypto::cipher::Cipher;
use crate::archive::frames::raw::Lookup;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::password::{Password, Purpose};
use crate::common::report::Report;
use crate::ops::options::Settings;
use crate::store::{Intent, Replacing};

pub(crate) fn change_password(path: &Path, new: &Password, settings: &Settings) -> Result<Report> {
    let reporter = Reporter::new(&settings.monitor);
    let archive = LockedArchive::open(
        (path, Intent::Change, Lookup::Exact),
        "the password is not changed",
        settings,
        &reporter,
    )?;
    let (snapshots, secret) = (archive.history()?, new.get(path, Purpose::Choose)?);
    let written = archive.replace(
        (&snapshots, &|_| true),
        Replacing::Erasure,
        DropReason::Nothing,
        |rewrite| {
            rewrite.change_key(Cipher::generate(&secret, path)?, settings)?;
            Ok(Some(Password::new(&secret[..])))
        },
    )?;
    Ok(reporter.finish(Report { written, ..Report::default() }))
}
