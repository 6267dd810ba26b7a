//! Creates, renames and removes the files of a folder of volumes. No file is ever replaced, and after an
//! unclear failure the file is read back to see whether the request succeeded.

use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::names::FileName;
use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::with_pool;
use crate::store::interface::concurrent_change;
use crate::store::objects::{Object, Objects, Writing};

/// The size and hash by which a writer recognises a file that it has written.
#[derive(Clone, Copy)]
pub(super) struct Fingerprint {
    pub(super) size: u64,
    pub(super) hash: blake3::Hash,
}

pub(super) fn writing(objects: &dyn Objects) -> io::Result<Writing<'_>> {
    objects.writing().ok_or_else(|| {
        io::Error::new(io::ErrorKind::Unsupported, "this kind of URL can only be read")
    })
}

/// Creates a file with all of `bytes` at once. `writer` is the tag for temporary names.
pub(super) fn create(
    objects: &dyn Objects,
    name: FileName,
    bytes: &[u8],
    writer: u64,
) -> io::Result<()> {
    /// Counts down, to avoid the temporary names of volumes, which are numbered by offset.
    static NEXT: AtomicU64 = AtomicU64::new(u64::MAX);
    let content = Fingerprint { size: bytes.len() as u64, hash: blake3::hash(bytes) };
    match writing(objects)? {
        Writing::AtOnce(place) => place
            .upload(&name.to_string(), bytes)
            .or_else(|error| check_if_created(objects, name, content, error)),
        Writing::Staged(place) => {
            let temporary = FileName::Temporary(writer, NEXT.fetch_sub(1, Relaxed));
            let written = place.write(&temporary.to_string(), bytes, 0, true);
            written
                .and_then(|()| give_final_name(objects, temporary, name, content))
                .inspect_err(|_| drop(objects.remove(&temporary.to_string())))
        }
    }
}

/// Renames a staged file from its temporary name to its final one.
pub(super) fn give_final_name(
    objects: &dyn Objects,
    temporary: FileName,
    name: FileName,
    content: Fingerprint,
) -> io::Result<()> {
    let Writing::Staged(place) = writing(objects)? else { return Ok(()) };
    if let Err(error) = place.rename(&temporary.to_string(), &name.to_string()) {
        check_if_created(objects, name, content, conflict_if_missing(error))?;
        let _ = objects.remove(&temporary.to_string());
    }
    place.sync_names()
}

/// Fails if `name` exists. Some servers replace a file although they are told not to. Checking just
/// before the write shrinks the race with another writer from a whole backup to one request.
pub(super) fn expect_free(objects: &dyn Objects, name: FileName) -> io::Result<()> {
    if objects.local().is_some() {
        return Ok(());
    }
    match objects.read(&Object::new(name.to_string(), 1), &mut [0], 0) {
        Err(error) if error.kind() != io::ErrorKind::InvalidData => Ok(()),
        _ => Err(concurrent_change()),
    }
}

/// Turns `NotFound` into a conflict, since only another writer removes this writer's temporary files.
pub(super) fn conflict_if_missing(error: io::Error) -> io::Error {
    if error.kind() == io::ErrorKind::NotFound { concurrent_change() } else { error }
}

/// Succeeds despite `error` if `name` has the expected content. A request whose response was lost may
/// have been carried out.
fn check_if_created(
    objects: &dyn Objects,
    name: FileName,
    content: Fingerprint,
    error: io::Error,
) -> io::Result<()> {
    const STEP: u64 = 16 << 20;
    let (object, mut hasher) = (Object::new(name.to_string(), content.size), blake3::Hasher::new());
    let read = (0..content.size).step_by(STEP as usize).try_for_each(|offset| {
        let mut buffer = vec![0; STEP.min(content.size - offset) as usize];
        objects.read(&object, &mut buffer, offset).map(|()| _ = hasher.update(&buffer))
    });
    match read {
        Ok(()) if hasher.finalize() == content.hash => Ok(()),
        Ok(()) => Err(concurrent_change()),
        Err(other) if other.kind() == io::ErrorKind::InvalidData => Err(concurrent_change()),
        Err(other)
            if other.kind() == io::ErrorKind::NotFound
                && error.kind() == io::ErrorKind::AlreadyExists =>
        {
            Err(concurrent_change())
        }
        Err(other) => Err(if error.kind() == io::ErrorKind::AlreadyExists { other } else { error }),
    }
}

/// Removes files that are of no more use, several at a time. It stops at the first failure, and a
/// later writer takes up the rest. Drafts go last, since they mark the others as unfinished.
pub(super) fn remove_all(
    objects: &dyn Objects,
    names: impl IntoIterator<Item = FileName>,
) -> io::Result<()> {
    const AT_ONCE: usize = 8;
    let (drafts, others): (Vec<_>, Vec<_>) =
        names.into_iter().partition(|name| matches!(name, FileName::Draft(_)));
    let remove = |name: FileName| objects.remove(&name.to_string());
    let threads = if objects.local().is_some() { 1 } else { AT_ONCE.min(others.len()) };
    with_pool(threads, |pool| {
        OrderedMap::new(pool, 0, remove).over(others).collect::<io::Result<()>>()
    })?;
    drafts.into_iter().try_for_each(remove)
}
