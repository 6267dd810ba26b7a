//! Lists, password files and identity files, as people and their editors save them.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, Read, StdinLock};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use lzar::text::{Escaped, path_from_bytes};
use lzar::{Identity, KeyFault};
use same_file::Handle;
use zeroize::Zeroizing;

use crate::errors::{Context, Failure, Result, SECRET_KEY_START, usage, usage_about};

/// Bytes that are wiped when dropped, since any of these files may hold a password.
pub(crate) type Secret = Zeroizing<Vec<u8>>;

const MAX_KEY_BYTES: u64 = 1 << 20;

pub(crate) fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Only one argument may read standard input, since a second would silently get nothing.
pub(crate) fn claim_standard_input() -> Result<StdinLock<'static>> {
    static IS_CLAIMED: AtomicBool = AtomicBool::new(false);
    if IS_CLAIMED.swap(true, Relaxed) {
        return Err(usage("two arguments both read standard input; give one of them a file"));
    }
    Ok(std::io::stdin().lock())
}

/// Opens a file, and claims standard input if that is what `path` names, as `-` or /dev/stdin do.
fn open(path: &Path) -> Result<Box<dyn Read>> {
    if is_standard_stream(path) {
        return Ok(Box::new(claim_standard_input()?));
    }
    let file = File::open(path).context("read", path)?;
    let is_same_as = |other: io::Result<Handle>| {
        let own = || file.try_clone().and_then(Handle::from_file);
        other.is_ok_and(|other| own().is_ok_and(|own| own == other))
    };
    // Any number of arguments may read /dev/null.
    if is_same_as(Handle::stdin()) && !is_same_as(Handle::from_path("/dev/null")) {
        claim_standard_input().map(drop)?;
    }
    Ok(Box::new(file))
}

fn read(path: &Path) -> Result<Secret> {
    let mut bytes = Secret::new(Vec::with_capacity(4096));
    open(path)?.read_to_end(&mut bytes).context("read", path).map(|_| bytes)
}

/// Reads what is to hold a key, and has `refuse` say so if it is too long for that. `file` is only used in messages.
fn read_key(source: impl Read, file: &Path, refuse: impl Fn(&str) -> Failure) -> Result<Secret> {
    let mut bytes = Secret::new(Vec::with_capacity(4096));
    source.take(MAX_KEY_BYTES + 1).read_to_end(&mut bytes).context("read", file)?;
    if bytes.len() as u64 > MAX_KEY_BYTES {
        return Err(refuse("it is over 1 MiB long"));
    }
    Ok(bytes)
}

/// `file` is only used in messages.
pub(crate) fn read_password(source: impl Read, file: &Path) -> Result<Secret> {
    read_key(source, file, |why| not_a_password(file, why))
}

/// The text as UTF-8. A byte-order mark selects UTF-16. `advice` is added to a refusal.
fn decode(bytes: &[u8], path: &Path, advice: &str) -> Result<Secret> {
    let (text, encoding, is_malformed) = encoding_rs::UTF_8.decode(bytes);
    let text = Zeroizing::new(text.into_owned());
    let cause = if text.contains('\0') {
        "it holds NUL bytes, as UTF-32 does, or UTF-16 without a byte-order mark".into()
    } else if is_malformed {
        let before = text.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default();
        format!("line {} is not {}", before.split('\n').count(), encoding.name())
    } else {
        return Ok(Secret::new(text.as_bytes().into()));
    };
    Err(usage(format!("{}: {cause}; save the file as UTF-8{advice}", Escaped::path(path))))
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

/// Reads a list of paths. Spaces around a line are dropped unless `base` has a file with exactly that
/// name.
pub(crate) fn paths(list: &Path, nul_separated: bool, base: &Path) -> Result<Vec<PathBuf>> {
    if nul_separated {
        let bytes = read(list)?;
        let paths = bytes.split(|byte| *byte == 0).filter(|path| !path.is_empty());
        return Ok(paths.map(to_path).collect());
    }
    let advice = ", or use --null with NULs between the paths, as from `find -print0`";
    let is_padded = |line: &[u8]| {
        line.trim_ascii() != line && base.join(to_path(line)).symlink_metadata().is_err()
    };
    Ok(lines(&decode(&read(list)?, list, advice)?)
        .map(|line| to_path(if is_padded(line) { line.trim_ascii() } else { line }))
        .collect())
}

/// Spaces around a pattern are dropped, since with them it would silently match nothing. Names such as
/// `#recycle` are common, so a `#` starts a comment only before a blank, another `#` or the line's end.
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
    let text = decode(&read(list)?, list, "")?;
    lines(&text).map(<[u8]>::trim_ascii).filter(|line| !is_comment(line)).map(pattern).collect()
}

pub(crate) fn password(file: &Path) -> Result<Secret> {
    password_in(&read_password(open(file)?, file)?, file)
}

/// `file` is only used in messages.
pub(crate) fn password_in(bytes: &[u8], file: &Path) -> Result<Secret> {
    let text = decode(bytes, file, "")?;
    match lines(&text).collect::<Vec<_>>()[..] {
        [line] => Ok(Secret::new(line.to_vec())),
        [] => Err(usage_about(Escaped::path(file), "it is empty, but must hold the password")),
        _ => Err(not_a_password(file, "it has several lines")),
    }
}

/// The secret keys in a file of `age-keygen`. Messages repeat nothing of it.
pub(crate) fn identities(file: &Path) -> Result<Vec<Identity>> {
    let refuse = |why: &dyn Display| {
        usage_about(Escaped::path(file), format_args!("not an identity file: {why}"))
    };
    if file.to_string_lossy().contains(SECRET_KEY_START) {
        return Err(usage("--identity takes the name of a file, and not the key itself"));
    }
    let bytes = read_key(open(file)?, file, |why| refuse(&why))?;
    if bytes.starts_with(b"age-encryption.org/") || bytes.starts_with(b"-----BEGIN AGE") {
        return Err(refuse(&"it is encrypted; give what `age --decrypt` makes of it"));
    }
    let text = decode(&bytes, file, "")?;
    let keys = lines(&text).map(<[u8]>::trim_ascii).filter(|line| !line.starts_with(b"#"));
    let parsed = keys.map(|line| str::from_utf8(line).unwrap_or_default().parse());
    let identities: Vec<_> =
        parsed.collect::<Result<_, KeyFault>>().map_err(|fault| refuse(&fault))?;
    if identities.is_empty() { Err(refuse(&"it holds no secret key")) } else { Ok(identities) }
}

fn not_a_password(file: &Path, why: &str) -> Failure {
    usage_about(Escaped::path(file), format_args!("{why}, but must hold the password alone"))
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
    fn a_list_that_cannot_be_decoded_is_refused_with_its_cause() {
        for (bytes, cause) in [
            (&b"a\0\n\0"[..], "NUL bytes"),
            (b"\xff\xfe\0\0a\0\0\0", "NUL bytes"),
            (b"\xff\xfea\0\n\0b", "line 2 is not UTF-16LE"),
            (b"caf\xe9\n", "line 1 is not UTF-8"),
        ] {
            let error = paths(saved(bytes).path(), false, Path::new("/")).unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
        }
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
