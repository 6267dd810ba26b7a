//! What callers can choose about any operation, and about writing.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::archive::snapshots::reader::Reader;
use crate::codec::Method;
use crate::common::error::{Error, InvalidOption, Result};
use crate::common::metadata::Timestamp;
use crate::common::monitor::{Monitor, Reporter};
use crate::common::password::Password;
use crate::common::password::identity::Recipient;
use crate::common::report::Problem;
use crate::format::commit::Annotation;
use crate::format::limits::LABEL_LENGTH;
use crate::format::parity::MAX_PERCENT;
use crate::platform::memory;

pub(super) const NOT_ENCRYPTED: &str = "not encrypted, although a password was given";

/// More would only cost memory.
const MAX_THREADS: usize = 1024;
/// What a thread takes whatever its job: its stack, the inputs that wait for it, and the rounding of its buffers to huge pages.
const THREAD_MEMORY: u64 = 16 << 20;

/// What all operations share.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Settings {
    /// The most threads to use, by default one for each core. Fewer are used if memory is short.
    pub threads: Option<NonZeroUsize>,
    /// One that is [expected](Password::expected) encrypts a new archive, and keeps a plain one from
    /// being changed. Any other is used only if the archive is encrypted, or is to be.
    pub password: Password,
    /// Write in the clear although a password is at hand, or what is imported or replaced was encrypted.
    /// An encrypted archive stays so when it is added to.
    pub no_encrypt: bool,
    /// Take the archive's keys as they are, and remember that, where they would be refused as
    /// [outdated](crate::Refusal::OutdatedKeys), [unfamiliar](crate::Refusal::UnfamiliarKeys) or
    /// [torn](crate::Refusal::TornKeys). A key that was removed may then open what is written.
    pub accept_keys: bool,
    /// Where writers keep their record of the keys that they have seen, in a folder `lzar`. By default it
    /// is the user's state folder, such as `~/.local/state`.
    pub state_folder: Option<PathBuf>,
    /// For progress and cancellation.
    pub monitor: Monitor,
    /// Refuse to extract, export, print or verify more than this many bytes of content.
    pub max_size: Option<u64>,
    /// Fail with [`Error::Cautions`] at a [caution](crate::ProblemKind::Caution), before anything is
    /// committed or restored.
    pub strict: bool,
    /// Do not keep or use copies of the catalogs and commits of archives on servers. By default they
    /// are kept under the user's cache folder, as they are stored.
    pub no_cache: bool,
    /// The series that writers add to, and that readers, [`prune`](crate::prune) and [`copy`](crate::copy) keep to. Without one,
    /// writers add to the unnamed series. Readers then take that too, or else the only one there is.
    pub series: Option<String>,
    /// How long to wait for another writer, before failing with [`Error::Locked`].
    pub wait: Duration,
}

impl Settings {
    /// How many threads to use if each takes `memory` bytes.
    pub(crate) fn threads(&self, memory: usize) -> usize {
        let cores = || std::thread::available_parallelism().ok();
        let wanted = self.threads.or_else(cores).map_or(1, usize::from).min(MAX_THREADS);
        // Asking the system would slow down a small job.
        let is_small = wanted == 1 || memory.saturating_mul(wanted) <= 64 << 20;
        let free = if is_small { None } else { memory::free() };
        // A limit also counts what is set aside and never touched.
        let rooms = [free.map(|free| free / 4 * 3), memory::left_by_limits().map(|left| left / 2)];
        let room = rooms.into_iter().flatten().min().unwrap_or(u64::MAX);
        let affordable = room / (memory as u64 + THREAD_MEMORY);
        affordable.clamp(1, wanted as u64) as usize
    }

    /// The chosen series, if its name is valid.
    pub(crate) fn series(&self) -> Result<Option<String>> {
        match &self.series {
            Some(name) if !(1..=LABEL_LENGTH).contains(&name.len()) => {
                Err(InvalidOption::SeriesLength { most: LABEL_LENGTH }.into())
            }
            series => Ok(series.clone()),
        }
    }

    /// Calls `attempt` again for as long as another writer holds the archive and there is time left to wait.
    pub(crate) fn patiently<T>(&self, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
        const STEP: Duration = Duration::from_millis(100);
        let (start, reporter) = (Instant::now(), Reporter::new(&self.monitor));
        loop {
            match attempt() {
                Err(Error::Locked { .. }) if start.elapsed() < self.wait => {}
                result => return result,
            }
            // The longer it has waited, the less often it asks.
            let next =
                self.wait.min(start.elapsed() + (start.elapsed() / 4).clamp(STEP, 300 * STEP));
            while start.elapsed() < next {
                reporter.check_cancelled()?;
                std::thread::sleep(STEP);
            }
        }
    }

    pub(super) fn wants_encryption(&self) -> bool {
        !self.no_encrypt && self.password.is_expected()
    }

    /// The cautions about an archive that has been opened.
    pub(crate) fn cautions_about(&self, reader: &Reader) -> Vec<Problem> {
        let (raw, is_plain) = (&reader.unpacker.raw, reader.unpacker.cipher.is_none());
        let plain = (self.wants_encryption() && is_plain).then(|| NOT_ENCRYPTED.into());
        plain
            .into_iter()
            .chain(raw.bytes.warnings())
            .map(|message| Problem::caution_about(&raw.path, message))
            .collect()
    }

    /// Fails if `reporter` has met a caution and that is not allowed.
    pub(crate) fn refuse_cautions(&self, archive: &Path, reporter: &Reporter) -> Result<()> {
        match reporter.cautions() {
            cautions if self.strict && !cautions.is_empty() => {
                Err(Error::Cautions { path: archive.into(), cautions })
            }
            _ => Ok(()),
        }
    }

    /// The sum of `sizes`, unless that is more than `max_size`.
    pub(crate) fn check_size(
        &self,
        archive: &Path,
        sizes: impl Iterator<Item = u64>,
    ) -> Result<u64> {
        let size = sizes.fold(0, u64::saturating_add);
        match self.max_size {
            Some(limit) if size > limit => {
                Err(Error::TooLarge { path: archive.into(), size, limit })
            }
            _ => Ok(size),
        }
    }
}

/// How to write a snapshot.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct WriteOptions {
    /// The codec and level.
    pub method: Method,
    /// Where relative paths start; by default the current folder.
    pub directory: Option<PathBuf>,
    /// More paths to store, from a list that may be out of date: one that cannot be found gets a
    /// warning, and is an error only if nothing else is left to store.
    pub listed_paths: Vec<PathBuf>,
    /// Globs to leave out, as in [`Selection::exclude`](crate::Selection::exclude).
    pub exclude: Vec<PathBuf>,
    /// Leave out what is in folders that have a valid `CACHEDIR.TAG`, except for that file.
    pub exclude_caches: bool,
    /// The same for folders that hold something with one of these names. After a colon, a name may
    /// have text that the file must start with.
    pub exclude_if_present: Vec<PathBuf>,
    /// Leave out the regular files that have more bytes than this.
    pub exclude_larger_than: Option<u64>,
    /// Store the content of the block devices and FIFOs that are named as paths, also through a
    /// symlink, as regular files. Those in folders or among `listed_paths` are stored as they are.
    pub read_special: bool,
    /// A name for the snapshot, which others may have too: up to 255 bytes, and not a number.
    pub label: Option<String>,
    /// The snapshot's date, in whole seconds. The default is the moment when its run starts.
    pub time: Option<Timestamp>,
    /// Leave out what git ignores and does not track.
    pub gitignore: bool,
    /// Do not go into other file systems.
    pub one_file_system: bool,
    /// Store what symlinks point to.
    pub dereference: bool,
    /// Store the ids of owners without their names.
    pub numeric_owner: bool,
    /// Make the bytes depend on the tree alone.
    pub reproducible: bool,
    /// With `reproducible`: the snapshot's date, and the latest time that an entry may have.
    pub source_date_epoch: Option<i64>,
    /// Encrypt a new archive, also if the password must be asked for. An encrypted archive stays so regardless.
    pub encrypt: bool,
    /// Encrypt a new archive for these public keys, beside any password or identity at hand. An existing one must have them already.
    pub recipients: Vec<Recipient>,
    /// Go on if an input, a stream or a mounted disk that had content has none, or if an input is only a symlink.
    pub allow_empty: bool,
    /// The share of parity, from 0 to 100 percent. By default, that of the snapshot before.
    pub recovery: Option<u8>,
    /// Make a new archive a folder of volumes of at most this many bytes, which later runs keep to. One
    /// at a URL is always such a folder.
    pub volume_size: Option<u64>,
    /// For `create` and `add`: commit a checkpoint this often, so that the next run need not send again
    /// what an interrupted one has stored. That is a snapshot with a part of the run's changes, which
    /// no rule of [`prune`](crate::prune) counts.
    pub checkpoint: Option<Duration>,
    /// For `create` and `import`: replace an existing archive.
    pub force: bool,
    /// For `import`: append a snapshot that holds just the imported tree, or create a missing archive. It
    /// shares data with the earlier snapshots as one from `add` does.
    pub append: bool,
    /// For `add`: fail if the archive is not there, as when its disk is not mounted.
    pub no_create: bool,
    /// For `add`: also record what has been deleted under the paths.
    pub sync: bool,
    /// For `add`: read every file, even if it looks unchanged.
    pub rescan: bool,
    /// For `add`: store changed chunks whole, not as deltas against a file's earlier version.
    pub no_delta: bool,
    /// For `add`: also remove those excluded entries that would stay: the ones that were stored as
    /// inputs of their own, and the ones that are no longer on the disk.
    pub delete_excluded: bool,
    /// For `add`: take a file with its old size and modification time to have its old content.
    pub ignore_inode: bool,
}

impl WriteOptions {
    /// Refuses options that make no sense.
    pub(super) fn check(&self) -> Result<()> {
        let label = self.label.as_deref();
        Err(Error::Invalid(if self.recovery > Some(MAX_PERCENT) {
            InvalidOption::Recovery { most: MAX_PERCENT }
        } else if self.asks_for_encryption() && self.reproducible {
            InvalidOption::ReproducibleEncryption
        } else if self.checkpoint.is_some() && self.reproducible {
            InvalidOption::ReproducibleCheckpoints
        } else if label.is_some_and(|label| !(1..=LABEL_LENGTH).contains(&label.len())) {
            InvalidOption::LabelLength { most: LABEL_LENGTH }
        } else if let Some(label) = label.filter(|label| label.parse::<u64>().is_ok()) {
            InvalidOption::NumericLabel { label: label.into() }
        } else {
            return Ok(());
        }))
    }

    pub(super) fn asks_for_encryption(&self) -> bool {
        self.encrypt || !self.recipients.is_empty()
    }

    pub(super) fn has_exclusions(&self) -> bool {
        !(self.exclude.is_empty() && self.exclude_if_present.is_empty())
            || self.exclude_larger_than.is_some()
            || self.exclude_caches
            || self.gitignore
            || self.one_file_system
    }

    pub(super) fn annotation(&self) -> Annotation {
        Annotation {
            label: self.label.clone(),
            has_given_date: self.time.is_some(),
            ..Annotation::default()
        }
    }

    /// The date of a snapshot written now.
    pub(crate) fn date(&self) -> Timestamp {
        self.time.unwrap_or_else(|| if self.reproducible { self.epoch() } else { Timestamp::now() })
    }

    /// The time to store for an entry.
    pub(crate) fn clamp(&self, modified: Timestamp) -> Timestamp {
        if self.reproducible && self.source_date_epoch.is_some() {
            modified.min(self.epoch())
        } else {
            modified
        }
    }

    fn epoch(&self) -> Timestamp {
        Timestamp { seconds: self.source_date_epoch.unwrap_or(0), nanoseconds: 0 }
    }
}
