//! Looking after an archive: dropping snapshots, changing its keys, mending it and copying it.

use std::path::Path;

use crate::common::error::Result;
use crate::common::password::Password;
use crate::common::report::Report;
use crate::ops;
use crate::ops::history::copy::{Copied, CopyOptions};
use crate::ops::history::keys::{KeyChange, KeyList, NewKey};
use crate::ops::history::prune::Pruned;
use crate::ops::history::prune::retention::PruneOptions;
use crate::ops::history::upgrade::Upgraded;
use crate::ops::options::Settings;
use crate::ops::repair::{RepairOptions, Repaired};

/// Drops snapshots, and frees the space that only they need. The others keep their numbers.
///
/// In a folder this replaces only the emptiest volumes. One file is written anew once its waste is over
/// [the limit](PruneOptions::max_unused), and there must then be room for both. What is written is read back before
/// anything is removed. Damage to the catalogs of the kept snapshots, or to data that has to move, is an error.
pub fn prune(
    archive: impl AsRef<Path>,
    options: &PruneOptions,
    settings: &Settings,
) -> Result<Pruned> {
    ops::history::prune::prune(archive.as_ref(), options, settings)
}

/// Rewrites an archive of format 1 in format 2, without compressing its data again. Any function that
/// changes such an archive does this first.
///
/// The new archive is verified in full before it replaces the old, so there must be room for both. On
/// any error before that, the archive is as it was.
pub fn upgrade(archive: impl AsRef<Path>, settings: &Settings) -> Result<Upgraded> {
    ops::history::upgrade::upgrade(archive.as_ref(), settings)
}

/// Writes the archive again, in the way of [`upgrade`], under a fresh key that `new` protects. A plain
/// archive becomes encrypted.
///
/// `new` takes the place of the password in `settings`, which still opens any copy that was made before. Other keys stay. If an
/// identity has opened the archive, `new` is added to them if it is [expected](Password::expected), and else not asked for.
pub fn change_password(
    archive: impl AsRef<Path>,
    new: &Password,
    settings: &Settings,
) -> Result<Report> {
    ops::history::password::change_password(archive.as_ref(), new, settings)
}

/// The passwords and public keys that open an encrypted archive.
pub fn list_keys(archive: impl AsRef<Path>, settings: &Settings) -> Result<KeyList> {
    ops::history::keys::list(archive.as_ref(), settings)
}

/// Lets one more key open an encrypted archive, with all its snapshots. It gets a `name` such as `password-2` unless one is given.
///
/// ```
/// # let scratch = tempfile::tempdir()?;
/// # let (backup, folder) = (scratch.path().join("backup.lza"), scratch.path().join("folder"));
/// # std::fs::create_dir(&folder)?;
/// use lzar::{NewKey, Password, Settings};
///
/// let (mut ada, mut bob) = (Settings::default(), Settings::default());
/// (ada.password, bob.password) = (Password::new("one secret"), Password::new("another"));
/// # ada.state_folder = Some(scratch.path().into());
/// let _ = lzar::create(&backup, [&folder], &Default::default(), &ada)?;
/// let _ = lzar::add_key(&backup, &NewKey::Password(bob.password.clone()), Some("bob"), &ada)?;
/// assert_eq!(lzar::list_keys(&backup, &bob)?.keys.len(), 2);
/// let _ = lzar::remove_key(&backup, "bob", &ada)?;
/// assert!(lzar::Archive::open(&backup, &bob).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn add_key(
    archive: impl AsRef<Path>,
    key: &NewKey,
    name: Option<&str>,
    settings: &Settings,
) -> Result<KeyChange> {
    ops::history::keys::add(archive.as_ref(), key, name, settings)
}

/// Removes the key that has this name, or that is this public key. The archive must be opened with another.
///
/// All that is written afterwards is sealed under a data key that the holder never had. What is there already is not rewritten, so
/// a determined holder can still read that, until [`change_password`] is called.
pub fn remove_key(archive: impl AsRef<Path>, name: &str, settings: &Settings) -> Result<KeyChange> {
    ops::history::keys::remove(archive.as_ref(), name, settings)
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
/// The snapshots that the copy lacks are sent, with the part of their data that it lacks, which is checked
/// against its CRC32s. That needs no password unless a [series](field@Settings::series) is chosen. The copy keeps what the archive
/// drops, and may be pruned by rules of its own. One that has other snapshots than the archive under the same numbers is
/// [`Error::Diverged`](crate::Error::Diverged).
pub fn copy(
    from: impl AsRef<Path>,
    to: impl AsRef<Path>,
    options: &CopyOptions,
    settings: &Settings,
) -> Result<Copied> {
    ops::history::copy::copy(from.as_ref(), to.as_ref(), options, settings)
}
