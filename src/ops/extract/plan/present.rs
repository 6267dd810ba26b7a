//! Compares what is already in the target with the entries, and reports the differences.

use std::cell::OnceCell;
use std::io;

use rustc_hash::FxHashSet;

use crate::common::error::{Context, Result, describe};
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::common::report::{Problem, ProblemKind, Remedy};
use crate::disk::restore::apply::MetadataComparison;
use crate::disk::restore::target::{Target, TargetFolder};
use crate::format::entry::{Content, Entry};
use crate::ops::extract::options::Existing;
use crate::ops::extract::request::Request;
use crate::platform::errors::is_fault_of_the_disk;
use crate::platform::os_str;
use crate::platform::status::Status;

pub(crate) const DIFFERS: &str = "kept, since it differs from the archived one";
pub(crate) const SAME_NAME: &str =
    "something else has taken its name, or one that this file system treats as the same";

/// How one existing folder spells names. It is asked only when that is needed, and then once.
#[derive(Default)]
pub(super) struct Spellings {
    names: OnceCell<Option<FxHashSet<Vec<u8>>>>,
    folds_case: OnceCell<bool>,
}

impl Spellings {
    /// Whether the folder lists `name` just so. Where case is folded, other spellings open a file too, and
    /// inode numbers cannot tell, since such file systems make them up. None if the folder cannot be listed.
    pub(super) fn has(&self, target: &Target, name: &[u8]) -> Option<bool> {
        let (folder, part) = name::split(name);
        let names = self.names.get_or_init(|| target.folder(folder).ok()?.names().ok());
        names.as_ref().map(|names| names.contains(part))
    }

    pub(super) fn folds_case(&self, target: &Target, folder: &[u8]) -> bool {
        let ask = || target.folder(folder).and_then(|it| it.folds_case()).unwrap_or(false);
        *self.folds_case.get_or_init(ask)
    }
}

/// Whether `present` may have the content of `entry`. For a regular file only the size is looked at.
pub(crate) fn may_be_equal(
    folder: &TargetFolder,
    part: &[u8],
    present: &Status,
    entry: &Entry,
) -> io::Result<bool> {
    Ok(present.is(entry.kind())
        && match &entry.content {
            Content::File(_) | Content::Listed(_) | Content::ForeignFile { .. } => {
                entry.size() == present.size
            }
            Content::Symlink(target) => folder.read_symlink(part)? == **target,
            Content::CharacterDevice(device) | Content::BlockDevice(device) => {
                *device == present.device
            }
            Content::Fifo | Content::Directory => true,
        })
}

/// Tells if something with the archived content keeps metadata that is not the archived one.
pub(crate) fn report_metadata(comparison: MetadataComparison, name: &[u8], reporter: &Reporter) {
    let MetadataComparison { differences, is_more_open } = comparison;
    if differences.any() {
        let message =
            format!("kept with the archived content, but it differs in its {differences}");
        let problem = if is_more_open {
            let message = message + "; it is more open than it was archived";
            Problem::new(ProblemKind::Kept, name, message)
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

    /// Tells that it is kept as the user has asked, although that leaves out what lies below `name`.
    pub(super) fn caution(self, name: &[u8], reporter: &Reporter) {
        let message = format_args!("{self}, so nothing below it is restored");
        reporter.problem(Problem::caution(name, message).with_remedy(self.remedy()));
    }
}

pub(crate) fn warn_that_it_differs(name: &[u8], reporter: &Reporter) {
    reporter.problem(Problem::new(ProblemKind::Kept, name, DIFFERS).with_remedy(Remedy::Overwrite));
}

/// For an entry below a folder that cannot be made. A user who skips what exists hears only of the folder.
pub(crate) fn warn_of_its_folder(name: &[u8], request: &Request) {
    if request.options.existing != Existing::Skip {
        let message = "skipped, since its folder cannot be made";
        request.reporter.warn(ProblemKind::NotRestored, name, message);
    }
}

/// Gives a warning, unless the fault is one of the whole disk, which ends the extraction.
pub(crate) fn report_failure(
    name: &[u8],
    action: &'static str,
    error: io::Error,
    reporter: &Reporter,
) -> Result<()> {
    if is_fault_of_the_disk(&error) {
        return Err(error).context(action, os_str(name));
    }
    let obstacle = error.get_ref().and_then(|cause| cause.downcast_ref::<Obstacle>());
    let message = format!("cannot {action}: {}", describe(&error));
    let warning = Problem::new(ProblemKind::NotRestored, name, message);
    reporter.problem(warning.with_remedy(obstacle.map(|it| it.remedy())));
    Ok(())
}
