//! What is to be extracted where, and the names that the entries get there.

use std::cmp::Ordering;
use std::path::Path;

use super::options::ExtractOptions;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::name::{self, Escaped};
use crate::common::report::ProblemKind;
use crate::disk::restore::target::Target;
use crate::format::Parsed;
use crate::format::entry::{Content, Entry};
use crate::ops::options::Settings;
use crate::paged::list::{Held, PagedList};
use crate::paged::packing::{PageReader, PageWriter, Pageable};
use crate::paged::sorter::{Sortable, Sorter};

/// An entry with its name under the target.
#[derive(Clone)]
pub(crate) struct Named {
    pub(crate) entry: Held<Entry>,
    /// How many bytes are stripped from the entry's own name.
    pub(super) stripped: usize,
}

impl Pageable for Named {
    fn name(&self) -> &[u8] {
        &self.entry.name[self.stripped..]
    }

    fn pack<'a>(&'a self, page: &mut PageWriter<'a>) {
        page.entry(&self.entry);
        page.number(self.stripped as u64);
    }

    fn unpack(page: &mut PageReader) -> Parsed<Self> {
        Ok(Self { entry: Held::alone(page.entry()?), stripped: page.number()? })
    }
}

impl Sortable for Named {
    fn order(&self, other: &Self) -> Ordering {
        name::compare(self.name(), other.name())
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    /// For messages.
    pub(super) archive: &'a Path,
    pub(super) tree: &'a Tree,
    /// The chosen ones, in order.
    pub(super) entries: &'a PagedList<Named>,
    pub(super) target: &'a Target,
    /// The path of the target.
    pub(super) folder: &'a Path,
    pub(super) options: &'a ExtractOptions,
    pub(super) settings: &'a Settings,
    pub(super) reporter: &'a Reporter,
}

impl<'a> Request<'a> {
    pub(super) fn refuse_cautions(&self) -> Result<()> {
        self.settings.refuse_cautions(self.archive, self.reporter)
    }

    /// The names of all folders that are chosen or lie on the way to an entry, each before those below it.
    pub(super) fn folders(&self) -> impl Iterator<Item = Vec<u8>> + use<'a> {
        let mut last = Vec::new();
        let new_folders = move |named: Held<Named>| {
            let is_folder = named.entry.content == Content::Directory;
            let folder = if is_folder { named.name() } else { name::split(named.name()).0 };
            let new = name::ancestors(folder).take_while(|it| !name::is_within(&last, it));
            let new = Vec::from_iter(new.map(<[u8]>::to_vec));
            new.first().inspect(|deepest| last.clone_from(deepest));
            new.into_iter().rev()
        };
        [Vec::new()].into_iter().chain(self.entries.iter().flat_map(new_folders))
    }
}

/// The entries under their shortened names, in the order of those.
pub(super) fn strip(
    entries: impl Iterator<Item = Held<Entry>>,
    parts: usize,
    reporter: &Reporter,
) -> PagedList<Named> {
    let shorten = |entry: Held<Entry>| {
        let rest = entry.name.splitn(parts.saturating_add(1), |&byte| byte == b'/').nth(parts)?;
        Some(Named { stripped: entry.name.len() - rest.len(), entry: entry.detached() })
    };
    if parts == 0 {
        return entries.filter_map(shorten).collect();
    }
    let yields_to = |named: &Named, kept: &Named| {
        let is_the_same = named.name() == kept.name();
        let merges = kept.entry.content == Content::Directory
            && (!is_the_same || named.entry.content == Content::Directory);
        let clashes = name::is_within(named.name(), kept.name()) && !merges;
        if clashes {
            let other = Escaped(&kept.entry.name);
            let message = format!("skipped: once stripped, its name clashes with that of {other}");
            reporter.warn(ProblemKind::NotRestored, &named.entry.name, message);
        }
        clashes || is_the_same
    };
    let mut sorter = Sorter::default();
    sorter.extend(entries.filter_map(shorten));
    sorter.into_list(yields_to)
}
