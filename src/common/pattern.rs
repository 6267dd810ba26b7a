//! The patterns of `--exclude`.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use globset::{GlobBuilder, GlobSet, GlobSetBuilder};

use super::error::{Error, Result};
use super::name::{self, Escaped};

/// Globs that match the last parts of a name, or all of it if they start with `/` or `./`.
#[derive(Debug, Default)]
pub(crate) struct Exclusions {
    globs: GlobSet,
    /// Each pattern also stands for itself, so that names with brackets or stray bytes can be given.
    literals: HashSet<Vec<u8>>,
}

impl Exclusions {
    pub(crate) fn new(patterns: &[impl AsRef<OsStr>]) -> Result<Self> {
        let invalid = |error: globset::Error| {
            let pattern =
                Escaped(error.glob().unwrap_or_default().trim_start_matches("**/").as_bytes());
            Error::Usage(format!("the pattern {pattern} is invalid: {}", error.kind()))
        };
        let mut globs = GlobSetBuilder::new();
        let mut literals = HashSet::new();
        for pattern in patterns {
            let pattern = pattern.as_ref().as_bytes();
            let anchored = pattern.starts_with(b"/") || pattern.starts_with(b"./");
            let (relative, _) = name::normalize(pattern);
            if str::from_utf8(&relative).is_err() && (anchored || relative.contains(&b'*')) {
                let pattern = Escaped(pattern);
                return Err(Error::Usage(format!(
                    "the pattern {pattern} is not UTF-8, so it can only be a plain name; write ? for each odd byte"
                )));
            }
            if let Ok(text) = str::from_utf8(&relative)
                && !text.is_empty()
            {
                let text = if anchored { text.to_owned() } else { format!("**/{text}") };
                globs
                    .add(GlobBuilder::new(&text).literal_separator(true).build().map_err(invalid)?);
            }
            if !anchored {
                literals.insert(relative);
            }
        }
        Ok(Self { globs: globs.build().map_err(invalid)?, literals })
    }

    /// Whether a pattern matches this very name.
    pub(crate) fn matches(&self, name: &[u8]) -> bool {
        if name.is_empty() || (self.globs.is_empty() && self.literals.is_empty()) {
            return false;
        }
        let mut tails = (0..name.len()).filter(|&at| at == 0 || name[at - 1] == b'/');
        tails.any(|at| self.literals.contains(&name[at..]))
            || self.globs.is_match(OsStr::from_bytes(name))
    }

    /// Whether a pattern matches this name or a folder above it.
    pub(crate) fn covers(&self, name: &[u8]) -> bool {
        !(self.globs.is_empty() && self.literals.is_empty())
            && name::lineage(name).any(|name| self.matches(name))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_whole_parts_at_any_depth_unless_anchored() {
        let exclusions = Exclusions::new(&["*.o", "cache/", "/top", "a/*.tmp", "[x]"]).unwrap();
        for name in ["x.o", "d/x.o", "d/cache/f", "top/f", "d/a/f.tmp", "d/[x]"] {
            assert!(exclusions.covers(name.as_bytes()), "{name}");
        }
        for name in ["x.old", "d/cached", "d/top", "a/b/f.tmp", ""] {
            assert!(!exclusions.covers(name.as_bytes()), "{name}");
        }
    }
}
