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

    /// The name of the volume that would come next, if it is in volumes.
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

/// Identifies an archive on a server, as a key for the cache.
pub(crate) struct RemoteId {
    pub(crate) place: String,
    /// It stays the same for as long as the archive is only appended to.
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
    /// Fails if the old bytes would still exist after [`Self::replace`]. After this call, publishing
    /// also fails if any of them remain.
    fn require_erasure(&mut self) -> Result<()>;
    /// Begins an archive that will take its place.
    fn replace(self: Box<Self>, reads_back: bool) -> Result<Box<dyn PendingWrite>>;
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

    /// Makes all that was appended and synced permanent, even if the rest of the write fails.
    fn settle(&mut self) -> Result<()> {
        Ok(())
    }
}

/// A write in progress. Dropping it before it is published restores the store's earlier state, except
/// for a pipe and for S3, which cannot take bytes back.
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
    /// The archive as it will be once published, for checking it first.
    fn bytes(&mut self) -> io::Result<Box<dyn StoredBytes>>;
    /// Makes the write permanent. Fails if another writer has changed the archive meanwhile.
    fn publish(self: Box<Self>) -> Result<()>;
}
