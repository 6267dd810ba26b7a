//! The globs that users type, in `--exclude` and in the paths that select entries.

use std::collections::{BTreeSet, HashSet};
use std::ffi::OsStr;

use globset::{Glob, GlobBuilder, GlobSet, GlobSetBuilder};

use super::error::{Error, PatternFault, Result};
use super::monitor::Reporter;
use super::report::Remedy;
use super::{name, pattern_syntax};
use crate::platform::names::with_slashes;
use crate::platform::os_str;

const WILDCARDS: &[u8] = b"*?[{\\";

/// Whether `*` and `?` can match a slash.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    OnePart,
    AcrossSlashes,
}

/// Matches a whole name, either literally or as a glob. Accented letters match in either Unicode form.
pub(crate) struct Pattern {
    /// In Unicode's composed form (NFC).
    text: Vec<u8>,
    /// Empty if the text has no wildcard, or is not a valid glob.
    globs: GlobSet,
}

impl Pattern {
    pub(crate) fn new(text: &[u8], reach: Reach) -> Self {
        let text = name::composed(text).into_owned();
        let glob = str::from_utf8(&text).ok().filter(|_| first_wildcard(&text).is_some());
        let globs = glob.and_then(|glob| GlobSet::new(globs(glob, reach).ok()?).ok());
        Self { text, globs: globs.unwrap_or_default() }
    }

    pub(crate) fn is_glob(&self) -> bool {
        !self.globs.is_empty()
    }

    pub(crate) fn matches(&self, name: &[u8]) -> bool {
        let name = name::composed(name);
        *name == *self.text || self.globs.is_match(os_str(&name))
    }

    /// Whether the text itself is this name, which must be composed, or a folder above it.
    pub(crate) fn covers_literally(&self, name: &[u8]) -> bool {
        name::is_within(name, &self.text)
    }

    /// Whether the glob matches this name, which must be composed, or a folder above it.
    pub(crate) fn covers_as_glob(&self, name: &[u8]) -> bool {
        self.is_glob() && name::ancestors(name).any(|name| self.globs.is_match(os_str(name)))
    }
}

fn first_wildcard(text: &[u8]) -> Option<usize> {
    text.iter().position(|byte| WILDCARDS.contains(byte))
}

/// The folder that holds all that a glob can match. For a text without wildcards, that text.
pub(crate) fn before_wildcards(text: &[u8]) -> &[u8] {
    first_wildcard(text).map_or(text, |at| name::split(&text[..at]).0)
}

/// Globs that match the last parts of a name, or all of it if they start with `/` or `./`. One
/// that ends with `/` matches only folders. Accented letters match in either Unicode form.
#[derive(Debug, Default)]
pub(crate) struct Exclusions {
    for_anything: Globs,
    for_folders: Globs,
    anchored: Vec<Anchored>,
    /// The globs of `anchored`, and for each the index of its pattern.
    anchored_globs: GlobSet,
    owners: Vec<usize>,
}

/// What the patterns say about a name.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Match {
    No,
    IfFolder,
    Yes,
}

impl Match {
    pub(crate) fn excludes(self, is_folder: bool) -> bool {
        self == Self::Yes || (self == Self::IfFolder && is_folder)
    }
}

#[derive(Debug, Default)]
struct Globs {
    globs: GlobSet,
    /// Each pattern also matches literally, so that names which are not UTF-8 can be excluded.
    literals: HashSet<Vec<u8>>,
}

impl Globs {
    fn is_empty(&self) -> bool {
        self.globs.is_empty() && self.literals.is_empty()
    }

    fn matches(&self, name: &[u8]) -> bool {
        if name.is_empty() || self.is_empty() {
            return false;
        }
        let matches = |name: &[u8]| {
            let mut tails = (0..name.len()).filter(|&at| at == 0 || name[at - 1] == b'/');
            tails.any(|at| self.literals.contains(&name[at..])) || self.globs.is_match(os_str(name))
        };
        matches(name) || (!name.is_ascii() && matches(&name::composed(name)))
    }
}

/// A pattern that must match a name from its start.
#[derive(Debug)]
pub(crate) struct Anchored {
    /// The pattern as the user gave it.
    pub(crate) text: Vec<u8>,
    /// The pattern without its leading `/` or `./`, in Unicode's composed form.
    relative: String,
}

impl Anchored {
    /// Whether it could match one of `names`, a folder above one or something below one.
    pub(crate) fn may_match(&self, mut names: impl Iterator<Item: AsRef<[u8]>>) -> bool {
        // From `**` on, the parts of the pattern no longer line up with those of a name.
        let parts = self.relative.split('/').take_while(|part| !part.contains("**"));
        let parts = Vec::from_iter(parts.map(|part| Pattern::new(part.as_bytes(), Reach::OnePart)));
        names.any(|name| {
            let name = name.as_ref();
            let mut pairs = parts.iter().zip(name.split(|&byte| byte == b'/'));
            name.is_empty() || pairs.all(|(pattern, part)| pattern.matches(part))
        })
    }

    /// The first of `names` that it matches.
    pub(crate) fn find(&self, mut names: impl Iterator<Item = Vec<u8>>) -> Option<Vec<u8>> {
        let pattern = Pattern::new(self.relative.as_bytes(), Reach::OnePart);
        names.find(|name| pattern.matches(name))
    }
}

/// The globs that a pattern may mean. Names such as `Photos [2020]` are common, so brackets and braces
/// may also be literal: either everywhere, or in the parts that have no other wildcard.
fn globs(text: &str, reach: Reach) -> Result<Vec<Glob>> {
    let glob = |text: &str| {
        GlobBuilder::new(text).literal_separator(reach == Reach::OnePart).build().map_err(invalid)
    };
    let plain = |part: &str| {
        let escape =
            |each: char| if "[]{}".contains(each) { format!("[{each}]") } else { each.into() };
        String::from_iter(part.chars().map(escape))
    };
    let parts = text
        .split('/')
        .map(|part| if part.contains(['*', '?']) { part.into() } else { plain(part) });
    let others = BTreeSet::from([plain(text), Vec::from_iter(parts).join("/")]);
    let others = others.iter().filter(|other| *other != text).filter_map(|other| glob(other).ok());
    Ok([glob(text)?].into_iter().chain(others).collect())
}

fn invalid(error: globset::Error) -> Error {
    let pattern = error.glob().unwrap_or_default().trim_start_matches("**/");
    PatternFault::Syntax { cause: error.kind().to_string() }.of(pattern.as_bytes())
}

impl Exclusions {
    pub(crate) fn new(patterns: &[impl AsRef<OsStr>]) -> Result<Self> {
        let mut exclusions = Self::default();
        let [mut for_anything, mut for_folders, mut anchored_globs] =
            [(); 3].map(|()| GlobSetBuilder::new());
        for pattern in patterns {
            let given = &*with_slashes(pattern);
            let pattern = &pattern_syntax::expand(given)?[..];
            let anchored = pattern_syntax::is_anchored(pattern);
            let relative = name::composed(&name::normalize_path(pattern).0).into_owned();
            if str::from_utf8(&relative).is_err() && (anchored || relative.contains(&b'*')) {
                return Err(PatternFault::NotText.of(pattern));
            }
            let (builder, set) = match pattern.ends_with(b"/") {
                true => (&mut for_folders, &mut exclusions.for_folders),
                false => (&mut for_anything, &mut exclusions.for_anything),
            };
            match str::from_utf8(&relative) {
                Ok("") | Err(_) => {}
                Ok(text) if anchored => {
                    for whole in globs(text, Reach::OnePart)? {
                        builder.add(whole.clone());
                        anchored_globs.add(whole);
                        exclusions.owners.push(exclusions.anchored.len());
                    }
                    exclusions
                        .anchored
                        .push(Anchored { text: given.to_vec(), relative: text.into() });
                }
                Ok(text) => globs(&format!("**/{text}"), Reach::OnePart)?
                    .into_iter()
                    .for_each(|glob| _ = builder.add(glob)),
            }
            if !anchored {
                set.literals.insert(relative);
            }
        }
        exclusions.for_anything.globs = for_anything.build().map_err(invalid)?;
        exclusions.for_folders.globs = for_folders.build().map_err(invalid)?;
        exclusions.anchored_globs = anchored_globs.build().map_err(invalid)?;
        Ok(exclusions)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.for_anything.is_empty() && self.for_folders.is_empty()
    }

    /// Whether a pattern matches this name itself, ignoring the folders above it.
    pub(crate) fn matching(&self, name: &[u8]) -> Match {
        if self.for_anything.matches(name) {
            Match::Yes
        } else if self.for_folders.matches(name) {
            Match::IfFolder
        } else {
            Match::No
        }
    }

    /// Whether a pattern matches this name or a folder above it.
    pub(crate) fn covers(&self, name: &[u8], is_folder: bool) -> bool {
        !self.is_empty()
            && name::ancestors(name)
                .any(|each| self.matching(each).excludes(is_folder || each.len() < name.len()))
    }

    pub(crate) fn has_anchored(&self) -> bool {
        !self.anchored.is_empty()
    }

    /// The anchored patterns that match none of `names`, nor a folder above one.
    pub(crate) fn unmatched_anchored(
        &self,
        names: impl Iterator<Item: AsRef<[u8]>>,
    ) -> Vec<&Anchored> {
        if !self.has_anchored() {
            return Vec::new();
        }
        let (mut is_idle, mut matches) = (vec![true; self.anchored.len()], Vec::new());
        let mut previous = Vec::new();
        for name in names {
            let name = name.as_ref();
            for name in name::ancestors(name).take_while(|name| !name::is_within(&previous, name)) {
                let name = name::composed(name);
                self.anchored_globs.matches_into(os_str(&name), &mut matches);
                matches.iter().for_each(|&index| is_idle[self.owners[index]] = false);
            }
            name.clone_into(&mut previous);
        }
        let patterns = self.anchored.iter().zip(is_idle);
        patterns.filter(|(_, is_idle)| *is_idle).map(|(pattern, _)| pattern).collect()
    }
}

/// Gives cautions for anchored patterns that cannot match.
pub(crate) fn caution_about_anchored(patterns: &[&Anchored], reporter: &Reporter) {
    let message = "this pattern excludes nothing, since it must match a stored name from its start";
    reporter.caution_each(
        patterns.iter().map(|pattern| (&pattern.text[..], message)),
        Some(Remedy::ListNames),
    );
}

/// The error for an anchored pattern that would protect nothing. `hint` ends the message.
pub(crate) fn refusal_of_anchored(pattern: &Anchored, hint: impl std::fmt::Display) -> Error {
    PatternFault::CannotMatch { hint: hint.to_string() }.of(&pattern.text)
}

/// Fails if one of `patterns` could match nothing at, above or below any of `names`.
pub(crate) fn refuse_unmatchable<Names: Iterator<Item: AsRef<[u8]>>>(
    patterns: &[&Anchored],
    names: impl Fn() -> Names,
) -> Result<()> {
    let amiss = patterns.iter().find(|pattern| !pattern.may_match(names()));
    amiss.map_or(Ok(()), |pattern| Err(refusal_of_anchored(pattern, "correct it, or leave it out")))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patterns_match_whole_parts_at_any_depth_unless_anchored() {
        let exclusions = Exclusions::new(&["*.o", "cache/", "/top", "a/*.tmp", "[x]"]).unwrap();
        for name in ["x.o", "d/x.o", "d/cache/f", "top/f", "d/a/f.tmp", "d/[x]"] {
            assert!(exclusions.covers(name.as_bytes(), false), "{name}");
        }
        for name in ["x.old", "d/cached", "d/cache", "d/top", "a/b/f.tmp", ""] {
            assert!(!exclusions.covers(name.as_bytes(), false), "{name}");
        }
        assert!(exclusions.covers(b"d/cache", true));
    }

    #[test]
    fn brackets_stand_for_themselves_beside_a_wildcard() {
        for pattern in ["Photos [2020]/*", "/Photos [2020]/*/*.[ao]", "Photos [20*"] {
            let covers = |it: Exclusions| it.covers(b"Photos [2020]/raw/x.o", false);
            assert_eq!(
                Exclusions::new(&[pattern]).ok().map(covers),
                pattern.contains(']').then_some(true)
            );
        }
    }

    #[test]
    fn an_accent_matches_in_either_form_and_a_bracket_as_itself() {
        let forms = ["Entw\u{fc}rfe", "Entwu\u{308}rfe"];
        for (typed, stored) in [(forms[0], forms[1]), (forms[1], forms[0])] {
            for pattern in [typed.into(), format!("{typed}*"), format!("/d/{typed} [1]")] {
                let name =
                    format!("d/{stored}{}/f", if pattern.ends_with(']') { " [1]" } else { "" });
                assert!(
                    Exclusions::new(&[&pattern]).unwrap().covers(name.as_bytes(), false),
                    "{pattern}"
                );
            }
        }
    }
}
