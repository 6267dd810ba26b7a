//! Tells the URL of an archive from a path, and keeps its secrets out of messages.

use std::borrow::Cow;
use std::path::{Component, Path};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Scheme {
    S3,
    Sftp,
    Http,
}

/// The scheme of a URL, and all that follows its `://`.
pub(super) fn split(path: &Path) -> Option<(Scheme, &str)> {
    let (scheme, rest) = path.to_str()?.split_once("://")?;
    let scheme = match &*scheme.to_ascii_lowercase() {
        "s3" => Scheme::S3,
        "sftp" => Scheme::Sftp,
        "http" | "https" => Scheme::Http,
        _ => return None,
    };
    Some((scheme, rest))
}

/// Like [`split`], for a URL whose scheme lzar does not support.
pub(super) fn split_unknown(path: &Path) -> Option<(&str, &str)> {
    let (scheme, rest) = path.to_str()?.split_once("://")?;
    let is_a_word = scheme.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'+');
    (is_a_word && split(path).is_none() && looks_remote(path)).then_some((scheme, rest))
}

/// Whether a path looks like a mistyped URL, or like a server path for scp, rsync, rclone, restic or
/// Windows. An absolute path never does, nor one that starts with `./`.
pub(crate) fn looks_remote(path: &Path) -> bool {
    const FILE_ENDINGS: [&str; 9] =
        ["lza", "tar", "tgz", "txz", "tzst", "tbz2", "zip", "7z", "bak"];
    let Some(Component::Normal(first)) = path.components().next() else { return false };
    let (first, whole) = (first.to_string_lossy(), path.to_string_lossy());
    let is_a_scheme = |word: &str| split(format!("{word}://").as_ref()).is_some();
    let is_a_login = |(user, host): (&str, &str)| {
        let is_an_ending = |part: &str| FILE_ENDINGS.contains(&&*part.to_ascii_lowercase());
        !user.is_empty() && !host.is_empty() && !host.split('.').skip(1).any(is_an_ending)
    };
    match first.split_once(':') {
        Some((before, after)) => !is_in_a_time(before, after),
        None => {
            first.starts_with(r"\\")
                || whole
                    .split_once("//")
                    .is_some_and(|(word, _)| is_a_scheme(word.trim_end_matches(';')))
                || (first == whole && first.split_once('@').is_some_and(is_a_login))
        }
    }
}

/// Whether the colon between `before` and `after` is part of a time, as in `home-2025-01-31T23:59.lza`.
fn is_in_a_time(before: &str, after: &str) -> bool {
    let has_hour = match before.as_bytes() {
        [b'0'..=b'2', b'0'..=b'9'] | [.., b'T' | b'-' | b'_' | b' ', b'0'..=b'2', b'0'..=b'9'] => {
            true
        }
        [.., b'.', b'0'..=b'2', b'0'..=b'9'] => before.parse::<std::net::Ipv4Addr>().is_err(),
        _ => false,
    };
    let has_minute = matches!(after.as_bytes(), [b'0'..=b'5', b'0'..=b'9', rest @ ..] if !rest.first().is_some_and(u8::is_ascii_digit));
    has_hour && has_minute && !before.contains('@')
}

pub(crate) fn is_url(path: &Path) -> bool {
    split(path).is_some()
}

/// An archive's name as messages give it. Of a URL, the password and the query are left out, since
/// either may be a secret.
pub fn without_secrets(archive: &Path) -> Cow<'_, Path> {
    let unknown = || Some((Scheme::Http, split_unknown(archive)?.1));
    let (Some(text), Some((scheme, rest))) = (archive.to_str(), split(archive).or_else(unknown))
    else {
        let text = archive.to_string_lossy();
        return match text.rsplit_once('@') {
            Some((login, rest)) if login.contains(':') && looks_remote(archive) => {
                Cow::Owned(format!("...@{rest}").into())
            }
            _ => archive.into(),
        };
    };
    let start = &text[..text.len() - rest.len()];
    // A password may hold a slash by mistake, so a colon before any slash is taken to begin one.
    let first_part = rest.split('/').next().unwrap_or(rest);
    let is_port = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
    let has_password = first_part.contains(':')
        && !first_part.starts_with('[')
        && !is_port(first_part.rsplit(':').next().unwrap_or(""));
    let reach = if has_password && !first_part.contains('@') { rest } else { first_part };
    let (user, rest) = match reach.rfind('@').map(|at| (&rest[..at], &rest[at + 1..])) {
        Some((user, after)) if scheme == Scheme::Sftp && !user.contains(':') => {
            (format!("{user}@"), after)
        }
        Some((_, after)) => ("...@".into(), after),
        None => (String::new(), rest),
    };
    let (rest, query) = match rest.split_once(['?', '#']) {
        Some((before, _)) if scheme == Scheme::Http => (before, "?..."),
        _ => (rest, ""),
    };
    Cow::Owned(format!("{start}{user}{rest}{query}").into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_place_on_a_server_is_told_from_a_local_name() {
        let remote = "host:a.lza ann@host:/a host: 10.0.0.10:22.lza nas01:22/a [::1]:a s3:/b/a s3:b/a \
            s3//b/a sftp;//h/a :sftp:a ssh://h/a ann@example.org ann@host-01:30.lza";
        for name in remote.split(' ') {
            assert!(looks_remote(name.as_ref()), "{name}");
        }
        let local = "a.lza ./host:a /host:a dir/host:a s3/a ann@host.lza ann@host/a.lza @home - \
            home-2025-01-31T23:59:59.lza 12:30.lza";
        for name in local.split(' ') {
            assert!(!looks_remote(name.as_ref()), "{name}");
        }
    }

    #[test]
    fn only_what_may_be_secret_is_left_out() {
        for (given, shown) in [
            (
                "https://ann:secret@host:81/a@b.lza?signature=secret",
                "https://...@host:81/a@b.lza?...",
            ),
            ("https://ann:secret@host/a.lza", "https://...@host/a.lza"),
            ("HTTP://token@host/a.lza#x", "HTTP://...@host/a.lza?..."),
            ("s3://key:sec/ret@bucket/a.lza", "s3://...@bucket/a.lza"),
            ("sftp://ann@host:22/a@b?.lza", "sftp://ann@host:22/a@b?.lza"),
            ("sftp://ann:secret@host:22/a", "sftp://...@host:22/a"),
            ("ftp://ann:secret@host/a", "ftp://...@host/a"),
            ("https:/ann:secret@host/a", "...@host/a"),
            ("dir/ann:x@y?z", "dir/ann:x@y?z"),
        ] {
            assert_eq!(without_secrets(given.as_ref()).to_str(), Some(shown));
        }
    }
}
