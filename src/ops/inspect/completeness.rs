//! Tells a reader what the snapshot lacks of what it has asked for.

use std::sync::{Arc, OnceLock};

use crate::archive::frames::unpacker::Unpacker;
use crate::archive::snapshots::coverage;
use crate::archive::snapshots::selection::{Selection, name_in};
use crate::archive::snapshots::snapshot::StoredSnapshot;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::{Refusal, Result};
use crate::common::monitor::Reporter;
use crate::common::name::{self, Escaped};
use crate::common::omission::{Omission, OmittedPath};
use crate::common::pattern::{Exclusions, before_wildcards};
use crate::common::report::{Problem, ProblemKind, Remedy};
use crate::format::commit::Annotation;
use crate::format::coverage::Coverage;

/// What a snapshot says about itself.
pub(crate) struct Completeness<'a> {
    unpacker: &'a Unpacker,
    pub(crate) annotation: Result<Annotation, Problem>,
    /// It is read only if it is needed, since it can be long.
    coverage: OnceLock<Result<Coverage, Problem>>,
}

impl<'a> Completeness<'a> {
    pub(crate) fn read(
        unpacker: &'a Unpacker,
        snapshot: Option<&Arc<StoredSnapshot>>,
    ) -> Result<Self> {
        let annotation =
            snapshot.map_or(Ok(Ok(Annotation::default())), |it| it.annotation(unpacker))?;
        Ok(Self { unpacker, annotation, coverage: OnceLock::new() })
    }

    /// The list of what the snapshot has left out, or the damage to it.
    pub(crate) fn coverage(&self, tree: &Tree) -> Result<Result<&Coverage, &Problem>> {
        let frames = match (&self.annotation, self.coverage.get()) {
            (Err(damage), _) => return Ok(Err(damage)),
            (_, Some(known)) => return Ok(known.as_ref()),
            (Ok(annotation), None) => &annotation.coverage,
        };
        let unpacker = self.unpacker;
        let mut read = coverage::read(unpacker, frames)?.map_err(|it| unpacker.raw.damage(it));
        read.iter_mut().for_each(|it| it.omitted.retain(|each| !tree.has_from_later_run(each)));
        Ok(self.coverage.get_or_init(|| read).as_ref())
    }

    /// Gives a warning for each thing that `selection` asks for and that is, or may be, missing or out of date.
    pub(crate) fn report(
        &self,
        tree: &Tree,
        selection: &Selection,
        reporter: &Reporter,
    ) -> Result<()> {
        let number = tree.number.map_or(0, |number| number.0);
        if let Some(why) = self.doubt().filter(|_| self.annotation.is_ok()) {
            let message =
                format!("files in snapshot {number} may be missing or out of date, since {why}");
            reporter.problem(Problem::about(
                ProblemKind::Incomplete,
                &self.unpacker.raw.path,
                message,
            ));
        }
        for omitted in self.lacks(tree, selection, reporter)? {
            let OmittedPath { name, reason, last_stored } = omitted;
            if tree.has_from_other_run(omitted) {
                let message = format!(
                    "snapshot {number} has it from an earlier run, since in the last {reason}"
                );
                match selection.paths.iter().any(|path| name::is_within(&name_in(tree, path), name))
                {
                    true => reporter.warn(ProblemKind::Incomplete, name, message),
                    false => reporter.caution(name, message),
                }
                continue;
            }
            let state = match reason {
                Omission::Unfinished if self.doubt().is_some() => continue,
                _ if reason.may_be_outdated() => "its files may be missing or out of date in",
                _ if !tree.within(name).is_empty() => "not all of it is in",
                _ => "not in",
            };
            let message = format!("{state} snapshot {number}, since {reason}");
            let warning = Problem::new(ProblemKind::Incomplete, name, message);
            reporter.problem(warning.with_remedy(last_stored.map(Remedy::ReadOlderVersion)));
        }
        Ok(())
    }

    /// Fails if a file on the disk that the selected part lacks may be the last good copy of one that it should have.
    pub(crate) fn coverage_for_deleting(
        &self,
        tree: &Tree,
        selection: &Selection,
        reporter: &Reporter,
    ) -> Result<&Coverage> {
        let lacks = self.lacks(tree, selection, &reporter.quiet())?;
        let loss =
            lacks.into_iter().find(|it| it.reason.may_be_outdated() || it.reason == Omission::Lost);
        let why = match (self.doubt(), self.coverage(tree)?, loss) {
            (Some(why), ..) => why.into(),
            (_, Err(_), _) => "its list of what it has left out is damaged".into(),
            (.., Some(loss)) => {
                format!("it is incomplete at {}: {}", Escaped::path(loss.path()), loss.reason)
            }
            (_, Ok(coverage), None) => return Ok(coverage),
        };
        Err(Refusal::DeleteByIncompleteSnapshot { lack: why }.of(&self.unpacker.raw.path))
    }

    /// Why all of the snapshot is in doubt.
    fn doubt(&self) -> Option<&'static str> {
        match &self.annotation {
            Err(_) => Some("its label, which would say whether it has all its files, is damaged"),
            Ok(Annotation { is_checkpoint: true, .. }) => {
                Some("it is a checkpoint, which has only a part of what its run was to store")
            }
            Ok(Annotation { may_lack_files: true, .. }) => {
                Some("it was salvaged from a damaged archive")
            }
            Ok(_) => None,
        }
    }

    /// The omissions to warn of: failures within `selection`, and any omission that keeps out a path that it
    /// names.
    fn lacks(
        &self,
        tree: &Tree,
        selection: &Selection,
        reporter: &Reporter,
    ) -> Result<Vec<&OmittedPath>> {
        let mut paths = Vec::from_iter(selection.paths.iter().map(|path| name_in(tree, path)));
        let coverage = self.coverage(tree)?;
        let Ok(coverage) = coverage.inspect_err(|damage| reporter.problem((*damage).clone()))
        else {
            return Ok(Vec::new());
        };
        paths.extend(paths.is_empty().then(Vec::new));
        let mut lacks = Vec::new();
        for path in &paths {
            let is_there = !tree.within(path).is_empty();
            let scope = if is_there { path } else { before_wildcards(path) };
            lacks.extend(
                coverage
                    .within(scope)
                    .iter()
                    .filter(|each| each.reason.is_failure() || tree.has_from_other_run(each)),
            );
            lacks.extend(coverage.above(scope).filter(|each| match each.reason {
                Omission::Deleted | Omission::Unnamed => false,
                reason => {
                    reason.may_be_outdated()
                        || tree.has_from_other_run(each)
                        || !is_there
                        || (*each.name == **path && !path.is_empty())
                }
            }));
        }
        let exclusions = Exclusions::new(&selection.exclude)?;
        lacks.retain(|each| !exclusions.covers(&each.name, true));
        lacks.sort_by(|left, right| left.compare(right));
        lacks.dedup();
        Ok(lacks)
    }
}
