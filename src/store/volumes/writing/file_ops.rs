//! Creates, renames and removes the files of a folder of volumes. Only one writer ever uses a name, so after an
//! unclear failure the file is read back to see whether the request succeeded.

use std::io;

use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::with_pool;
use crate::store::interface::concurrent_change;
use crate::store::objects::{Object, Objects, Writing};
use crate::store::volumes::names::FileName;

/// The size and hash by which a writer recognises a file that it has written.
#[derive(Clone, Copy)]
pub(super) struct Fingerprint {
    pub(super) size: u64,
    pub(super) hash: blake3::Hash,
}

pub(in crate::store::volumes) fn writing(objects: &dyn Objects) -> io::Result<Writing<'_>> {
    objects.writing().ok_or_else(|| {
        io::Error::new(io::ErrorKind::Unsupported, "this kind of URL can only be read")
    })
}

/// Creates a file with all of `bytes` at once. `temporary` is its name while it is written, where it needs one.
pub(super) fn create(
    objects: &dyn Objects,
    name: FileName,
    bytes: &[u8],
    temporary: FileName,
) -> io::Result<()> {
    let content = || Fingerprint { size: bytes.len() as u64, hash: blake3::hash(bytes) };
    match writing(objects)? {
        Writing::AtOnce(place) => place
            .upload(&name.to_string(), bytes)
            .or_else(|error| check_if_created(objects, name, content(), error)),
        Writing::Staged(place) => place
            .write(&temporary.to_string(), bytes, 0, true)
            .and_then(|()| give_final_name(objects, temporary, name, content()))
            .inspect_err(|_| drop(objects.remove(&temporary.to_string()))),
    }
}

/// Creates an empty file, which may be there already.
pub(super) fn mark(objects: &dyn Objects, name: FileName) -> io::Result<()> {
    let created = match writing(objects)? {
        Writing::AtOnce(place) => place.upload(&name.to_string(), b""),
        Writing::Staged(place) => {
            place.write(&name.to_string(), b"", 0, true).and_then(|()| place.sync_names())
        }
    };
    created.or_else(
        |error| if error.kind() == io::ErrorKind::AlreadyExists { Ok(()) } else { Err(error) },
    )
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
        Err(other) if error.kind() == io::ErrorKind::AlreadyExists => Err(other),
        _ => Err(error),
    }
}

/// Removes files that are of no more use, several at a time. It stops at the first failure, and a
/// later writer takes up the rest. Once it has succeeded, no loss of power brings one back.
pub(super) fn remove_all(
    objects: &dyn Objects,
    names: impl IntoIterator<Item = FileName>,
) -> io::Result<()> {
    const AT_ONCE: usize = 8;
    let names = Vec::from_iter(names);
    if names.is_empty() {
        return Ok(());
    }
    let remove = |name: FileName| objects.remove(&name.to_string());
    let threads = if objects.is_distant() { AT_ONCE.min(names.len()) } else { 1 };
    with_pool(threads, |pool| {
        OrderedMap::new(pool, 0, remove).over(names).collect::<io::Result<()>>()
    })?;
    match writing(objects)? {
        Writing::Staged(place) => place.sync_names(),
        Writing::AtOnce(_) => Ok(()),
    }
}
