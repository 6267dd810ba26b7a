//! Tells the URL of an archive from a path, and keeps its secrets out of messages.

use std::borrow::Cow;
use std::path::Path;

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

/// The same for a scheme that lzar does not have, unless the text is also a path into a folder that is there.
pub(super) fn split_unknown(path: &Path) -> Option<(&str, &str)> {
    let (scheme, rest) = path.to_str()?.split_once("://")?;
    let is_a_word = !scheme.is_empty()
        && scheme.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'+');
    (is_a_word && split(path).is_none() && !Path::new(&format!("{scheme}:")).exists())
        .then_some((scheme, rest))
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
        return archive.into();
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
            ("dir/ann:x@y?z", "dir/ann:x@y?z"),
        ] {
            assert_eq!(without_secrets(given.as_ref()).to_str(), Some(shown));
        }
    }
}
