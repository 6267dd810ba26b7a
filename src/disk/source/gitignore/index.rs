//! The names in git's index.

use std::borrow::Cow;
use std::path::Path;
use std::time::UNIX_EPOCH;

use gix_index::entry::Mode;
use gix_index::hash::{Kind, hasher};
use gix_index::{State, decode};

use super::files::{GitFileError, GitFiles};

const MAX_LENGTH: u64 = 1 << 30;

/// What the index says about a path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Tracked {
    No,
    /// It is tracked as a regular file.
    Itself,
    /// Something below it is tracked.
    Below,
    /// It is tracked, and the index does not list what it holds: a submodule, a folder outside a
    /// sparse checkout, or a symlink.
    Whole,
}

#[derive(Default)]
pub(super) struct GitIndex {
    /// Sorted by their bytes, and in lower case if `folds_case`.
    entries: Vec<IndexEntry>,
    folds_case: bool,
}

struct IndexEntry {
    name: Box<[u8]>,
    is_regular: bool,
}

impl GitIndex {
    /// Reads the index in the repository's `folder`. A new repository has none.
    pub(super) fn read(
        folder: &Path,
        hash: Kind,
        folds_case: bool,
        files: &GitFiles,
    ) -> Result<Self, GitFileError> {
        let path = folder.join("index");
        let damaged = |path: &Path| {
            GitFileError::malformed(
                path,
                "it is damaged, is in a newer format, or has names that are too long",
            )
        };
        // `gix_index::File` would open the files itself, and wait for ever at a FIFO.
        let load = |path: &Path| {
            let bytes = files.read(path, MAX_LENGTH)?;
            bytes.map(|bytes| parse(bytes, hash).ok_or_else(|| damaged(path))).transpose()
        };
        let Some(index) = load(&path)? else { return Ok(Self::default()) };
        let mut entries = Vec::from_iter(entries_of(&index));
        // A split index holds only the changes to a shared one.
        if let Some(link) = index.link().filter(|link| !link.shared_index_checksum.is_null()) {
            let shared = load(&folder.join(format!("sharedindex.{}", link.shared_index_checksum)))?
                .ok_or_else(|| GitFileError::malformed(&path, "its shared part is missing"))?;
            let mut kept = Vec::from_iter(entries_of(&shared).map(Some));
            if let Some(bitmaps) = &link.bitmaps {
                let delete = |position: usize| kept.get_mut(position).map(|entry| *entry = None);
                bitmaps.delete.for_each_set_bit(delete).ok_or_else(|| damaged(&path))?;
            }
            // An entry that replaces a shared one has no name of its own.
            entries.retain(|entry| !entry.name.is_empty());
            entries.extend(kept.into_iter().flatten());
        }
        if folds_case {
            entries.iter_mut().for_each(|entry| entry.name.make_ascii_lowercase());
        }
        entries.sort_by(|left, right| left.name.cmp(&right.name));
        Ok(Self { entries, folds_case })
    }

    pub(super) fn tracks(&self, path: &[u8]) -> Tracked {
        let path = if self.folds_case { path.to_ascii_lowercase().into() } else { Cow::from(path) };
        let first_from = |name: &[u8]| {
            self.entries.get(self.entries.partition_point(|entry| *entry.name < *name))
        };
        if let Some(entry) = first_from(&path).filter(|entry| *entry.name == *path) {
            return if entry.is_regular { Tracked::Itself } else { Tracked::Whole };
        }
        let inside = [&path, &b"/"[..]].concat();
        match first_from(&inside) {
            Some(entry) if entry.name.starts_with(&inside) => Tracked::Below,
            _ => Tracked::No,
        }
    }
}

/// Checks the checksum too, since a changed name would make a tracked file look untracked.
fn parse(mut bytes: Vec<u8>, hash: Kind) -> Option<State> {
    let (content, checksum) = bytes.split_at(bytes.len().checked_sub(hash.len_in_bytes())?);
    // With `index.skipHash`, git writes zeros.
    if checksum != hash.null().as_bytes() {
        let mut hasher = hasher(hash);
        hasher.update(content);
        hasher.try_finalize().ok().filter(|actual| actual.as_bytes() == checksum)?;
    }
    // `gix_index` decodes two caches by unbounded recursion. Under another signature it skips them.
    let mut at = end_of_entries(&bytes, hash)?;
    while let Some(&mut [ref mut signature @ .., a, b, c, d]) = bytes.get_mut(at..at + 8) {
        if signature == b"TREE" || signature == b"UNTR" {
            signature.copy_from_slice(b"SKIP");
        }
        at += 8 + u32::from_be_bytes([a, b, c, d]) as usize;
    }
    let options = decode::Options { thread_limit: Some(1), ..decode::Options::default() };
    Some(State::from_bytes(&bytes, UNIX_EPOCH.into(), hash, options).ok()?.0)
}

/// Where the extensions start. None also if the names are too long: in version 4 each repeats the start of
/// the one before, so a small file could make `gix_index` fill the memory.
fn end_of_entries(bytes: &[u8], hash: Kind) -> Option<usize> {
    let (&[.., version, a, b, c, d], mut rest) = bytes.split_first_chunk::<12>()?;
    let (mut length, mut sum) = (0u64, 0);
    for _ in 0..u32::from_be_bytes([a, b, c, d]) {
        let flags = u16::from_be_bytes(*rest.get(40 + hash.len_in_bytes()..)?.first_chunk()?);
        let fixed = 40 + hash.len_in_bytes() + if flags & 0x4000 == 0 { 2 } else { 4 };
        if version < 4 {
            // `gix_index` misreads what follows a name that is too long for its field.
            let length = Some(usize::from(flags & 0xfff)).filter(|length| *length < 0xfff)?;
            rest = rest.get((fixed + length + 1).next_multiple_of(8)..)?;
            continue;
        }
        rest = rest.get(fixed..)?;
        let number = rest.split_off(..=rest.iter().take(8).position(|byte| *byte < 0x80)?)?;
        let dropped = number.iter().fold(0, |sum, byte| (sum << 7 | u64::from(byte & 0x7f)) + 1);
        let added = rest.split_off(..=memchr::memchr(0, rest)?)?.len() - 1;
        length = length.saturating_sub(dropped - 1) + added as u64;
        sum += length;
    }
    (sum <= MAX_LENGTH).then_some(bytes.len() - rest.len())
}

fn entries_of(index: &State) -> impl Iterator<Item = IndexEntry> {
    index.entries().iter().map(|entry| {
        let name: &[u8] = entry.path(index);
        IndexEntry {
            name: name.strip_suffix(b"/").unwrap_or(name).into(),
            is_regular: matches!(entry.mode, Mode::FILE | Mode::FILE_EXECUTABLE),
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_deeply_nested_cache_does_not_overflow_the_stack() {
        let cache = b"\0-1 1\n".repeat(300_000);
        let length = (cache.len() as u32).to_be_bytes();
        let bytes = [&b"DIRC\0\0\0\x02\0\0\0\0TREE"[..], &length, &cache, &[0; 20]].concat();
        assert!(parse(bytes, Kind::Sha1).is_some());
    }

    #[test]
    fn names_that_would_fill_the_memory_are_refused() {
        let index = |count: u32| {
            let first = [&[0; 63][..], &[b'a'; 1 << 20], &[0]].concat();
            let others = [0; 64].repeat(count as usize - 1);
            [&b"DIRC\0\0\0\x04"[..], &count.to_be_bytes(), &first, &others, &[0; 20]].concat()
        };
        assert!(parse(index(3), Kind::Sha1).is_some());
        assert!(parse(index(100_000), Kind::Sha1).is_none());
    }

    #[test]
    fn no_cut_or_changed_byte_makes_the_parser_panic() {
        let entry = |dropped: u8, rest: &[u8], length: u8| {
            [&[0; 60][..], &[0, length, dropped], rest, &[0]].concat()
        };
        let header = b"DIRC\0\0\0\x04\0\0\0\x02".to_vec();
        let tree = b"TREE\0\0\0\x0d\0-1 1\na\0-1 0\n".to_vec();
        let bytes = [header, entry(0, b"a/b", 3), entry(1, b"cd", 4), tree, vec![0; 20]].concat();
        let names = |bytes: &[u8]| {
            Some(Vec::from_iter(
                entries_of(&parse(bytes.into(), Kind::Sha1)?).map(|it| it.name.to_vec()),
            ))
        };
        assert_eq!(names(&bytes).unwrap(), [&b"a/b"[..], b"a/cd"]);
        for at in 0..bytes.len() {
            assert_eq!(names(&bytes[..at]), None);
            let mut changed = bytes.clone();
            changed[at] ^= 0xff;
            assert!(names(&changed).is_none_or(|names| names.len() == 2));
        }
    }
}
