//! Finds the cautions of an extraction before it changes anything, so that `--strict` can refuse it.

use rustc_hash::FxHashSet;

use super::contents::Contents;
use super::names::Named;
use super::options::ExtractOptions;
use super::plan::{Action, Plan, Run};
use super::restorer::Restorer;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::Result;
use crate::common::metadata::{EntryKind, Metadata};
use crate::common::monitor::Reporter;
use crate::disk::restore::apply::Applier;
use crate::disk::restore::target::Target;
use crate::platform::Subject;

pub(super) struct Rehearsal<'a> {
    pub(super) entries: &'a [Named<'a>],
    pub(super) target: &'a Target,
    pub(super) reporter: &'a Reporter,
}

impl Rehearsal<'_> {
    /// Looks at what is there already. All but the cautions is left for the real run to report.
    pub(super) fn survey(
        &self,
        tree: &Tree,
        options: &ExtractOptions,
        applier: &mut Applier,
        contents: &dyn Contents,
    ) -> Result<()> {
        let (mut plan, quiet) = (Plan::default(), self.reporter.quiet());
        let run = Run::Dry { strays: &FxHashSet::default() };
        plan.prepare((tree, self.entries), self.target, options, run, applier, &quiet)?;
        // Only files that would get a caution are compared here, so few are read twice.
        let mut items = plan.items;
        items.retain(|item| {
            matches!(item.action, Action::Compare(found) if found.differences.any() && !found.is_more_open)
        });
        if !items.is_empty() {
            let restorer = Restorer::new(self.target, applier, &quiet, items.len());
            contents.restore(&Plan { items, ..Plan::default() }, &restorer)?;
        }
        self.reporter.problems(&quiet.cautions());
        Ok(())
    }

    /// Tries each mode and owner of the regular files on an empty temporary file, for the applier
    /// to count those that the file system ignores. Each gets a new file, so that none which others
    /// could open goes on to be setuid.
    pub(super) fn try_modes_and_owners(&self, applier: &Applier) {
        let Ok(root) = self.target.folder(b"") else { return };
        let mut tried = FxHashSet::default();
        for (name, entry) in self.entries.iter().filter(|(_, entry)| entry.file().is_some()) {
            let Metadata { mode, owner, stamp, .. } = &entry.metadata;
            if tried.insert((mode, owner)) {
                let temporary = self.target.temporary();
                let _removal = self.target.remove_later(b"", &temporary);
                let Ok(file) = root.create_file(temporary.as_bytes()) else { return };
                let bare = Metadata {
                    mode: *mode,
                    owner: owner.clone(),
                    stamp: *stamp,
                    ..Metadata::default()
                };
                applier.apply(Subject::Open(&file), name, EntryKind::File, &bare);
            }
        }
    }
}
