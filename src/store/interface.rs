//! What a kind of store must provide.
//!
//! An error from any of these means that the bytes cannot be had or kept now. Whether the bytes
//! are right is not a store's business: it never makes any up, and the checksums above it judge them.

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

/// What a claim is for.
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
    /// Whether a writer is at work on it or has been since, which explains an unfinished end.
    fn is_growing(&self) -> bool;
    /// The local files that it lies in, which a walk must leave out.
    fn files(&self) -> Vec<Status>;

    /// Who may read it where it is. What is made from it should be no more open.
    fn audience(&self) -> Audience {
        Audience::Owner
    }

    /// Words for each stretch whose file is not there, and for each other sign that these bytes may
    /// not be all of the newest archive. That is damage, and no error.
    fn missing(&self) -> Vec<String> {
        Vec::new()
    }

    /// Those of [`Self::missing`] that are about no stretch, so that mending the bytes cannot settle them.
    fn doubts(&self) -> Vec<String> {
        Vec::new()
    }

    /// Words for what is amiss beside its bytes, and is no damage to them.
    fn oddities(&self) -> Vec<String> {
        Vec::new()
    }

    /// Whether a file of this name is one of its volumes, by whichever way that is reached.
    fn has_volume(&self, _name: &[u8]) -> bool {
        false
    }

    /// The name of the volume that would come next, if it is in volumes.
    fn next_volume(&self) -> Option<String> {
        None
    }

    /// The stretch around `offset` that lies in one file, and a text that changes with that file.
    fn part_at(&self, _offset: u64) -> (Range<u64>, &str) {
        (0..self.length(), "")
    }

    /// Some if each read takes a round trip to a server.
    fn remoteness(&self) -> Option<&Remoteness> {
        None
    }
}

/// Tells one archive on a server from all others, for a cache.
pub(crate) struct Remoteness {
    pub(crate) place: String,
    /// It stays the same for as long as the archive is only appended to.
    pub(crate) generation: String,
}

/// Inside an error from [`StoredBytes::read_at`], this says that the whole archive is out of reach,
/// and not just some sectors of it. Nothing can then be said about its state.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct OutOfReach(pub(crate) String);

pub(super) fn disturbed() -> io::Error {
    let message = "another process has changed it meanwhile; try again when that has finished";
    io::Error::new(io::ErrorKind::ResourceBusy, message)
}

/// An existing archive that no other writer has, until this or the write that follows is dropped.
/// Where there are no locks, the write fails instead if another has come between.
pub(crate) trait Claim {
    fn bytes(&self) -> Result<Box<dyn StoredBytes>>;
    /// Goes on at `start`, which is the length of the bytes that were read. `reads_back` is as for
    /// [`Store::create`], here and below.
    fn append(self: Box<Self>, start: u64, reads_back: bool) -> Result<Box<dyn PendingWrite>>;
    /// Fails if its bytes would outlast [`Self::replace`]. Publishing then fails too if any do.
    fn require_erasure(&mut self) -> Result<()>;
    /// Begins an archive that will take its place.
    fn replace(self: Box<Self>, reads_back: bool) -> Result<Box<dyn PendingWrite>>;
}

/// Takes an archive's bytes in order.
pub(crate) trait Sink: Sync {
    fn append(&mut self, bytes: &[u8]) -> io::Result<()>;
    /// Makes sure that nothing appended later can survive a loss of power unless all so far does.
    fn sync(&mut self) -> io::Result<()>;
    /// Reads back bytes that parity is yet to cover. Any number of threads may do so at once.
    fn read_back(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
    /// Tells that nothing appended so far will be read back.
    fn release(&mut self) {}

    /// Keeps all but `audience` from reading what is appended from now on. It only ever narrows, and
    /// costs nothing unless it does. An existing archive stays narrowed even if the write fails.
    fn restrict(&mut self, _audience: Audience) -> Result<()> {
        Ok(())
    }

    /// Makes all that was appended and synced count, whatever becomes of the rest.
    fn settle(&mut self) -> Result<()> {
        Ok(())
    }
}

/// Bytes on their way into a store. If it is dropped before it is published, the store is left as
/// it was, as far as that can be: a pipe cannot take anything back, and neither can S3.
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
    /// Makes it count, and fails if another writer has come between.
    fn publish(self: Box<Self>) -> Result<()>;
}
