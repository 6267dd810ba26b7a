//! What a kind of store must provide.
//!
//! An error from these traits means that the bytes cannot be read or written now. A store does not check
//! that the bytes are correct, and never invents any. The layers above verify the checksums.

use std::io;
use std::ops::Range;
use std::panic::RefUnwindSafe;

use super::audience::Audience;
use crate::common::error::Result;
use crate::common::report::Problem;
use crate::format::packs::ledger::PackName;
use crate::platform::status::Status;

/// A place that holds an archive, or could.
pub(crate) trait Store {
    /// Opens it for reading. That keeps no writer out.
    fn open(&self) -> Result<Box<dyn StoredBytes>>;
    /// Whether something has the name that a new archive would take.
    fn is_taken(&self) -> Result<bool>;

    /// Keeps other writers out. None if there is no archive yet.
    fn claim(&self, intent: Intent) -> Result<Option<Box<dyn Claim>>>;
    /// Begins a new archive, and refuses an existing one unless `replace` is set. Without
    /// `reads_back`, [`Sink::read_back`] may fail.
    fn create(&self, replace: bool, reads_back: bool) -> Result<Box<dyn PendingWrite>>;
}

/// Why an archive is being claimed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Intent {
    /// To append, or to replace an archive only if this user could also change it.
    Change,
    /// To read it undisturbed, or to replace it whatever its own permissions say.
    Hold,
}

/// An archive as it was when it was opened. Any number of threads may read it at once.
pub(crate) trait StoredBytes: Send + Sync + RefUnwindSafe {
    fn length(&self) -> u64;
    /// Fills all of `buffer`, or fails. What is known to be [missing](Self::missing) reads as zeros.
    fn read_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
    /// Whether a writer is active, or has been since it was opened. That explains an unfinished end.
    fn is_growing(&self) -> bool;
    /// The local files that it lies in, which a walk must leave out.
    fn files(&self) -> Vec<Status>;

    /// Who may read the archive. Copies of it should not be readable by more users.
    fn audience(&self) -> Audience {
        Audience::Owner
    }

    /// A message for each missing volume, and for each other sign that these bytes may not be the whole,
    /// newest archive. Callers report these as damage, not as errors.
    fn missing(&self) -> Vec<String> {
        Vec::new()
    }

    /// The messages of [`Self::missing`] that concern no range of bytes, so that mending cannot fix
    /// them.
    fn doubts(&self) -> Vec<String> {
        Vec::new()
    }

    /// Warnings from the store that do not stop the operation and do not mean damage.
    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }

    /// Whether `name` is the file name of one of its volumes, in whichever folder.
    fn has_volume(&self, _name: &[u8]) -> bool {
        false
    }

    /// Where its packs lie, if it is a folder of format 2.
    fn folder(&self) -> Option<&ListedFolder> {
        None
    }

    /// The name of the volume that would come next, if it is in volumes of format 1.
    fn next_volume(&self) -> Option<String> {
        None
    }

    /// The range around `offset` that lies in one file, and a version string that changes when that file
    /// does.
    fn part_at(&self, _offset: u64) -> (Range<u64>, &str) {
        (0..self.length(), "")
    }

    /// None for a local archive. Otherwise each read takes a round trip to a server.
    fn remote_id(&self) -> Option<&RemoteId> {
        None
    }
}

/// What the names in a folder of volumes say.
#[derive(Debug, Default)]
pub(crate) struct ListedFolder {
    /// In order.
    pub(crate) packs: Vec<ListedPack>,
    /// Whether there are writers that have not finished, and the numbers of the snapshots that they were storing.
    pub(crate) has_open_claims: bool,
    pub(crate) claimed: Vec<u64>,
}

#[derive(Debug, Clone)]
pub(crate) struct ListedPack {
    pub(crate) name: PackName,
    pub(crate) range: Range<u64>,
    /// A pattern for the names of its volumes.
    pub(crate) files: String,
    /// A message for each of its volumes that is missing or does not fit.
    pub(crate) flaws: Vec<String>,
    /// Whether its writer has not finished.
    pub(crate) is_leftover: bool,
    /// Whether its writer may remove it at any time.
    pub(crate) is_undone: bool,
}

/// Identifies an archive on a server, as a key for the cache.
pub(crate) struct RemoteId {
    pub(crate) place: String,
    /// It stays the same until the archive is written anew.
    pub(crate) generation: String,
}

/// Wrapped in an error from [`StoredBytes::read_at`], this says that the whole archive is unreachable,
/// as opposed to a few bad sectors. Nothing can then be concluded about damage.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct OutOfReach(pub(crate) String);

pub(super) fn concurrent_change() -> io::Error {
    let message = "another process has changed it meanwhile; try again when that has finished";
    io::Error::new(io::ErrorKind::ResourceBusy, message)
}

/// Exclusive access to an existing archive, until this or the write made from it is dropped. On a store
/// without locks, the write fails instead if another writer has changed the archive meanwhile.
pub(crate) trait Claim {
    fn bytes(&self) -> Result<Box<dyn StoredBytes>>;
    /// Appends at `start`, which is the length of the bytes that were read. For `reads_back`, see
    /// [`Store::create`].
    fn append(self: Box<Self>, start: u64, reads_back: bool) -> Result<Box<dyn PendingWrite>>;
    /// Cuts off all of a file from `length` on, for good. Packs in a folder are [removed](PendingWrite::remove) instead.
    fn truncate(&mut self, _length: u64) -> Result<()> {
        Ok(())
    }
    /// Fails if this user may add files to a folder but not remove any.
    fn require_removal(&mut self) -> Result<()> {
        Ok(())
    }
    /// Removes the volumes of format 1 that an upgrade has had to leave. The caller must have seen that no snapshot lacks anything.
    fn remove_upgraded(&mut self) -> io::Result<()> {
        Ok(())
    }
    /// Begins an archive that will take its place.
    fn replace(self: Box<Self>, why: Replacing, reads_back: bool) -> Result<Box<dyn PendingWrite>>;
}

/// Why an archive is written anew.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Replacing {
    /// To put something out of reach. That fails if the old bytes would stay, or do.
    Erasure,
    /// To hold the same snapshots in format 2. The old volumes may stay if they cannot be removed.
    Upgrade,
    Other,
}

/// Takes an archive's bytes in order.
pub(crate) trait Sink: Sync {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()>;
    /// A write barrier: after a loss of power, later bytes exist only if all bytes so far do.
    fn sync(&mut self) -> io::Result<()>;
    /// Reads back bytes that parity is yet to cover. Any number of threads may do so at once.
    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
    /// Tells the sink that nothing appended so far will be read back.
    fn release(&mut self) {}

    /// Lets only `audience` read what is appended from now on. It never widens permissions, and is cheap
    /// if nothing changes. An existing archive keeps the narrower permissions even if the write fails.
    fn restrict(&mut self, _audience: Audience) -> Result<()> {
        Ok(())
    }

    /// Whether its packs are files of their own, which can be removed one by one.
    fn has_volumes(&self) -> bool {
        false
    }

    /// The bytes that follow are those of the pack with this serial.
    fn begin_pack(&mut self, _serial: u64) -> io::Result<()> {
        Ok(())
    }

    /// Keeps other writers from ever taking the number of the snapshot that follows.
    fn announce(&mut self, _number: u64) -> io::Result<()> {
        Ok(())
    }

    /// Comes before a commit or a ledger. It fails unless all bytes so far are stored, and no other writer has come between.
    fn prepare_decision(&mut self) -> io::Result<()> {
        self.sync()
    }

    /// Makes all that was appended and synced permanent, even if the rest of the write fails.
    fn settle(&mut self) -> Result<()> {
        Ok(())
    }
}

/// A write in progress. Dropping it before it is published restores the store's earlier state, except
/// for a pipe, and for a folder that has been given a commit or a ledger.
pub(crate) trait PendingWrite: Sink {
    /// The local files that it writes or replaces, which a walk must leave out.
    fn files(&self) -> Vec<Status>;
    /// The archive whose place it will take, if there is one.
    fn replaced(&self) -> io::Result<Option<Box<dyn StoredBytes>>> {
        Ok(None)
    }
    /// A caution if the store cannot do all that it should, such as keep the owner of that archive.
    fn caution(&self) -> Result<Option<Problem>> {
        Ok(None)
    }
    /// The archive as it will be once published, for checking it first. Of a folder, only the packs that have not been settled.
    fn bytes(&mut self) -> io::Result<Box<dyn StoredBytes>>;
    /// In a folder, the name of the pack that this write gives that serial.
    fn own_pack(&self, _serial: u64) -> Option<PackName> {
        None
    }
    /// Removes packs of a folder, which a settled ledger must have retired.
    fn remove(&mut self, _packs: &[PackName]) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
    /// Makes the write permanent. Fails if another writer has changed the archive meanwhile.
    fn publish(self: Box<Self>) -> Result<()>;
}
