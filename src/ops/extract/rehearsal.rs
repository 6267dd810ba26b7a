//! Finds the cautions of an extraction before it changes anything, so that `--strict` can refuse it.

use rustc_hash::FxHashSet;

use super::contents::Contents;
use super::names::Named;
use super::options::Existing;
use super::plan::{Action, Item, Plan};
use super::present;
use super::restorer::Restorer;

use crate::common::error::Result;
use crate::common::metadata::{EntryKind, Metadata};
use crate::common::monitor::Reporter;
use crate::common::name;
use crate::disk::apply::Applier;
use crate::disk::target::Target;

use crate::platform::Subject;

pub(super) struct Rehearsal<'a> {
    pub(super) entries: &'a [Named<'a>],
    pub(super) target: &'a Target,
    pub(super) applier: &'a Applier,
    pub(super) reporter: &'a Reporter,
}

impl Rehearsal<'_> {
    /// Looks at what is there already. What cannot be looked at is left for the real run to report.
    pub(super) fn survey(&self, existing: Existing, contents: &dyn Contents) -> Result<()> {
        match existing {
            _ if self.target.was_empty => Ok(()),
            Existing::Report => self.find_other_metadata(contents),
            Existing::Skip => self.find_symlinks_in_the_way(),
            Existing::Overwrite => Ok(()),
        }
    }

    /// Only files whose metadata differs are compared here, so few are read twice.
    fn find_other_metadata(&self, contents: &dyn Contents) -> Result<()> {
        let (mut cursor, mut plan) = (self.target.cursor(), Plan::default());
        for &(name, entry) in self.entries {
            self.reporter.check_cancelled()?;
            if entry.kind() != EntryKind::Directory
                && let Ok((folder, part)) = cursor.parent_of(name)
                && let Ok(Some(status)) = folder.occupant(part)
                && let Ok(true) = present::may_be_equal(&folder, part, &status, entry)
            {
                let differences = self.applier.differences(&folder, part, &status, &entry.metadata);
                if entry.file().is_none() {
                    present::caution_about(differences, name, self.reporter);
                } else if differences.any() {
                    plan.items.push(Item { name, entry, action: Action::Compare(differences) });
                }
            }
        }
        let quiet = self.reporter.quiet();
        let restorer = Restorer::new(self.target, self.applier, &quiet, plan.items.len());
        contents.restore(&plan, &restorer)?;
        self.reporter.problems(&quiet.cautions());
        Ok(())
    }

    fn find_symlinks_in_the_way(&self) -> Result<()> {
        let (mut cursor, mut seen) = (self.target.cursor(), FxHashSet::default());
        for &(name, _) in self.entries {
            self.reporter.check_cancelled()?;
            for above in name::lineage(name).skip(1).take_while(|above| seen.insert(*above)) {
                if let Ok((folder, part)) = cursor.parent_of(above)
                    && let Ok(Some(status)) = folder.occupant(part)
                    && status.is(EntryKind::Symlink)
                {
                    present::caution_about_symlink(above, self.reporter);
                }
            }
        }
        Ok(())
    }

    /// Tries each mode and owner of the regular files on an empty temporary file, for the applier
    /// to count those that the file system ignores. Each gets a new file, so that none which others
    /// could open goes on to be setuid.
    pub(super) fn try_modes_and_owners(&self) {
        let Ok(root) = self.target.folder(b"") else { return };
        let mut tried = FxHashSet::default();
        for (name, entry) in self.entries.iter().filter(|(_, entry)| entry.file().is_some()) {
            let Metadata { mode, owner, .. } = &entry.metadata;
            if tried.insert((mode, owner)) {
                let temporary = self.target.temporary();
                let _removal = self.target.remove_later(b"", &temporary);
                let Ok(file) = root.create_file(temporary.as_bytes()) else { return };
                let bare = Metadata { mode: *mode, owner: owner.clone(), ..Metadata::default() };
                self.applier.apply(Subject::Open(&file), name, EntryKind::File, &bare);
            }
        }
    }
}
