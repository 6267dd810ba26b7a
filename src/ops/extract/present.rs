//! Judges what is in the target already, and words what the user is told about it.

use std::cell::OnceCell;
use std::io;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::report::{Problem, Remedy, Severity};
use crate::disk::restore::apply::MetadataComparison;
use crate::disk::restore::target::{Target, TargetFolder};
use crate::format::entry::{Content, Entry};
use crate::platform::status::Status;

pub(super) const DIFFERS: &str = "kept, since it differs from the archived one";
pub(super) const SAME_NAME: &str =
    "something else has a name that this file system treats as the same";

/// The names in one folder, read once one of them is needed.
#[derive(Default)]
pub(super) struct Spellings(OnceCell<Option<FxHashSet<Vec<u8>>>>);

impl Spellings {
    /// Whether what answers to `part` in the folder has another name, as happens where case is folded. Inode
    /// numbers cannot tell, since such file systems make them up. None if the folder cannot be listed.
    pub(super) fn is_spelt_otherwise(&self, folder: &TargetFolder, part: &[u8]) -> Option<bool> {
        self.0.get_or_init(|| folder.names().ok()).as_ref().map(|names| !names.contains(part))
    }
}

/// Checks the spelling of whole names, for those who do not go from folder to folder. It is quick if they come in order.
pub(super) struct PathSpellings<'a> {
    target: &'a Target,
    /// The names in the folders above the last name. None for one that cannot be listed.
    above: FxHashMap<&'a [u8], Option<FxHashSet<Vec<u8>>>>,
}

impl<'a> PathSpellings<'a> {
    pub(super) fn new(target: &'a Target) -> Self {
        Self { target, above: FxHashMap::default() }
    }

    /// `name` or a folder above it, if what answers to that has another name. Extraction goes no further than that.
    pub(super) fn first_alias(&mut self, name: &'a [u8]) -> Option<&'a [u8]> {
        let Self { target, above } = self;
        above.retain(|folder, _| name::is_within(name, folder));
        let unlisted = Vec::from_iter(name::lineage(name)).into_iter().rev().find(|each| {
            let (folder, part) = name::split(each);
            let names =
                above.entry(folder).or_insert_with(|| target.folder(folder).ok()?.names().ok());
            names.as_ref().is_some_and(|names| !names.contains(part))
        })?;
        let (folder, part) = name::split(unlisted);
        target.folder(folder).ok()?.occupant(part).ok()?.map(|_| unlisted)
    }
}

/// Whether `present` may have the content of `entry`. For a regular file only the size is looked at.
pub(super) fn may_be_equal(
    folder: &TargetFolder,
    part: &[u8],
    present: &Status,
    entry: &Entry,
) -> io::Result<bool> {
    Ok(present.is(entry.kind())
        && match &entry.content {
            Content::File(file) => file.size() == present.size,
            Content::Symlink(target) => folder.read_symlink(part)? == **target,
            Content::CharacterDevice(device) | Content::BlockDevice(device) => {
                *device == present.device
            }
            Content::Fifo | Content::Directory => true,
        })
}

/// Tells if something with the archived content keeps metadata that is not the archived one.
pub(super) fn report_metadata(comparison: MetadataComparison, name: &[u8], reporter: &Reporter) {
    let MetadataComparison { differences, is_more_open } = comparison;
    if differences.any() {
        let message =
            format!("kept with the archived content, but it differs in its {differences}");
        let problem = if is_more_open {
            Problem::new(
                Severity::Warning,
                name,
                message + "; it is more open than it was archived",
            )
        } else {
            Problem::caution(name, message)
        };
        reporter.problem(problem.with_remedy(Remedy::Overwrite));
    }
}

/// Something that has the name of a folder that is needed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(super) enum Obstacle {
    #[error("a symlink is in the way, which is neither followed nor replaced")]
    Symlink,
    #[error("something else has its name, and symlinks are not followed")]
    Other,
}

impl Obstacle {
    fn remedy(self) -> Remedy {
        match self {
            Self::Symlink => Remedy::TargetTheSymlink,
            Self::Other => Remedy::Overwrite,
        }
    }

    /// The remedy for an error, if an obstacle is its cause.
    pub(super) fn remedy_for(error: &io::Error) -> Option<Remedy> {
        error.get_ref()?.downcast_ref().copied().map(Self::remedy)
    }

    /// Tells that it is kept as the user has asked, although that leaves out what lies below `name`.
    pub(super) fn caution(self, name: &[u8], reporter: &Reporter) {
        let message = format_args!("{self}, so nothing below it is restored");
        reporter.problem(Problem::caution(name, message).with_remedy(self.remedy()));
    }
}

pub(super) fn warn_that_it_differs(name: &[u8], reporter: &Reporter) {
    reporter.problem(Problem::new(Severity::Warning, name, DIFFERS).with_remedy(Remedy::Overwrite));
}
