//! `copy`: brings a second copy of an archive up to date, byte for byte. It needs no key.
//!
//! Each commit has the CRCs of its frames and of the commit before it. So two archives that have
//! the same commit at the same offset were the same up to there when they were written.

use std::ops::Range;
use std::path::Path;

use super::options::Settings;
use crate::archive::ending::last_commit;
use crate::archive::mending::unexplained;
use crate::archive::raw::RawArchive;
use crate::archive::reader::Reader;
use crate::archive::scan::{self, Depth};
use crate::archive::unpacker::read_header;
use crate::common::checksum::Crc;
use crate::common::error::{Context, Error, Result};
use crate::common::monitor::Reporter;
use crate::common::password::Password;
use crate::common::report::{Problem, Report, Severity};
use crate::format::frame::Offset;
use crate::store::{self, Intent, PendingWrite, Store};

/// A copy that replaces none is made to count each time that this much has been sent, so that it can be resumed.
const STAGE: u64 = 64 << 20;

/// How to copy.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct CopyOptions {
    /// Replace the copy if it is not an earlier state of the archive, as after a
    /// [`prune`](crate::prune). Snapshots that only the copy has are then gone.
    pub force: bool,
    /// Make a new copy a folder of volumes of at most this many bytes.
    pub volume_size: Option<u64>,
}

/// What [`copy`](crate::copy) has done.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[must_use = "the report says if the end of the archive was left out"]
pub struct Copied {
    /// The length of the copy.
    pub size: u64,
    /// Whether an older copy was replaced, and not just added to.
    pub has_replaced: bool,
    /// The bytes that were sent, and what was met on the way.
    pub report: Report,
}

pub(crate) fn copy(
    from: &Path,
    to: &Path,
    options: &CopyOptions,
    settings: &Settings,
) -> Result<Copied> {
    let reporter = Reporter::new(&settings.monitor);
    let (origin, target) = (store::locate(from, None)?, store::locate(to, options.volume_size)?);
    let source = RawArchive::new(from, origin.open()?);
    reporter.watch(&source.outage);
    let end = end_of_snapshots(&source, &reporter)?;
    let OpenCopy { mut pending, sent, checked, has_replaced } =
        open_target(&*target, to, &source, end, options)?;
    reporter.problems(pending.caution()?.as_slice());
    settings.refuse_cautions(to, &reporter)?;
    pending.restrict(source.bytes.audience())?;
    reporter.begin(end.since(sent));
    if options.force && !has_replaced && sent > Offset(0) {
        let message = "it is not replaced, since it is an earlier state of the archive; if it is damaged, copy to a new name";
        reporter.problem(Problem::about(Severity::Notice, &store::without_secrets(to), message));
    }
    let mut settled = sent;
    let mut send = |offset: Offset, bytes: &[u8]| {
        let lacking = bytes.get(sent.since(offset) as usize..).unwrap_or_default();
        reporter.check_cancelled()?;
        source.check_readable()?;
        pending.append(lacking).context("write", to)?;
        reporter.advance(lacking.len() as u64);
        if !has_replaced && offset.since(settled) >= STAGE {
            pending.sync().context("sync", to)?;
            pending.settle()?;
            settled = offset;
        }
        Ok(())
    };
    read_checked(&source, checked..end, &mut send, |stretch| {
        is_excused(&source, stretch, settings)
    })?;
    source.check_readable()?;
    pending.sync().context("sync", to)?;
    reporter.check_cancelled()?;
    pending.publish()?;
    let report = reporter.finish(Report { written: end.since(sent), ..Report::default() });
    Ok(Copied { size: end.max(sent).0, has_replaced, report })
}

/// An unfinished snapshot at the end is left out. Its writer may yet take it back, and the copy would
/// then have diverged.
fn end_of_snapshots(source: &RawArchive, reporter: &Reporter) -> Result<Offset> {
    if let Some(missing) = source.bytes.missing().first() {
        return Err(refuse(source, missing));
    }
    if read_header(source)?.is_none() {
        return Err(refuse(source, "its header is damaged"));
    }
    let (_, end) =
        last_commit(source).ok_or_else(|| refuse(source, "it has no complete snapshot"))?;
    source.check_readable()?;
    if end < source.end {
        let severity = if source.bytes.is_growing() { Severity::Notice } else { Severity::Damage };
        let message = format!(
            "the {} bytes after its last complete snapshot are not copied",
            source.end.since(end)
        );
        reporter.problem(Problem::about(severity, &source.path, message));
    }
    Ok(end)
}

fn refuse(source: &RawArchive, why: &str) -> Error {
    source
        .check_readable()
        .err()
        .unwrap_or_else(|| source.damaged(format!("not copied, since {why}")))
}

/// The copy, ready for more bytes.
struct OpenCopy {
    pending: Box<dyn PendingWrite>,
    /// How much of the archive it has.
    sent: Offset,
    /// The start of a frame at or before that.
    checked: Offset,
    has_replaced: bool,
}

fn open_target(
    target: &dyn Store,
    to: &Path,
    source: &RawArchive,
    end: Offset,
    options: &CopyOptions,
) -> Result<OpenCopy> {
    let afresh = |pending, has_replaced| OpenCopy {
        pending,
        sent: Offset(0),
        checked: Offset(0),
        has_replaced,
    };
    let claim = if target.is_taken()? { target.claim(Intent::Change)? } else { None };
    let Some(claim) = claim else { return Ok(afresh(target.create(false, false)?, false)) };
    let copy = RawArchive::new(to, claim.bytes()?);
    // Whatever is forced, a file that is no archive is not overwritten.
    let header = if copy.end == Offset(0) { None } else { read_header(&copy)? };
    let last = last_commit(&copy);
    let is_alike = |range: Range<Offset>| {
        let mut offset = range.start;
        let compare = |theirs: &[u8]| {
            let mut ours = vec![0; theirs.len()];
            source.read_lossy(offset, &mut ours);
            offset = offset + theirs.len() as u64;
            if ours == theirs { Ok(()) } else { Err(()) }
        };
        source.expect(range.clone());
        copy.visit(range, compare).is_ok()
    };
    let from = last.map_or(Offset(0), |(commit, _)| commit.id.offset);
    let why = match copy.bytes.missing().into_iter().next() {
        Some(missing) => Some(missing),
        None if copy.end >= Offset::FIRST_FRAME && header != read_header(source)? => Some("its header is another".into()),
        None if copy.end > source.end && last_commit(source).is_some_and(|(commit, end)| is_alike(commit.id.offset..end)) => {
Some("it has all of the archive and later snapshots too; the archive comes first, and then its copy".into())
}
None if !is_alike(from..copy.end.min(source.end)) || copy.end > source.end => Some(
            "it is not an earlier state of the archive: one of the two has been pruned or otherwise rewritten, or they have diverged".into(),
        ),
        None => None,
    };
    copy.check_readable()?;
    source.check_readable()?;
    match why {
        None => {
            let checked = last.map_or(Offset(0), |(_, end)| end).min(end);
            Ok(OpenCopy {
                pending: claim.append(copy.end.0, false)?,
                sent: copy.end,
                checked,
                has_replaced: false,
            })
        }
        Some(_) if options.force => Ok(afresh(claim.replace(false)?, true)),
        Some(why) => Err(Error::Diverged { path: copy.path.clone(), why }),
    }
}

/// Hands `send` the bytes of `range`, each frame only once it has matched its CRC.
fn read_checked(
    source: &RawArchive,
    range: Range<Offset>,
    send: &mut dyn FnMut(Offset, &[u8]) -> Result<()>,
    is_excused: impl Fn(&Range<Offset>) -> bool,
) -> Result<()> {
    let (mut offset, mut bytes, mut irregular) = (range.start, Vec::new(), None);
    source.expect(range.clone());
    while offset < range.end {
        let frame = source.head_at(offset).filter(|frame| frame.end() <= range.end);
        if let Some(frame) = frame {
            bytes.resize(frame.end().since(offset) as usize, 0);
            source.read_lossy(offset, &mut bytes);
            let (head, payload) = bytes.split_at(bytes.len() - frame.length as usize);
            if head == frame.encode() && Crc::of(payload) == frame.id.crc {
                send(offset, &bytes)?;
                offset = frame.end();
                continue;
            }
        }
        let end = if offset == Offset(0) {
            Offset::FIRST_FRAME
        } else {
            let (scan, doubtful) = irregular.get_or_insert_with(|| {
                let scan = scan::scan(
                    source,
                    range.start.max(Offset::FIRST_FRAME)..range.end,
                    Depth::Payloads,
                );
                let doubtful = unexplained(source, &scan);
                (scan, doubtful)
            });
            let is_harmless =
                |stretch: &&Range<Offset>| !doubtful.contains(stretch) || is_excused(stretch);
            let stretch =
                scan.damaged.iter().find(|stretch| stretch.start == offset).filter(is_harmless);
            stretch.ok_or_else(|| refuse(source, &format!("it is damaged at {offset}")))?.end
        };
        source.visit(offset..end, |piece| {
            send(offset, piece)?;
            offset = offset + piece.len() as u64;
            Ok(())
        })?;
        source.check_readable()?;
        source.expect(offset..range.end);
    }
    Ok(())
}

/// Whether bytes that are no frames are what a loss of power has left. Only the commit after them can
/// say so, and for that an encrypted archive needs a password that has been given.
fn is_excused(source: &RawArchive, stretch: &Range<Offset>, settings: &Settings) -> bool {
    let password =
        if settings.password.is_given() { settings.password.clone() } else { Password::default() };
    let reader = Reader::new(source.twin(), &password);
    let snapshots = reader.map(|reader| reader.snapshots(&mut Vec::new())).unwrap_or_default();
    snapshots.iter().filter_map(|snapshot| Some(&snapshot.committed()?.commit)).any(|commit| {
        let place = commit.gap_range();
        place.start <= stretch.start
            && stretch.end <= place.end
            && commit.gap.is_some_and(|gap| source.crc(place) == gap.crc)
    })
}
