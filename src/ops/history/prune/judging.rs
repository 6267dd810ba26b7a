//! Applies the rules to an archive's snapshots, each series and each source alone.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::retention::{KeepRule, PruneOptions, Verdict};
use crate::archive::snapshots::coverage;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::snapshot::{StoredSnapshot, commits};
use crate::common::error::{Refusal, Result};
use crate::common::metadata::Timestamp;
use crate::common::monitor::Reporter;
use crate::common::omission::{Omission, OmittedPath};
use crate::format::commit::{Annotation, Source};
use crate::ops::backup::plan::sources::clash;

/// Two sources that back up every day have their snapshots less far apart than this, and two nights of one source do not.
const SAME_DAY: i64 = 20 * 3600;

pub(super) fn stays(verdict: &Verdict) -> bool {
    !verdict.rules.is_empty()
}

fn source_of(snapshot: &StoredSnapshot) -> Option<&Source> {
    snapshot.committed()?.details.sources.first()
}

/// A verdict for each of `snapshots`, which must have commits, in the same order.
pub(super) fn judge(
    reader: &Reader,
    snapshots: &[Arc<StoredSnapshot>],
    options: &PruneOptions,
    reporter: &Reporter,
) -> Result<Vec<Verdict>> {
    let sources = commits(snapshots)
        .flat_map(|it| it.details.sources.iter().map(|source| (&it.details.series[..], source)));
    let in_turns = BTreeSet::from_iter(
        sources.filter(|(_, it)| it.takes_turns).map(|(series, it)| (series, it.place)),
    );
    let mut groups: BTreeMap<_, Vec<&StoredSnapshot>> = BTreeMap::new();
    for snapshot in snapshots {
        let place = source_of(snapshot)
            .map(|it| it.place)
            .filter(|place| in_turns.contains(&(snapshot.series(), *place)));
        groups.entry((snapshot.series(), place)).or_default().push(snapshot);
    }
    let (judge, mut verdicts, mut fallbacks) =
        (Judge { reader, options, reporter }, Vec::new(), BTreeSet::new());
    for group in groups.into_values() {
        let mut own =
            group.iter().map(|snapshot| judge.blank(snapshot)).collect::<Result<Vec<_>>>()?;
        options.judge(&mut own, Timestamp::now())?;
        keep_other_sources(&group, &mut own, options);
        if let Some(last) = group.iter().rfind(|each| !options.drop.contains(&each.number.0)) {
            let lacks = judge.omitted(&judge.annotation(last)?)?.unwrap_or_default();
            fallbacks.extend(lacks.iter().filter_map(OmittedPath::fallback));
        }
        verdicts.append(&mut own);
    }
    verdicts.sort_by_key(|verdict| verdict.number);
    for number in fallbacks {
        options.protect(&mut verdicts, KeepRule::Fallback, |verdict| verdict.number == number);
    }
    check(reader, &verdicts, options).map(|()| verdicts)
}

/// Until a source comes a second time, nothing shows that it takes turns with another. A daily rule must not erase it before then.
fn keep_other_sources(group: &[&StoredSnapshot], verdicts: &mut [Verdict], options: &PruneOptions) {
    let Some((newest, source)) =
        group.last().and_then(|last| Some((last.time()?.seconds, source_of(last)?)))
    else {
        return;
    };
    let is_rival = |each: &&&StoredSnapshot| {
        each.time().is_some_and(|time| newest.abs_diff(time.seconds) < SAME_DAY as u64)
            && source_of(each).is_some_and(|it| clash(it, source))
    };
    let rivals = group
        .iter()
        .filter(is_rival)
        .filter(|_| options.goes_by_dates() && options.keep_last.is_none());
    let last_of_each =
        BTreeMap::from_iter(rivals.map(|each| (source_of(each).map(|it| it.place), each.number.0)));
    for number in last_of_each.into_values() {
        options.protect(verdicts, KeepRule::Source, |verdict| {
            verdict.number == number && !verdict.is_checkpoint
        });
    }
}

struct Judge<'a> {
    reader: &'a Reader,
    options: &'a PruneOptions,
    reporter: &'a Reporter,
}

impl Judge<'_> {
    fn annotation(&self, snapshot: &StoredSnapshot) -> Result<Annotation> {
        Ok(snapshot.annotation(&self.reader.unpacker)?.unwrap_or_else(|problem| {
            // It may be the label that would have kept the snapshot.
            if !self.options.keep_labels.is_empty()
                && !self.options.drop.contains(&snapshot.number.0)
            {
                self.reporter.problem(problem);
            }
            Annotation { may_lack_files: true, ..Annotation::default() }
        }))
    }

    /// None if the list is damaged, which stops the pruning if its snapshot stays.
    fn omitted(&self, annotation: &Annotation) -> Result<Option<Vec<OmittedPath>>> {
        coverage::read(&self.reader.unpacker, &annotation.coverage)
            .map(|list| list.ok().map(|it| it.omitted))
    }

    /// A verdict without any rule yet.
    fn blank(&self, snapshot: &StoredSnapshot) -> Result<Verdict> {
        let annotation = self.annotation(snapshot)?;
        let is_damage =
            |each: &OmittedPath| matches!(each.reason, Omission::Lost | Omission::Damaged);
        let has_losses = annotation.has_failures
            && self.omitted(&annotation)?.is_none_or(|omitted| omitted.iter().any(is_damage));
        let was_overtaken = self.reader.unpacker.index.ledger.overtaken.contains(snapshot.number.0);
        Ok(Verdict {
            number: snapshot.number.0,
            time: snapshot.time().unwrap_or_default(),
            series: Some(snapshot.series().to_owned()).filter(|name| !name.is_empty()),
            is_whole: annotation.is_whole(),
            is_salvaged: annotation.may_lack_files || has_losses || was_overtaken,
            has_given_date: annotation.has_given_date,
            is_checkpoint: annotation.is_checkpoint,
            label: annotation.label,
            rules: Vec::new(),
        })
    }
}

/// Refuses a result that cannot be meant.
fn check(reader: &Reader, verdicts: &[Verdict], options: &PruneOptions) -> Result<()> {
    let path = &reader.unpacker.raw.path;
    let is_disputed = |verdict: &&Verdict| stays(verdict) && options.drop.contains(&verdict.number);
    if let Some(Verdict { number, rules, .. }) = verdicts.iter().find(is_disputed) {
        return Err(
            Refusal::KeptAndDropped { number: *number, rule: rules[0].to_string() }.of(path)
        );
    }
    let is_unknown =
        |label: &&String| verdicts.iter().all(|each| each.label.as_ref() != Some(label));
    let unknown = options.keep_labels.iter().find(is_unknown);
    unknown.map_or(Ok(()), |label| Err(Refusal::UnknownLabel { label: label.clone() }.of(path)))
}
