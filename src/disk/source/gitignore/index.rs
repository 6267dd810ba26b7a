//! The names in git's index, versions 2 to 4 of gitformat-index(5). All else in it is skipped.

use std::borrow::Cow;
use std::path::Path;

use super::files::{GitFileError, GitFiles};

/// Bounds the file, and also its names, which version 4 abbreviates.
const MAX_LENGTH: usize = 1 << 30;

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
        hash_length: usize,
        folds_case: bool,
        files: &GitFiles,
    ) -> Result<Self, GitFileError> {
        let path = folder.join("index");
        let Some(bytes) = files.read(&path, MAX_LENGTH as u64)? else {
            return Ok(Self::default());
        };
        let damaged =
            |path| GitFileError::unintelligible(path, "it is damaged, or in a newer format");
        let IndexFile { mut entries, link } =
            IndexFile::parse(&bytes, hash_length).ok_or_else(|| damaged(&path))?;
        // A split index holds only the changes to a shared one.
        if let Some(SharedIndexLink { shared, deletions }) = link {
            let hash: String = shared.iter().map(|byte| format!("{byte:02x}")).collect();
            let shared_path = folder.join(format!("sharedindex.{hash}"));
            let bytes = files
                .read(&shared_path, MAX_LENGTH as u64)?
                .ok_or_else(|| GitFileError::unintelligible(&path, "its shared part is missing"))?;
            let shared =
                IndexFile::parse(&bytes, hash_length).ok_or_else(|| damaged(&shared_path))?.entries;
            let deleted = bitmap(deletions, shared.len()).ok_or_else(|| damaged(&path))?;
            // An entry that replaces a shared one has no name of its own.
            entries.retain(|entry| !entry.name.is_empty());
            let kept = shared.into_iter().zip(deleted).filter(|(_, is_deleted)| !is_deleted);
            entries.extend(kept.map(|(entry, _)| entry));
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

struct IndexFile<'a> {
    entries: Vec<IndexEntry>,
    link: Option<SharedIndexLink<'a>>,
}

struct SharedIndexLink<'a> {
    /// The hash in the name of the shared index.
    shared: &'a [u8],
    /// Starts with the bitmap of the shared entries that no longer count.
    deletions: &'a [u8],
}

impl<'a> IndexFile<'a> {
    fn parse(bytes: &'a [u8], hash_length: usize) -> Option<Self> {
        let mut fields = Fields(&bytes[..bytes.len().checked_sub(hash_length)?]);
        let (signature, version) = (fields.take(4)?, fields.number(4)?);
        if signature != b"DIRC" || !(2..=4).contains(&version) {
            return None;
        }
        let (mut entries, mut name, mut total_length) = (Vec::new(), Vec::new(), 0);
        for _ in 0..fields.number(4)? {
            let entry = fields.entry(version, hash_length, &mut name)?;
            total_length += entry.name.len();
            (total_length <= MAX_LENGTH).then(|| entries.push(entry))?;
        }
        let mut link = None;
        while !fields.0.is_empty() {
            let (signature, length) = (fields.take(4)?, fields.number(4)?);
            let content = fields.take(length as usize)?;
            match signature {
                b"link" => {
                    let (shared, deletions) = content.split_at_checked(hash_length)?;
                    let is_split = shared.iter().any(|byte| *byte != 0);
                    link = is_split.then_some(SharedIndexLink { shared, deletions });
                }
                // An extension that starts with a capital may be passed over.
                b"sdir" | [b'A'..=b'Z', ..] => {}
                _ => return None,
            }
        }
        Some(Self { entries, link })
    }
}

/// The bytes that are yet to be read. Each step gives None if they are too few or invalid.
struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.0.split_off(..length)
    }

    /// A big-endian number of at most 8 bytes.
    fn number(&mut self, length: usize) -> Option<u64> {
        Some(self.take(length)?.iter().fold(0, |number, byte| number << 8 | u64::from(*byte)))
    }

    /// Seven bits a byte, highest first, where each further byte also adds one to those before.
    fn varying_number(&mut self) -> Option<u64> {
        let mut number = 0_u64;
        loop {
            let byte = self.number(1)?;
            number = number.checked_mul(0x80)? | byte & 0x7f;
            if byte < 0x80 {
                return Some(number);
            }
            number = number.checked_add(1)?;
        }
    }

    /// `name` is that of the entry before, and becomes this one's.
    fn entry(
        &mut self,
        version: u64,
        hash_length: usize,
        name: &mut Vec<u8>,
    ) -> Option<IndexEntry> {
        const TIMES_AND_INODE: usize = 24;
        const OWNER_AND_SIZE: usize = 12;
        const TYPE_MASK: u64 = 0o170_000;
        const REGULAR: u64 = 0o100_000;
        const HAS_MORE_FLAGS: u64 = 0x4000;
        const NAME_LENGTH_MASK: u64 = 0xfff;

        let start = self.0.len();
        self.take(TIMES_AND_INODE)?;
        let mode = self.number(4)?;
        self.take(OWNER_AND_SIZE + hash_length)?;
        let flags = self.number(2)?;
        if flags & HAS_MORE_FLAGS != 0 {
            self.take(2)?;
        }
        let stated_length = flags & NAME_LENGTH_MASK;
        let dropped = if version == 4 { self.varying_number()? } else { name.len() as u64 };
        name.truncate(name.len().checked_sub(usize::try_from(dropped).ok()?)?);
        name.extend_from_slice(self.take(memchr::memchr(0, self.0)?)?);
        self.take(if version == 4 { 1 } else { 8 - (start - self.0.len()) % 8 })?;
        (stated_length == NAME_LENGTH_MASK.min(name.len() as u64)).then(|| IndexEntry {
            name: name.strip_suffix(b"/").unwrap_or(name).into(),
            is_regular: mode & TYPE_MASK == REGULAR,
        })
    }
}

/// The first `length` bits of an EWAH bitmap. Each of its markers stands for a run of words whose
/// bits are all alike, and counts the words that follow as they are.
fn bitmap(bytes: &[u8], length: usize) -> Option<Vec<bool>> {
    let mut bits = Vec::new();
    if !bytes.is_empty() {
        let mut fields = Fields(bytes);
        let (_bit_count, word_count) = (fields.number(4)?, fields.number(4)?);
        let mut words = Fields(fields.take(usize::try_from(word_count * 8).ok()?)?);
        while bits.len() < length
            && let Some(marker) = words.number(8)
        {
            let run = (marker >> 1 & 0xffff_ffff) * 64;
            bits.resize(bits.len() + run.min(length as u64) as usize, marker & 1 == 1);
            for _ in 0..marker >> 33 {
                let word = words.number(8)?;
                bits.extend((0..64).map(|bit| word >> bit & 1 == 1));
            }
        }
    }
    bits.resize(length, false);
    Some(bits)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_cut_or_changed_byte_makes_the_parser_panic() {
        let entry = |dropped: u8, rest: &[u8], length: u8| {
            [&[0; 60][..], &[0, length, dropped], rest, &[0]].concat()
        };
        let header = b"DIRC\0\0\0\x04\0\0\0\x02".to_vec();
        let link =
            [&b"link\0\0\0\x24"[..], &[1; 20], &[0, 0, 0, 64, 0, 0, 0, 1], &3_u64.to_be_bytes()];
        let bytes =
            [header, entry(0, b"a/b", 3), entry(1, b"cd", 4), link.concat(), vec![0; 20]].concat();
        let read = |bytes: &[u8]| {
            let IndexFile { entries, link } = IndexFile::parse(bytes, 20)?;
            let names: Vec<_> = entries.into_iter().map(|entry| entry.name.into_vec()).collect();
            Some((names, bitmap(link?.deletions, 2)?))
        };
        assert_eq!(read(&bytes), Some((vec![b"a/b".to_vec(), b"a/cd".to_vec()], vec![true; 2])));
        for at in 0..bytes.len() {
            assert_eq!(read(&bytes[..at]), None);
            let mut changed = bytes.clone();
            changed[at] ^= 0xff;
            assert!(read(&changed).is_none_or(|(names, _)| names.len() == 2));
        }
    }
}
