//! Checks a walk for results that are allowed, but probably not what the user meant.
//!
//! A job that runs every night must stay silent while all is well, or its cautions will not be read.

use crate::archive::snapshots::tree::Tree;
use std::path::{Path, PathBuf};

use crate::archive::snapshots::selection::Selection;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::name::{self, Escaped};
use crate::common::omission::Omission;
use crate::common::pattern::{Anchored, Exclusions, caution_about_anchored, refusal_of_anchored};
use crate::common::report::Remedy;
use crate::disk::source::inputs::Inputs;
use crate::disk::source::listing::Listing;
use crate::format::entry::Entry;
use crate::paged::list::Held;
use crate::paged::subset::Subset;
use crate::platform::names::{MAY_FOLD_CASE, with_slashes};
use crate::platform::os_str;

pub(super) struct CautionCheck<'a> {
    pub(super) inputs: &'a Inputs,
    pub(super) listing: &'a Listing,
    pub(super) reporter: &'a Reporter,
}

impl CautionCheck<'_> {
    /// Gives the cautions. `displaced` are the entries that leave without `--sync`.
    pub(super) fn run(&self, displaced: Option<&Subset<Entry>>) {
        displaced.into_iter().for_each(|displaced| self.displacements(displaced));
        let message = "another file system is mounted here";
        let mount_points = self.listing.omitted(&[Omission::MountPoint]);
        self.reporter.caution_each(
            mount_points.into_iter().map(|name| (name, message)),
            Some(Remedy::IncludeTheMount),
        );
    }

    /// Gives a caution for each pattern that can never match, and fails if one is plainly meant to exclude
    /// something that would be stored. `selection` has the patterns that were `given`, and their readings as
    /// paths.
    pub(super) fn patterns(
        &self,
        given: &[PathBuf],
        selection: &Selection,
        exclusions: &Exclusions,
    ) -> Result<()> {
        let left_out = self.listing.omitted(&Omission::EXCLUSIONS);
        let mut idle = exclusions.unmatched_anchored(left_out.into_iter());
        let names = || self.inputs.list.iter().map(|input| &input.name[..]);
        idle.retain(|pattern| !pattern.may_match(names()));
        let is_given =
            |pattern: &&&Anchored| given.iter().any(|it| *with_slashes(it) == pattern.text);
        for pattern in idle.iter().filter(is_given) {
            if let Some(name) = self.meant_by(pattern) {
                let hint = format!("for {0}, write /{0}", Escaped(&name));
                return Err(refusal_of_anchored(pattern, hint));
            }
        }
        idle.retain(|pattern| !selection.is_placed(&pattern.text));
        caution_about_anchored(&idle, self.reporter);
        Ok(())
    }

    /// A stream with a date in its name is a new file each night, and a run that is to record deletions cannot see the old ones go.
    pub(super) fn dated_stream(&self, stream: &[u8], previous: &Tree, gone: &Subset<Entry>) {
        let undated = |name: &[u8]| {
            Vec::from_iter(name.iter().copied().filter(|byte| !byte.is_ascii_digit()))
        };
        let is_its_forerunner = |old: &Held<Entry>| {
            old.name.len() == stream.len()
                && undated(&old.name) == undated(stream)
                && !gone.contains(old.position)
        };
        let mut siblings = previous.below(name::split(stream).0);
        if let Some(old) =
            siblings.find(is_its_forerunner).filter(|_| previous.get(stream).is_none())
        {
            let message = format!(
                "{} stays beside it in all later snapshots, so pruning never frees it; give each night's stream the same name",
                Escaped(&old.name)
            );
            self.reporter.caution(stream, message);
        }
    }

    fn displacements(&self, displaced: &Subset<Entry>) {
        let mut rest = displaced.iter().peekable();
        let other_cause = if MAY_FOLD_CASE { ", or a name has changed only in case" } else { "" };
        let groups = std::iter::from_fn(|| {
            let first = rest.peek()?.name.clone();
            let is_beside = |it: &Held<Entry>| name::is_within(&it.name, name::split(&first).0);
            let length = std::iter::from_fn(|| rest.next_if(is_beside)).count();
            let others = if length > 1 {
                format!(" with {} more beside or below it", length - 1)
            } else {
                String::new()
            };
            Some((
                first,
                format!(
                    "leaves the snapshot{others}, since a folder has changed places with something \
                 that is none{other_cause}; earlier snapshots still have it"
                ),
            ))
        });
        let groups = Vec::from_iter(groups);
        self.reporter.caution_each(groups.iter().map(|(name, text)| (&**name, text)), None);
    }

    /// What `pattern` matches if it starts at an input, as in rsync, and is no path on the disk.
    fn meant_by(&self, pattern: &Anchored) -> Option<Vec<u8>> {
        let mut places = Path::new(os_str(&pattern.text)).ancestors();
        let is_literal = |place: &&Path| !place.to_string_lossy().contains(['*', '?', '[', '{']);
        if places
            .find(is_literal)
            .is_some_and(|place| place.file_name().is_some() && place.exists())
        {
            return None;
        }
        self.inputs.named().iter().find_map(|input| {
            let below = self.listing.below(&input.name);
            let found = pattern.find(below.map(|it| it.name[input.name.len() + 1..].into()))?;
            Some(name::join(&input.name, &found))
        })
    }
}
