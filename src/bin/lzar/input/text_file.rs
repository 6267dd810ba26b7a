//! Lists and password files, as people and their editors save them.

use std::fs::File;
use std::io::{self, Read, StdinLock};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use lzar::Result;
use lzar::text::{Escaped, path_from_bytes};
use same_file::Handle;
use zeroize::Zeroizing;

use crate::errors::{Context, usage};

/// Bytes that are wiped when dropped, since any of these files may hold a password.
pub(crate) type Secret = Zeroizing<Vec<u8>>;

const MAX_PASSWORD_BYTES: u64 = 1 << 20;

pub(crate) fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Standard input, for the first flag that wants it. A second would silently get nothing.
pub(crate) fn claim_standard_input() -> Result<StdinLock<'static>> {
    static IS_CLAIMED: AtomicBool = AtomicBool::new(false);
    if IS_CLAIMED.swap(true, Relaxed) {
        return Err(usage("two arguments both read standard input; give one of them a file"));
    }
    Ok(std::io::stdin().lock())
}

/// Standard input has other names than `-`, such as /dev/stdin.
fn open(path: &Path) -> Result<Box<dyn Read>> {
    if is_standard_stream(path) {
        return Ok(Box::new(claim_standard_input()?));
    }
    let file = File::open(path).context("read", path)?;
    claim_if_standard_input(&file)?;
    Ok(Box::new(file))
}

/// For a file that is about to be read. /dev/null has nothing that one reader could take from another.
pub(crate) fn claim_if_standard_input(file: &File) -> Result<()> {
    let is = |other: io::Result<Handle>| {
        other.is_ok_and(|other| {
            file.try_clone().and_then(Handle::from_file).is_ok_and(|own| own == other)
        })
    };
    if is(Handle::stdin()) && !is(Handle::from_path("/dev/null")) {
        claim_standard_input().map(drop)?;
    }
    Ok(())
}

fn read(path: &Path) -> Result<Secret> {
    let mut bytes = Secret::new(Vec::with_capacity(4096));
    open(path)?.read_to_end(&mut bytes).context("read", path).map(|_| bytes)
}

/// Messages call the bytes `file`.
pub(crate) fn read_password(source: impl Read, file: &Path) -> Result<Secret> {
    let mut bytes = Secret::new(Vec::with_capacity(4096));
    source.take(MAX_PASSWORD_BYTES + 1).read_to_end(&mut bytes).context("read", file)?;
    if bytes.len() as u64 > MAX_PASSWORD_BYTES {
        let file = Escaped::path(file);
        return Err(usage(format!(
            "{file}: it is over 1 MiB long, but must hold the password alone"
        )));
    }
    Ok(bytes)
}

fn text(bytes: &[u8], path: &Path, nul_advice: &str) -> Result<Secret> {
    let refuse = |why: &str| usage(format!("{}: {why}", Escaped::path(path)));
    let text = decode(bytes).ok_or_else(|| {
        refuse("it starts like UTF-16 or UTF-32 text but is not; save it as UTF-8")
    })?;
    if text.contains(&0) {
        Err(refuse(&format!("it holds NUL bytes, so it is not lines of text{nul_advice}")))
    } else {
        Ok(text)
    }
}

/// For patterns and passwords, in which a legacy code page would silently mean something else.
fn unicode_text(bytes: &[u8], path: &Path) -> Result<Secret> {
    let text = text(bytes, path, "")?;
    let Err(error) = str::from_utf8(&text) else {
        return Ok(text);
    };
    let line = 1 + text[..error.valid_up_to()].iter().filter(|byte| **byte == b'\n').count();
    Err(usage(format!("{}: line {line} is not UTF-8; save the file as UTF-8", Escaped::path(path))))
}

/// Converts UTF-16 and UTF-32 to UTF-8, and drops a byte-order mark. All else stays, since names are bytes.
fn decode(bytes: &[u8]) -> Option<Secret> {
    // Without a mark, UTF-16 shows in the NULs that its ASCII characters have on one side only.
    let nuls = |side: usize| bytes.iter().skip(side).step_by(2).filter(|byte| **byte == 0).count();
    let looks_wide = |side: usize| {
        bytes.len().is_multiple_of(2)
            && nuls(side) * 4 > bytes.len()
            && nuls(1 - side) * 4 <= nuls(side)
    };
    let wide = match bytes {
        [0xff, 0xfe, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] => utf16(bytes, u16::from_be_bytes),
        _ if looks_wide(1) => utf16(bytes, u16::from_le_bytes),
        _ if looks_wide(0) => utf16(bytes, u16::from_be_bytes),
        _ => return Some(Secret::new(bytes.to_vec())),
    };
    wide.map(|text| Secret::new(text.into_bytes()))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (units, []) = bytes.as_chunks() else {
        return None;
    };
    char::decode_utf16(units.iter().copied().map(unit)).collect::<Result<_, _>>().ok()
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Option<String> {
    let (units, []) = bytes.as_chunks() else {
        return None;
    };
    units.iter().map(|bytes| char::from_u32(unit(*bytes))).collect()
}

/// The lines that are not blank. Files that were joined may have a byte-order mark on any of them.
fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let lines =
        text.strip_suffix(b"\x1a").unwrap_or(text).split(|byte| matches!(byte, b'\n' | b'\r'));
    let unmarked = lines.map(|mut line| {
        while let Some(rest) = line.strip_prefix("\u{feff}".as_bytes()) {
            line = rest;
        }
        line
    });
    unmarked.filter(|line| !line.trim_ascii().is_empty())
}

fn to_path(bytes: &[u8]) -> PathBuf {
    path_from_bytes(bytes).into()
}

/// Spaces around a line are dropped only if nothing in `base` has that very name.
pub(crate) fn paths(list: &Path, nul_separated: bool, base: &Path) -> Result<Vec<PathBuf>> {
    if nul_separated {
        return Ok(read(list)?
            .split(|byte| *byte == 0)
            .filter(|path| !path.is_empty())
            .map(to_path)
            .collect());
    }
    let is_padded = |line: &[u8]| {
        line.trim_ascii() != line && base.join(to_path(line)).symlink_metadata().is_err()
    };
    Ok(lines(&text(&read(list)?, list, "; use --null if NULs separate the paths")?)
        .map(|line| to_path(if is_padded(line) { line.trim_ascii() } else { line }))
        .collect())
}

/// Spaces around a pattern are dropped, since they would make it match nothing, unnoticed. Names such as
/// `#recycle` are common, so a line is a comment only if no name follows its `#` at once.
pub(crate) fn patterns(list: &Path) -> Result<Vec<PathBuf>> {
    let is_comment = |text: &[u8]| matches!(text, [b'#'] | [b'#', b' ' | b'\t' | b'#', ..]);
    let pattern = |line: &[u8]| {
        if (1..line.len()).any(|at| line[at - 1].is_ascii_whitespace() && is_comment(&line[at..])) {
            return Err(usage(format!(
                "{}: the line `{}` seems to end with a comment; give that a line of its own, or write [#] for a # in a name",
                Escaped::path(list),
                Escaped(line)
            )));
        }
        Ok(to_path(line))
    };
    let text = unicode_text(&read(list)?, list)?;
    lines(&text).map(<[u8]>::trim_ascii).filter(|line| !is_comment(line)).map(pattern).collect()
}

pub(crate) fn password(file: &Path) -> Result<Secret> {
    password_in(&read_password(open(file)?, file)?, file)
}

/// Messages call the bytes `file`.
pub(crate) fn password_in(bytes: &[u8], file: &Path) -> Result<Secret> {
    let text = unicode_text(bytes, file)?;
    match lines(&text).collect::<Vec<_>>()[..] {
        [line] => Ok(Secret::new(line.to_vec())),
        [] => {
            Err(usage(format!("{}: it is empty, but must hold the password", Escaped::path(file))))
        }
        _ => Err(usage(format!(
            "{}: it has several lines, but must hold the password alone",
            Escaped::path(file)
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn saved(bytes: &[u8]) -> tempfile::NamedTempFile {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, bytes).unwrap();
        file
    }

    #[test]
    fn a_list_reads_the_same_however_it_was_saved() {
        let wide = |text: &str, unit: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(unit).collect::<Vec<u8>>()
        };
        let forms = [
            "one\ndéjà vu\n".into(),
            "\u{feff}one\r\n\r\n  \r\ndéjà vu".into(),
            "one\rdéjà vu\r\x1a".into(),
            wide("\u{feff}one\r\ndéjà vu\r\n", u16::to_le_bytes),
            wide("\u{feff}one\ndéjà vu", u16::to_be_bytes),
            wide("one\ndéjà vu", u16::to_le_bytes),
            "\u{feff}one\ndéjà vu"
                .chars()
                .flat_map(|character| u32::from(character).to_le_bytes())
                .collect(),
        ];
        for form in forms {
            assert_eq!(
                paths(saved(&form).path(), false, Path::new("/")).unwrap(),
                ["one", "déjà vu"].map(PathBuf::from),
                "{form:?}"
            );
        }
    }

    #[test]
    fn spaces_around_a_path_count_only_if_the_name_has_them() {
        let base = tempfile::tempdir().unwrap();
        std::fs::write(base.path().join("real "), "").unwrap();
        let list = saved(b"real \n padded \n");
        assert_eq!(
            paths(list.path(), false, base.path()).unwrap(),
            ["real ", "padded"].map(PathBuf::from)
        );
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        let error = patterns(saved(b"*.o\nd\xe9j\xe0*\n").path()).unwrap_err();
        assert!(error.to_string().ends_with("line 2 is not UTF-8; save the file as UTF-8"));
    }

    #[test]
    fn a_comment_is_no_pattern_and_cannot_spoil_one() {
        let list = saved(b"# don't [back up\n#\n#recycle\ntrack #1\n");
        assert_eq!(patterns(list.path()).unwrap(), ["#recycle", "track #1"].map(PathBuf::from));
        let error = patterns(saved(b"keep  # my only copy\n").path()).unwrap_err();
        assert!(error.to_string().contains("seems to end with a comment"));
    }

    #[test]
    fn nuls_in_a_list_point_to_the_flag_for_them() {
        let list = saved(b"first\0two\nlines\0");
        assert!(
            paths(list.path(), false, Path::new("/")).unwrap_err().to_string().contains("--null")
        );
        assert_eq!(
            paths(list.path(), true, Path::new("/")).unwrap(),
            ["first", "two\nlines"].map(PathBuf::from)
        );
    }

    #[test]
    fn a_password_keeps_its_spaces_and_is_never_cut_to_its_first_line() {
        assert_eq!(
            *password(saved(b"\xef\xbb\xbf pass word \r\n\n").path()).unwrap(),
            b" pass word "
        );
        assert!(
            password(saved(b"one\ntwo\n").path())
                .unwrap_err()
                .to_string()
                .contains("several lines")
        );
    }
}
