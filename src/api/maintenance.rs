//! Looking after an archive: dropping snapshots, changing its password, mending it and copying it.

use std::path::Path;

use crate::common::error::Result;
use crate::common::password::Password;
use crate::common::report::Report;
use crate::ops;
use crate::ops::history::copy::{Copied, CopyOptions};
use crate::ops::history::prune::Pruned;
use crate::ops::history::retention::PruneOptions;
use crate::ops::options::Settings;
use crate::ops::repair::{RepairOptions, Repaired};

/// Writes the archive again with only some of its snapshots, under their numbers.
///
/// The new file is verified in full before it replaces the old, so there must be room for both. On
/// any error before that, the archive is as it was. Damage in what would be kept is an error.
pub fn prune(
    archive: impl AsRef<Path>,
    options: &PruneOptions,
    settings: &Settings,
) -> Result<Pruned> {
    ops::history::prune::prune(archive.as_ref(), options, settings)
}

/// Writes the archive again, in the way of [`prune`], under a fresh key that `new` protects. A plain
/// archive becomes encrypted. No file data is compressed again.
///
/// The old password is that of `settings`. It still opens any copy that was made before.
pub fn change_password(
    archive: impl AsRef<Path>,
    new: &Password,
    settings: &Settings,
) -> Result<Report> {
    ops::history::password::change_password(archive.as_ref(), new, settings)
}

/// Writes a copy of a damaged archive to `output`, and leaves the archive as it is.
///
/// If parity can mend it, the copy is the archive byte for byte as it was written, and that needs no
/// password. Otherwise the copy is a sound archive of all that is intact. That does need the
/// password; without it the copy is only mended as far as the parity goes.
pub fn repair(
    archive: impl AsRef<Path>,
    output: impl AsRef<Path>,
    options: &RepairOptions,
    settings: &Settings,
) -> Result<Repaired> {
    ops::repair::repair(archive.as_ref(), output.as_ref(), options, settings)
}

/// Brings the copy at `to` up to date, or makes it. Either may be any kind of archive: a file, a folder
/// of volumes or a URL.
///
/// Only the bytes that the copy lacks are sent, and each frame of them is checked against its CRC32.
/// That seldom needs the password. What the copy has already is compared with the archive: in full if both
/// are local, and otherwise as far as is needed to tell them apart. A copy that is not an
/// earlier state of the archive is [`Error::Diverged`](crate::Error::Diverged).
pub fn copy(
    from: impl AsRef<Path>,
    to: impl AsRef<Path>,
    options: &CopyOptions,
    settings: &Settings,
) -> Result<Copied> {
    ops::history::copy::copy(from.as_ref(), to.as_ref(), options, settings)
}
