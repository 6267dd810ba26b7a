//! Opens the copy, and finds out whether it is one of this archive.

use super::format_1;
use super::request::Copying;
use super::source::Source;
use crate::archive::frames::raw::{Lookup, RawArchive};
use crate::archive::frames::stored::Frames;
use crate::archive::frames::unpacker::Unpacker;
use crate::archive::packs::writer::Position;
use crate::archive::recovery::pack_check;
use crate::archive::snapshots::register::{Finding, Register, Subject};
use crate::archive::write::resume;
use crate::common::error::{Error, Refusal, Result};
use crate::common::report::Problem;
use crate::format::commit::SnapshotNumber;
use crate::format::frame::Offset;
use crate::format::sets::NumberSet;
use crate::store::{Claim, Intent, PendingWrite, Replacing};

/// The copy, ready for more frames.
pub(super) struct Target {
    pub(super) pending: Box<dyn PendingWrite>,
    pub(super) position: Position,
    /// What it holds. None if it starts from nothing.
    pub(super) old: Option<(Unpacker, Register)>,
    /// Whether it is to take the place of another.
    pub(super) replaces: bool,
}

impl Target {
    pub(super) fn open(source: &Source, copying: &Copying) -> Result<Self> {
        let Copying { to, store, options, settings, .. } = *copying;
        let reads_back = source.offered.values().any(|commit| source.percent_of(commit) > 0);
        let afresh =
            |pending, replaces| Ok(Self { pending, position: source.start(), old: None, replaces });
        let was_taken = store.is_taken()?;
        let claim =
            if was_taken { settings.patiently(|| store.claim(Intent::Change))? } else { None };
        let Some(claim) = claim else {
            return match settings.patiently(|| store.create(false, reads_back)) {
                // The writer that it has waited for has made the copy.
                Err(Error::Refused { why: Refusal::Exists, .. })
                    if !was_taken && store.is_taken()? =>
                {
                    Self::open(source, copying)
                }
                pending => afresh(pending?, false),
            };
        };
        let raw = RawArchive::new(to, claim.bytes()?).with_lookup(if options.force {
            Lookup::Exact
        } else if settings.no_cache {
            Lookup::Quick
        } else {
            Lookup::QuickOrCached
        });
        if is_a_bare_start(source, &raw)? {
            drop(raw);
            return afresh(claim.replace(Replacing::Other, reads_back)?, false);
        }
        // Whatever is forced, a file that is no archive is not overwritten.
        let frames = Frames::open(raw)?;
        let why = if frames.is_format_1() {
            match format_1::judge(source, &frames, copying)? {
                format_1::Verdict::Superseded => {
                    drop(frames);
                    return afresh(claim.replace(Replacing::Upgrade, reads_back)?, true);
                }
                format_1::Verdict::HasMore => {
                    return format_1::upgrade(frames, claim, copying)
                        .and_then(|()| Self::open(source, copying));
                }
                format_1::Verdict::Diverged(why) => why,
            }
        } else {
            if !settings.no_cache && !options.force {
                frames.start_caching();
            }
            let register = Register::of(&frames)?;
            match continuation(source, (&frames, &register), copying)? {
                Ok(position) => {
                    copying.reporter.problems(&lasting_damage(
                        source,
                        (&frames, &register),
                        options.force,
                    ));
                    let pending =
                        claim.append(frames.raw.end.0, reads_back || position.percent > 0)?;
                    return Ok(Self {
                        pending,
                        position,
                        old: Some((Unpacker::new(frames, source.frames.cipher.clone()), register)),
                        replaces: false,
                    });
                }
                Err(why) => why,
            }
        };
        let path = frames.raw.path.clone();
        if source.finds_other_series_in(frames)? {
            return Err(Refusal::WouldReplaceOtherSeries { why }.of(path));
        } else if !options.force {
            return Err(Error::Diverged { path, why });
        }
        afresh(Claim::replace(claim, Replacing::Other, reads_back)?, true)
    }
}

/// The damage to the copy that stays. A damaged pack gets a caution, since what it held is sent again. A lost snapshot that
/// the archive cannot send stays a loss, unless the copy `is_forced` to be like the archive.
fn lasting_damage(
    source: &Source,
    (copy, register): (&Frames, &Register),
    is_forced: bool,
) -> Vec<Problem> {
    let offered = NumberSet::from_iter(source.offered.keys().map(|number| number.0));
    let lasting = |Finding { subject, problem, .. }: &Finding| match subject {
        Subject::Pack(_) => Some(Problem::caution_about(&copy.raw.path, &problem.message)),
        Subject::Snapshots(numbers) if !is_forced && !offered.includes(numbers) => {
            Some(problem.clone())
        }
        _ => None,
    };
    register.findings.iter().filter_map(lasting).collect()
}

/// Whether the copy is a file that ends within the header and the key, as a transfer leaves it that broke off at once.
fn is_a_bare_start(source: &Source, copy: &RawArchive) -> Result<bool> {
    let first = source.frames.index.in_order().find(|it| it.name.kind.is_named());
    let start = Offset(0)..copy.end;
    Ok(copy.bytes.folder().is_none()
        && first.is_some_and(|first| copy.end <= first.offset)
        && copy.bytes_at(start.clone())? == source.frames.raw.bytes_at(start)?)
}

/// Where writing goes on in the copy, or why it cannot.
fn continuation(
    source: &Source,
    (copy, register): (&Frames, &Register),
    copying: &Copying,
) -> Result<Result<Position, String>> {
    // A snapshot that has lost its commit is sent again.
    let is_settled = |finding: &Finding| match &finding.subject {
        Subject::Snapshots(numbers) => {
            numbers.last().is_some_and(|it| source.offered.contains_key(&SnapshotNumber(it)))
        }
        _ => false,
    };
    let position = match resume::position(copy, register, is_settled, copying.reporter) {
        Err(Error::Damaged { what, .. } | Error::SnapshotLost { what, .. }) => {
            return Ok(Err(format!(
                "it is damaged: {}",
                what.trim_end_matches(", so nothing was changed")
            )));
        }
        position => position?,
    };
    let position = match source.adopt(position) {
        Ok(position) => position,
        Err(why) => return Ok(Err(why)),
    };
    if let Some(why) = divergence(source, copy, register) {
        return Ok(Err(why));
    }
    let damage =
        if copying.options.force { pack_check::all(copy, copying.reporter)? } else { Vec::new() };
    Ok(damage.into_iter().next().map_or(Ok(position), |first| Err(first.message)))
}

fn divergence(source: &Source, copy: &Frames, register: &Register) -> Option<String> {
    let commits = register.commits.iter().map(|(number, commit)| (*number, commit.name.id));
    let mut all =
        commits.chain(copy.index.ledger.dropped.iter().map(|(number, id)| (*number, *id)));
    if let Some((number, _)) =
        all.find(|(number, id)| source.id_of(*number).is_some_and(|ours| ours != *id))
    {
        return Some(format!("its {number} is not that of the archive, so the two have diverged"));
    }
    let last = register.commits.keys().next_back()?;
    (last.0 > source.register.highest).then(|| format!("it has {last}, which the archive has not reached; the archive comes first, and then its copy"))
}
