//! What is to be extracted where, and the names that the entries get there.

use std::collections::BTreeSet;
use std::path::Path;

use super::options::ExtractOptions;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::name::{self, Escaped};
use crate::common::report::ProblemKind;
use crate::disk::restore::target::Target;
use crate::format::entry::{Content, Entry};
use crate::ops::options::Settings;

/// An entry with its name under the target.
pub(crate) type Named<'a> = (&'a [u8], &'a Entry);

#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    /// For messages.
    pub(super) archive: &'a Path,
    pub(super) tree: &'a Tree,
    /// The chosen ones, in order.
    pub(super) entries: &'a [Named<'a>],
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

    /// The names of all folders that are chosen or lie on the way to an entry.
    pub(super) fn folders(&self) -> BTreeSet<&'a [u8]> {
        let (mut folders, mut last) = (BTreeSet::from([&[][..]]), &[][..]);
        for &(name, entry) in self.entries {
            let folder =
                if entry.content == Content::Directory { name } else { name::split(name).0 };
            if std::mem::replace(&mut last, folder) != folder {
                name::ancestors(folder).take_while(|folder| folders.insert(folder)).for_each(drop);
            }
        }
        folders
    }
}

/// The entries under their shortened names, in the order of those.
pub(super) fn strip<'a>(
    entries: Vec<&'a Entry>,
    parts: usize,
    reporter: &Reporter,
) -> Vec<Named<'a>> {
    let shorten = |entry: &'a Entry| {
        Some((entry.name.splitn(parts.saturating_add(1), |&byte| byte == b'/').nth(parts)?, entry))
    };
    let mut named: Vec<_> = entries.into_iter().filter_map(shorten).collect();
    if parts > 0 {
        named.sort_by(|left, right| name::compare(left.0, right.0));
        named.dedup_by(|(name, entry), (kept_name, kept)| {
            let merges = kept.content == Content::Directory
                && (name != kept_name || entry.content == Content::Directory);
            let clashes = name::is_within(name, kept_name) && !merges;
            if clashes {
                reporter.warn(
                    ProblemKind::NotRestored,
                    &entry.name,
                    format_args!(
                        "skipped: once stripped, its name clashes with that of {}",
                        Escaped(&kept.name)
                    ),
                );
            }
            clashes || name == kept_name
        });
    }
    named
}
