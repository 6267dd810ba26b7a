//! The commit: the frame that makes a snapshot count, and names the frames that it needs.

pub(crate) mod erasure;

use std::fmt;

use super::frame::{FrameId, FrameKind};
use super::sets::{IdSet, read_id, write_id};
use super::wire::{WireReader, WireWriter};
use super::{FormatError, Parsed, limits, require};
use crate::common::checksum::Crc;

const CHECKPOINT: u8 = 1;
const MAY_LACK_FILES: u8 = 2;
const HAS_FAILURES: u8 = 4;
const HAS_GIVEN_DATE: u8 = 16;

/// Counts from 1 and rises through an archive, perhaps with holes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct SnapshotNumber(pub(crate) u64);

impl SnapshotNumber {
    pub(super) fn read(input: &mut WireReader) -> Parsed<Self> {
        Self::read_optional(input)?.ok_or(FormatError::Invalid("its snapshot is number 0"))
    }

    /// 0 stands for none.
    pub(super) fn read_optional(input: &mut WireReader) -> Parsed<Option<Self>> {
        let number = input.bounded(limits::NUMBER, "a snapshot's number")?;
        Ok((number > 0).then_some(Self(number)))
    }
}

impl fmt::Display for SnapshotNumber {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "snapshot {}", self.0)
    }
}

/// Points to a commit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Link {
    pub(crate) number: SnapshotNumber,
    pub(crate) id: FrameId,
}

/// The clear part of a commit, which is all that copying a snapshot takes.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Needs {
    /// The snapshot that it was made from. That may be gone.
    pub(crate) parent: Option<Link>,
    pub(crate) blocks: IdSet,
    pub(crate) catalogs: IdSet,
    pub(crate) coverage: IdSet,
    pub(crate) erasures: IdSet,
    /// The blocks of which it uses bytes that the parent does not, or that a checkpoint keeps for the next run.
    pub(crate) grown: IdSet,
    /// The lists of extents of its files, with their bases.
    pub(crate) lists: IdSet,
}

/// The body of a commit.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Details {
    /// Seconds since 1970.
    pub(crate) time: i64,
    pub(crate) annotation: Annotation,
    /// Empty for the unnamed series.
    pub(crate) series: String,
    /// Its own first, and then those of earlier snapshots of the series.
    pub(crate) sources: Vec<Source>,
}

/// A snapshot's label, and whether it lacks files.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Annotation {
    pub(crate) label: Option<String>,
    /// Whether it was written in the middle of a run, and so has only a part of that run's changes.
    pub(crate) is_checkpoint: bool,
    /// Whether it was saved from a damaged archive, and any of its files may be missing or out of date.
    pub(crate) may_lack_files: bool,
    /// Whether its date was given, and not read from the clock.
    pub(crate) has_given_date: bool,
    /// Whether its coverage list has a [failure](crate::Omission::is_failure), or it is a checkpoint whose list
    /// names its unfinished inputs. The writer sets this and the next.
    pub(crate) has_failures: bool,
    /// The frames of its coverage list.
    pub(crate) coverage: Vec<FrameId>,
}

/// A machine and a folder on it from which snapshots of a series have come.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Source {
    pub(crate) place: u32,
    /// Whether it and another source have each replaced the other's files.
    pub(crate) takes_turns: bool,
    /// Of the first parts of the names that it stores.
    pub(crate) names: Vec<Crc>,
}

impl Needs {
    /// Each set of frames, with their kind.
    pub(crate) fn sets(&self) -> [(FrameKind, &IdSet); 5] {
        [
            (FrameKind::Block, &self.blocks),
            (FrameKind::Catalog, &self.catalogs),
            (FrameKind::Coverage, &self.coverage),
            (FrameKind::Erasure, &self.erasures),
            (FrameKind::ExtentList, &self.lists),
        ]
    }

    pub(crate) fn frames(&self) -> impl Iterator<Item = (FrameKind, FrameId)> {
        self.sets().into_iter().flat_map(|(kind, set)| set.iter().map(move |id| (kind, id)))
    }

    /// All that any of several snapshots needs.
    pub(crate) fn of_all<'a>(all: impl Iterator<Item = &'a Self> + Clone) -> Self {
        let union = |set: fn(&Self) -> &IdSet| IdSet::union(all.clone().map(set));
        Self {
            blocks: union(|it| &it.blocks),
            catalogs: union(|it| &it.catalogs),
            coverage: union(|it| &it.coverage),
            erasures: union(|it| &it.erasures),
            lists: union(|it| &it.lists),
            ..Self::default()
        }
    }

    /// A chunk list is wanted along with its block, and outdated names with their catalog.
    pub(crate) fn wants(&self, kind: FrameKind, id: FrameId) -> bool {
        self.sets().iter().any(|(own, set)| *own == kind.principal() && set.contains(id))
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut output = Vec::new();
        output.varint(self.parent.map_or(0, |parent| parent.number.0));
        self.parent.iter().for_each(|it| write_id(it.id, &mut FrameId::default(), &mut output));
        let Self { blocks, catalogs, coverage, erasures, grown, lists, .. } = self;
        let lists = lists.iter().next().map(|_| lists);
        [blocks, catalogs, coverage, erasures, grown]
            .into_iter()
            .chain(lists)
            .for_each(|set| set.write(&mut output));
        output
    }

    pub(crate) fn decode(clear: &[u8], number: SnapshotNumber) -> Parsed<Self> {
        let input = &mut WireReader(clear);
        let parent = SnapshotNumber::read_optional(input)?;
        require(parent < Some(number), "it points to a later snapshot")?;
        let link = |number| Ok(Link { number, id: read_id(input, &mut FrameId::default())? });
        let needs = Self {
            parent: parent.map(link).transpose()?,
            blocks: IdSet::read(input)?,
            catalogs: IdSet::read(input)?,
            coverage: IdSet::read(input)?,
            erasures: IdSet::read(input)?,
            grown: IdSet::read(input)?,
            lists: if matches!(input.0, [] | [0, ..]) {
                IdSet::default()
            } else {
                IdSet::read(input)?
            },
        };
        input.finish().map(|()| needs)
    }
}

impl Details {
    pub(crate) fn encode(&self) -> Vec<u8> {
        let Self { time, annotation, series, sources } = self;
        let mut output = time.to_le_bytes().to_vec();
        output.push(
            u8::from(annotation.is_checkpoint) * CHECKPOINT
                + u8::from(annotation.may_lack_files) * MAY_LACK_FILES
                + u8::from(annotation.has_failures) * HAS_FAILURES
                + u8::from(annotation.has_given_date) * HAS_GIVEN_DATE,
        );
        output.bytes(annotation.label.as_deref().unwrap_or_default().as_bytes());
        output.bytes(series.as_bytes());
        output.varint(annotation.coverage.len() as u64);
        let mut previous = FrameId::default();
        annotation.coverage.iter().for_each(|id| write_id(*id, &mut previous, &mut output));
        output.varint(sources.len() as u64);
        for Source { place, takes_turns, names } in sources {
            output.extend(place.to_le_bytes());
            output.push(u8::from(*takes_turns));
            output.varint(names.len() as u64);
            names.iter().for_each(|name| output.crc(*name));
        }
        output
    }

    pub(crate) fn decode(body: &[u8]) -> Parsed<Self> {
        let (mut input, mut previous) = (WireReader(body), FrameId::default());
        let (time, flags) = (input.u64()?.cast_signed(), input.u8()?);
        let label = input.text(limits::LABEL_LENGTH, "its label")?;
        let series = input.text(limits::LABEL_LENGTH, "the name of its series")?.into();
        let coverage = input.list(|input| read_id(input, &mut previous))?;
        let sources = input.list(|input| {
            let (place, takes_turns) = (input.u32()?, input.bounded(1u8, "a source's flag")? == 1);
            Ok(Source { place, takes_turns, names: input.list(WireReader::crc)? })
        })?;
        if sources.len() > limits::SOURCES
            || sources.iter().any(|it| it.names.len() > limits::NAMES_OF_SOURCE)
        {
            return Err(FormatError::OverLimit("its list of sources"));
        }
        input.finish()?;
        Ok(Self { time, annotation: Annotation::new(label, flags, coverage), series, sources })
    }
}

impl Annotation {
    pub(super) fn new(label: &str, flags: u8, coverage: Vec<FrameId>) -> Self {
        Self {
            label: (!label.is_empty()).then(|| label.into()),
            is_checkpoint: flags & CHECKPOINT != 0,
            may_lack_files: flags & MAY_LACK_FILES != 0,
            has_given_date: flags & HAS_GIVEN_DATE != 0,
            has_failures: flags & HAS_FAILURES != 0,
            coverage,
        }
    }

    /// Whether the snapshot has all that its runs were to store.
    pub(crate) fn is_whole(&self) -> bool {
        !(self.is_checkpoint || self.may_lack_files || self.has_failures)
    }
}

/// The body of a frame of outdated names.
pub(crate) fn encode_outdated(names: &[Crc]) -> Vec<u8> {
    names.iter().flat_map(|crc| crc.0.to_le_bytes()).collect()
}

pub(crate) fn decode_outdated(body: &[u8]) -> Parsed<Vec<Crc>> {
    let (crcs, rest) = body.as_chunks();
    WireReader(rest).finish()?;
    let names = Vec::from_iter(crcs.iter().map(|bytes| Crc(u32::from_le_bytes(*bytes))));
    require(names.is_sorted_by(|left, right| left < right), "its outdated names are out of order")?;
    Ok(names)
}
