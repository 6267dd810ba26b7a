//! Reads a pattern as people type it, in a file or between quotes, where no shell has expanded it.

use std::env;

use super::error::{PatternFault, Result};
use super::name::is_absolute;
use crate::platform::names::with_slashes;

/// Prefixes of a flag, and of lines in rsync's and borg's lists. Read as a name, such a line would match
/// nothing.
const FOREIGN_PREFIXES: [&[u8]; 10] =
    [b"--", b"exclude ", b"include ", b"- ", b"+ ", b"fm:", b"sh:", b"re:", b"pp:", b"pf:"];

/// Replaces a leading `~` with the home folder, and each part that is a variable with its value. Refuses
/// syntax that has a special meaning in other programs.
pub(crate) fn expand(pattern: &[u8]) -> Result<Vec<u8>> {
    if pattern.starts_with(b"!") {
        return Err(PatternFault::Negated.of(pattern));
    }
    if FOREIGN_PREFIXES.iter().any(|prefix| pattern.starts_with(prefix)) {
        return Err(PatternFault::ForeignPrefix.of(pattern));
    }
    let is_quoted =
        |text: &[u8]| matches!(text, [first @ (b'"' | b'\''), .., last] if first == last);
    if is_quoted(pattern.strip_suffix(b"/").unwrap_or(pattern))
        || pattern.split(|&byte| byte == b'/').any(is_quoted)
    {
        return Err(PatternFault::Quoted.of(pattern));
    }
    let has_parts = pattern.contains(&b'/');
    let expand_part = |(index, part): (usize, &[u8])| {
        let value = match (part, variable_in(part, index == 0)) {
            (b"~", _) if index == 0 => env::home_dir().map(Into::into),
            (_, Some("HOME")) => env::home_dir().map(Into::into),
            ([b'~', user @ ..], _) if index == 0 && has_parts && is_user_name(user) => None,
            (_, Some(variable)) if has_parts => env::var_os(variable),
            ([b'$', b'{', ..], _) => None,
            _ => return Ok(part.to_vec()),
        };
        let value = value.filter(|value| !value.is_empty());
        let text = value.and_then(|value| String::from_utf8(with_slashes(&value).into()).ok());
        text.map(|text| globset::escape(&text).into_bytes())
            .ok_or_else(|| PatternFault::UnknownVariable { variable: part.into() }.of(pattern))
    };
    let parts = pattern.split(|&byte| byte == b'/').enumerate();
    Ok(parts.map(expand_part).collect::<Result<Vec<_>>>()?.join(&b'/'))
}

/// Whether an expanded pattern has to match a name from its start.
pub(crate) fn is_anchored(pattern: &[u8]) -> bool {
    is_absolute(pattern) || pattern.starts_with(b"./") || pattern.starts_with(b"../")
}

/// The name in `$NAME` or `${name}`. Without braces it must be in capitals, or in small letters in the
/// first part. Windows has folders such as `$SysReset`, and web projects have `routes/$id`.
fn variable_in(part: &[u8], is_first: bool) -> Option<&str> {
    let text = str::from_utf8(part).ok()?.strip_prefix('$')?;
    let braced = text.strip_prefix('{').and_then(|rest| rest.strip_suffix('}'));
    let has_one_case =
        text == text.to_ascii_uppercase() || (is_first && text == text.to_ascii_lowercase());
    let name = braced.or(has_one_case.then_some(text))?;
    let is_name = name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.chars().all(|each| each.is_ascii_alphanumeric() || each == '_');
    is_name.then_some(name)
}

fn is_user_name(text: &[u8]) -> bool {
    !text.is_empty()
        && text.iter().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(byte))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_only_look_like_a_variable_or_a_home_stay() {
        for pattern in [
            "~$*",
            "*~",
            "~*/",
            "a/~",
            "$RECYCLE.BIN/",
            "$SysReset/",
            "$MFT",
            "**/!x",
            "routes/$id/",
        ] {
            assert_eq!(expand(pattern.as_bytes()).unwrap(), pattern.as_bytes());
        }
    }

    #[test]
    fn what_would_silently_match_nothing_is_refused() {
        for pattern in [
            "!keep",
            "~ann/private",
            "$LZAR_UNSET/x",
            "a/${lzar_unset}",
            "- *.o",
            "'*.o'",
            "~/\"My Stuff\"",
            "${HOME:-/root}/x",
            "$home/x",
            "--exclude=x",
        ] {
            assert!(
                matches!(expand(pattern.as_bytes()), Err(crate::Error::Invalid(_))),
                "{pattern}"
            );
        }
    }
}
