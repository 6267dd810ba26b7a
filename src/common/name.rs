//! Entry names: bytes, with `/` between the parts. The empty name is the root of the tree.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::fmt::{self, Write};
use std::path::Path;

use rustc_hash::FxHashSet;
use unicode_normalization::{UnicodeNormalization, is_nfc};

use crate::platform::names::{SEPARATES_WITH_BACKSLASH, bytes_of, drive_length, with_slashes};

/// Orders names part by part, so that a folder is directly followed by everything below it.
pub(crate) fn compare(left: &[u8], right: &[u8]) -> Ordering {
    let shared = shared_prefix(left, right);
    let rank = |name: &[u8]| {
        name.get(shared).map(|&byte| if byte == b'/' { 0 } else { u16::from(byte) + 1 })
    };
    rank(left).cmp(&rank(right))
}

pub(crate) fn shared_prefix(left: &[u8], right: &[u8]) -> usize {
    let mut start = 0;
    for (left, right) in left.as_chunks().0.iter().zip(right.as_chunks().0) {
        match u64::from_le_bytes(*left) ^ u64::from_le_bytes(*right) {
            0 => start += 8,
            difference => return start + difference.trailing_zeros() as usize / 8,
        }
    }
    let bytes = left[start..].iter().zip(&right[start..]);
    start + bytes.take_while(|(left, right)| left == right).count()
}

/// Whether `name` is `folder` or lies below it.
pub(crate) fn is_within(name: &[u8], folder: &[u8]) -> bool {
    folder.is_empty()
        || name.strip_prefix(folder).is_some_and(|rest| matches!(rest.first(), None | Some(b'/')))
}

/// The parent and the last part.
pub(crate) fn split(name: &[u8]) -> (&[u8], &[u8]) {
    match name.iter().rposition(|&byte| byte == b'/') {
        Some(slash) => (&name[..slash], &name[slash + 1..]),
        None => (&[], name),
    }
}

pub(crate) fn join(folder: &[u8], part: &[u8]) -> Vec<u8> {
    if folder.is_empty() || part.is_empty() {
        [folder, part].concat()
    } else {
        [folder, b"/", part].concat()
    }
}

/// The name itself and then each folder above it, excluding the root.
pub(crate) fn ancestors(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::successors(Some(name), |name| Some(split(name).0))
        .take_while(|name| !name.is_empty())
}

/// As [`ancestors`], and then the root.
pub(crate) fn ancestors_to_root(name: &[u8]) -> impl Iterator<Item = &[u8]> {
    ancestors(name).chain([&[][..]])
}

/// Whether `name` is one of `tops` or lies below one.
pub(crate) fn is_within_any(name: &[u8], tops: &FxHashSet<&[u8]>) -> bool {
    ancestors_to_root(name).any(|above| tops.contains(above))
}

/// The name under which a path is stored, and the leading text dropped to keep it relative.
pub(crate) fn normalize(path: &[u8]) -> (Vec<u8>, &[u8]) {
    let mut name = Vec::with_capacity(path.len());
    let mut dropped = usize::from(path.starts_with(b"/"));
    let mut end = 0;
    for part in path.split(|&byte| byte == b'/') {
        end = path.len().min(end + part.len() + 1);
        match part {
            b"" | b"." => {}
            b".." => {
                name.clear();
                dropped = end;
            }
            _ => {
                if !name.is_empty() {
                    name.push(b'/');
                }
                name.extend_from_slice(part);
            }
        }
    }
    (name, &path[..dropped])
}

/// Like [`normalize`], for a path of this system with slashes. It also drops the drive.
pub(crate) fn normalize_path(path: &[u8]) -> (Vec<u8>, &[u8]) {
    let drive = drive_length(path);
    let (name, dropped) = normalize(&path[drive..]);
    (name, &path[..drive + dropped.len()])
}

/// The name for a path as a user of this system writes it.
pub(crate) fn of_path(path: &Path) -> Vec<u8> {
    normalize_path(&with_slashes(path)).0
}

/// `path` is a path of this system, with slashes as separators.
pub(crate) fn is_absolute(path: &[u8]) -> bool {
    path.starts_with(b"/") || drive_length(path) > 0
}

/// The name in Unicode's composed form (NFC), in which most keyboards type it.
pub(crate) fn composed(name: &[u8]) -> Cow<'_, [u8]> {
    if name.is_ascii() || name.utf8_chunks().all(|chunk| is_nfc(chunk.valid())) {
        return name.into();
    }
    let compose = |chunk: std::str::Utf8Chunk| {
        [String::from_iter(chunk.valid().nfc()).as_bytes(), chunk.invalid()].concat()
    };
    name.utf8_chunks().flat_map(compose).collect()
}

/// The name in the decomposed form (NFD), in which Macs write it.
pub(crate) fn decomposed(name: &[u8]) -> Vec<u8> {
    str::from_utf8(name).map_or(name.into(), |text| String::from_iter(text.nfd()).into_bytes())
}

/// A canonical spelling that is equal for all names that a case-insensitive file system treats as the
/// same.
pub(crate) fn fold_case(name: &[u8]) -> Vec<u8> {
    let capital = |small: char| {
        let mut capitals = small.to_uppercase();
        capitals
            .next()
            .filter(|_| capitals.next().is_none() && small.len_utf16() == 1)
            .unwrap_or(small)
    };
    let fold = |chunk: std::str::Utf8Chunk| {
        [String::from_iter(chunk.valid().chars().map(capital)).as_bytes(), chunk.invalid()].concat()
    };
    name.utf8_chunks().flat_map(fold).collect()
}

/// Shows a name so that it cannot move the cursor, start a line or reorder the text around it.
///
/// Backslashes, control characters and bytes that are not UTF-8 are escaped, as in `\\`, `\n` and `\xff`.
/// On Windows a backslash stays single, since there it separates the parts of a path.
#[derive(Debug, Clone, Copy)]
pub struct Escaped<'a>(pub &'a [u8]);

impl<'a> Escaped<'a> {
    /// Escapes a path.
    pub fn path(path: &'a Path) -> Self {
        Self(bytes_of(path))
    }

    /// The name, if it is ASCII that needs no escape.
    fn as_plain(&self) -> Option<&str> {
        let is_plain = self
            .0
            .iter()
            .fold(true, |all, byte| all & matches!(byte, b' '..=b'~') & (*byte != b'\\'));
        is_plain.then(|| str::from_utf8(self.0).ok())?
    }
}

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(text) = self.as_plain() {
            return formatter.write_str(text);
        }
        for chunk in self.0.utf8_chunks() {
            chunk.valid().chars().try_for_each(|character| escape(character, formatter))?;
            chunk.invalid().iter().try_for_each(|byte| write!(formatter, "\\x{byte:02x}"))?;
        }
        Ok(())
    }
}

fn escape(character: char, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
    match character {
        '\\' if SEPARATES_WITH_BACKSLASH => formatter.write_char(character),
        '\\' | '\n' | '\r' | '\t' => write!(formatter, "{}", character.escape_default()),
        '\0'..='\x1f' | '\x7f' => write!(formatter, "\\x{:02x}", u32::from(character)),
        _ if is_invisible_control(character) => write!(formatter, "{}", character.escape_unicode()),
        _ => formatter.write_char(character),
    }
}

/// The controls beyond ASCII: C1, line separators and changes of direction.
pub fn is_invisible_control(character: char) -> bool {
    matches!(character, '\u{80}'..='\u{9f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_folder_sorts_right_before_its_content() {
        let mut names = ["a-b", "a/z", "", "a", "a b", "a/b/c", "a/b"].map(str::as_bytes);
        names.sort_by(|left, right| compare(left, right));
        assert_eq!(names, ["", "a", "a/b", "a/b/c", "a/z", "a b", "a-b"].map(str::as_bytes));
    }

    #[test]
    fn paths_become_relative_names() {
        for (path, name, dropped) in [
            ("dir/", "dir", ""),
            ("./dir//x/.", "dir/x", ""),
            ("/etc/ssh", "etc/ssh", "/"),
            ("../../x", "x", "../../"),
            ("a/../b", "b", "a/../"),
            ("..", "", ".."),
            (".", "", ""),
        ] {
            assert_eq!(normalize(path.as_bytes()), (name.into(), dropped.as_bytes()), "{path}");
        }
    }

    #[test]
    fn controls_and_stray_bytes_are_escaped() {
        let name = b"a\x1b[0m\r\n\\\xff\xc3\xa9\xc2\x9b\xe2\x80\xae";
        let backslash = if SEPARATES_WITH_BACKSLASH { r"\" } else { r"\\" };
        let expected = [r"a\x1b[0m\r\n", backslash, r"\xffé\u{9b}\u{202e}"].concat();
        assert_eq!(Escaped(name).to_string(), expected);
    }
}
