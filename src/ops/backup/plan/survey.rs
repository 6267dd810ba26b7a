//! Checks the paths that the user has given, and walks them to find what there is to store.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::{case, update};
use crate::archive::snapshots::selection::Selection;
use crate::common::error::{Error, Refusal, Result};
use crate::common::metadata::EntryKind;
use crate::common::monitor::Reporter;
use crate::common::name::{self, Escaped};
use crate::common::pattern::Exclusions;
use crate::disk::source::inputs::Inputs;
use crate::disk::source::listing::{Found, Listing};
use crate::disk::source::markers::Marker;
use crate::disk::source::places::Places;
use crate::disk::source::special::SpecialFile;
use crate::disk::source::walk::{self, Limits};
use crate::format::entry::{Entry, name_fault};
use crate::ops::destination::request::WriteContext;
use crate::ops::destination::transaction::Baseline;
use crate::ops::options::WriteOptions;
use crate::platform::bytes_of;
use crate::platform::names::{MAY_FOLD_CASE, path_on_disk};

/// A path from a list that cannot be reached.
struct Unreachable {
    name: Box<[u8]>,
    /// Whether nothing is there. It may have been deleted, or its disk may not be mounted.
    is_missing: bool,
}

/// What the user has asked to be stored. It is checked before the archive is opened.
pub(crate) struct Request<'a> {
    pub(crate) inputs: Inputs,
    unreachable: Vec<Unreachable>,
    stream_name: Option<PathBuf>,
    pub(super) patterns: Selection,
    pub(crate) exclusions: Exclusions,
    /// The exclusions as paths on the disk, for the targets of symlinks that are followed.
    paths: Exclusions,
    markers: Vec<Marker>,
    pub(crate) context: WriteContext<'a>,
}

/// What there is to store.
pub(crate) struct Survey {
    pub(crate) listing: Listing,
    /// These are not in the listing.
    pub(crate) special_files: Vec<SpecialFile>,
    pub(crate) stream_name: Option<Box<[u8]>>,
    /// The paths that cannot be stored although the walk has not said so.
    pub(crate) unreachable: Vec<Box<[u8]>>,
}

impl Survey {
    /// Whether an entry that is gone is in the way of one that is to be stored.
    pub(crate) fn is_displaced(&self, gone: &Entry) -> bool {
        let is_file = |name: &[u8]| {
            self.listing.get(name).is_some_and(|found| !found.status.is(EntryKind::Directory))
        };
        let is_above_something = !self.listing.below(&gone.name).is_empty()
            || self.streamed().any(|name| name::is_within(name, &gone.name));
        (gone.kind() != EntryKind::Directory && is_above_something)
            || name::ancestors(&gone.name)
                .any(|above| is_file(above) || self.streamed().any(|name| name == above))
    }

    pub(crate) fn has(&self, name: &[u8]) -> bool {
        self.listing.get(name).is_some() || self.streamed().any(|streamed| streamed == name)
    }

    /// The names of the files whose size is not known before they are read.
    pub(crate) fn streamed(&self) -> impl Iterator<Item = &[u8]> {
        self.special_files.iter().map(|file| &*file.name).chain(self.stream_name.as_deref())
    }
}

impl<'a> Request<'a> {
    pub(crate) fn new(
        context: WriteContext<'a>,
        paths: &[PathBuf],
        stream_name: Option<&Path>,
    ) -> Result<Self> {
        let WriteContext { options, reporter, .. } = context;
        let (inputs, unreachable) = gather(paths, stream_name.is_some(), options, reporter)?;
        let has_a_path =
            |pattern: &PathBuf| bytes_of(pattern).iter().any(|it| b"/\\~$".contains(it));
        let places = match options.exclude.iter().any(has_a_path) {
            true => Places::of_inputs(&inputs),
            false => Places::default(),
        };
        let patterns = Selection::excluding(&options.exclude).at(&places)?;
        let followed = if options.dereference { &options.exclude[..] } else { &[] };
        Ok(Self {
            inputs,
            unreachable,
            stream_name: stream_name.map(Into::into),
            exclusions: Exclusions::new(&patterns.exclude)?,
            patterns,
            paths: Exclusions::new(&places.as_paths(followed)?)?,
            markers: Marker::all(&options.exclude_if_present, options.exclude_caches)?,
            context,
        })
    }

    pub(crate) fn survey(&mut self, baseline: &Baseline) -> Result<Survey> {
        let previous = baseline.previous;
        if MAY_FOLD_CASE {
            case::keep_stored_spellings(&mut self.inputs, previous);
        }
        let (inputs, WriteContext { options, settings, reporter, .. }) =
            (&self.inputs, self.context);
        let limits = Limits {
            exclusions: &self.exclusions,
            paths: &self.paths,
            gitignore: options.gitignore,
            markers: &self.markers,
            max_size: options.exclude_larger_than,
            one_file_system: options.one_file_system,
            own_files: baseline.own_files.clone(),
        };
        let mut listing = walk::walk(inputs, &limits, settings.threads(0), reporter)?;
        update::settle_broken_links(&mut listing, previous, reporter);
        let stream_name =
            self.stream_name.as_ref().map(|name| name_for_stream(name, &listing)).transpose()?;
        let special_files = match options.read_special {
            true => SpecialFile::take_from(&mut listing, inputs),
            false => Vec::new(),
        };
        let names = if self.unreachable.is_empty() { Default::default() } else { inputs.names() };
        let is_lacking = |Unreachable { name, is_missing }: &&Unreachable| {
            // A missing file whose neighbours are still there was deleted. An unmounted disk would have taken
            // them too.
            let was_deleted =
                previous.get(name).is_some_and(|old| old.kind() != EntryKind::Directory)
                    && !listing.below(name::split(name).0).is_empty();
            let is_no_loss = was_deleted
                || previous.within(name).is_empty()
                || name::is_within_any(name, &names);
            !(*is_missing && is_no_loss)
                && listing.get(name).is_none()
                && listing.has_seen(name)
                && !self.exclusions.covers(name, true)
        };
        let unreachable =
            self.unreachable.iter().filter(is_lacking).map(|it| it.name.clone()).collect();
        Ok(Survey { listing, special_files, stream_name, unreachable })
    }
}

/// Checks that each path is there, before anything is written. Also returns the listed
/// paths that are out of reach.
fn gather(
    paths: &[PathBuf],
    has_stream: bool,
    options: &WriteOptions,
    reporter: &Reporter,
) -> Result<(Inputs, Vec<Unreachable>)> {
    let mut inputs = Inputs::new(options.directory.as_deref(), options.dereference)?;
    paths.iter().try_for_each(|path| inputs.push(&path_on_disk(path)))?;
    let listed = options.listed_paths.iter();
    let mut failures: Vec<Error> =
        listed.filter_map(|path| inputs.push(&path_on_disk(path)).err()).collect();
    if inputs.list.is_empty() && !has_stream && !failures.is_empty() {
        return Err(failures.swap_remove(0));
    }
    inputs.listed = inputs.list.len() - paths.len();
    let mut unreachable = Vec::new();
    for failure in failures {
        let Error::Io { path, cause, .. } = failure else { return Err(failure) };
        update::warn_unreadable(bytes_of(&path), &cause, reporter);
        let is_missing = matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory);
        unreachable.push(Unreachable { name: name::of_path(&path).into(), is_missing });
    }
    let mut prefixes = BTreeSet::new();
    for path in inputs.list.iter().map(|input| &input.path) {
        let (_, dropped) = name::normalize_path(path);
        if !dropped.is_empty() && prefixes.insert(dropped) {
            reporter.notice(
                path,
                format_args!("names are stored without the leading `{}`", Escaped(dropped)),
            );
        }
    }
    Ok((inputs, unreachable))
}

fn name_for_stream(path: &Path, listing: &Listing) -> Result<Box<[u8]>> {
    let name = name::of_path(path);
    let is_in_the_way = |found: &Found| {
        name::is_within(&found.name, &name)
            || (name::is_within(&name, &found.name) && !found.status.is(EntryKind::Directory))
    };
    let above = name::ancestors(&name).filter_map(|above| listing.get(above));
    let mut in_the_way = above.chain(listing.below(&name));
    if name.is_empty()
        || name_fault(&name).is_some()
        || in_the_way.any(|found| is_in_the_way(&found))
    {
        return Err(Refusal::StreamName.of(path));
    }
    Ok(name.as_slice().into())
}
