//! The coverage list: what a snapshot has left out, and where it met a mounted file system.
//!
//! The list is cut into frames at places that its names decide. A later snapshot then points to the
//! frames that are still right, and writes only those in which something has changed.

use super::wire::{WireReader, WireWriter};
use super::{FormatError, Parsed, limits, require};
use crate::common::checksum::Crc;
use crate::common::name;
use crate::common::omission::{MountedFolder, Omission, OmittedPath};

const MOUNT: u8 = 0;
/// Their codes count from 1.
const REASONS: [Omission; 14] = [
    Omission::Excluded,
    Omission::Ignored,
    Omission::Marked,
    Omission::Oversized,
    Omission::MountPoint,
    Omission::SystemMountPoint,
    Omission::Archive,
    Omission::Unreadable,
    Omission::Lost,
    Omission::Unfinished,
    Omission::Damaged,
    Omission::Deleted,
    Omission::Unnamed,
    Omission::FormerInput,
];

/// A change costs a frame of about this many records, and each frame costs every snapshot a pointer.
const USUAL_RECORDS: u32 = 1024;
const MOST_RECORDS: usize = 4096;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Coverage {
    /// In the order of [`name::compare`], and then of the reasons.
    pub(crate) omitted: Vec<OmittedPath>,
    /// The mount points and the inputs that lay on mounted disks, in the same order.
    pub(crate) mounts: Vec<MountedFolder>,
}

impl Coverage {
    /// Of two records with one name and reason, the first counts.
    pub(crate) fn new(mut omitted: Vec<OmittedPath>, mut mounts: Vec<MountedFolder>) -> Self {
        // A name that is too long for an entry is recorded as the nearest folder whose name fits.
        for each in omitted.iter_mut().filter(|each| each.name.len() > limits::NAME_LENGTH) {
            each.name = name::split(&each.name[..=limits::NAME_LENGTH]).0.into();
        }
        omitted.sort_by(OmittedPath::compare);
        omitted.dedup_by(|later, first| later.compare(first).is_eq());
        mounts.retain(|mount| mount.name.len() <= limits::NAME_LENGTH);
        mounts.sort_by(|left, right| name::compare(&left.name, &right.name));
        mounts.dedup_by(|later, first| later.name == first.name);
        Self { omitted, mounts }
    }

    /// The omissions at and below `name`.
    pub(crate) fn within(&self, name: &[u8]) -> &[OmittedPath] {
        let start = self.omitted.partition_point(|each| name::compare(&each.name, name).is_lt());
        let rest = &self.omitted[start..];
        &rest[..rest.partition_point(|each| name::is_within(&each.name, name))]
    }

    /// The omissions of this very name.
    pub(crate) fn at<'a>(&'a self, name: &[u8]) -> impl Iterator<Item = &'a OmittedPath> {
        self.within(name).iter().take_while(move |each| *each.name == *name)
    }

    /// The omissions at and above `name`, nearest first.
    pub(crate) fn above<'a>(&'a self, name: &[u8]) -> impl Iterator<Item = &'a OmittedPath> {
        name::ancestors_to_root(name).flat_map(|above| self.at(above))
    }

    /// The decoded bytes of its frames.
    pub(crate) fn encode(&self) -> impl Iterator<Item = Vec<u8>> {
        let mounts = self.mounts.iter().map(|each| (MOUNT, each.disks, &*each.name));
        let omitted = self.omitted.iter().map(|each| {
            let code = REASONS.iter().take_while(|reason| **reason != each.reason).count() + 1;
            (code as u8, each.last_stored.unwrap_or(0), &*each.name)
        });
        let mut records = mounts.chain(omitted);
        std::iter::from_fn(move || {
            let mut output = Vec::new();
            for (code, number, name) in records.by_ref().take(MOST_RECORDS) {
                output.push(code);
                output.varint(number);
                output.bytes(name);
                if Crc::of(name).0.is_multiple_of(USUAL_RECORDS)
                    || output.len() > limits::DECODED_LENGTH / 2
                {
                    break;
                }
            }
            (!output.is_empty()).then_some(output)
        })
    }

    /// Appends the records of the next frame.
    pub(crate) fn decode_more(&mut self, bytes: &[u8]) -> Parsed<()> {
        const DISORDER: &str = "its records are out of order";
        let mut input = WireReader(bytes);
        for _ in 0..MOST_RECORDS {
            if input.0.is_empty() {
                break;
            }
            let (code, number) =
                (input.u8()?, input.bounded(limits::NUMBER, "a snapshot's number")?);
            let name = input.bytes(limits::NAME_LENGTH, "a name")?;
            if code == MOUNT {
                let follows =
                    self.mounts.last().is_none_or(|last| name::compare(&last.name, name).is_lt());
                require(follows && self.omitted.is_empty(), DISORDER)?;
                self.mounts.push(MountedFolder { name: name.into(), disks: number });
                continue;
            }
            let reason = REASONS.get(usize::from(code) - 1);
            let reason = *reason.ok_or(FormatError::Invalid("a record has an unknown kind"))?;
            let omitted = OmittedPath::new(name, reason, (number > 0).then_some(number));
            require(
                self.omitted.last().is_none_or(|last| last.compare(&omitted).is_lt()),
                DISORDER,
            )?;
            self.omitted.push(omitted);
        }
        input.finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn many(count: usize) -> Vec<OmittedPath> {
        let omitted = |index: usize| {
            let last_stored = index.is_multiple_of(5).then_some(index as u64 + 1);
            OmittedPath::new(
                format!("d/{index}.o").as_bytes(),
                REASONS[index % REASONS.len()],
                last_stored,
            )
        };
        (0..count).map(omitted).collect()
    }

    #[test]
    fn a_list_comes_back_from_its_frames() {
        let coverage =
            Coverage::new(many(20_000), vec![MountedFolder { name: b"mnt"[..].into(), disks: 2 }]);
        let mut decoded = Coverage::default();
        coverage.encode().for_each(|frame| decoded.decode_more(&frame).unwrap());
        assert_eq!(decoded, coverage);
    }

    #[test]
    fn one_more_name_changes_few_frames() {
        let frames = |count| Vec::from_iter(Coverage::new(many(count), Vec::new()).encode());
        let (before, after) = (frames(50_000), frames(50_001));
        assert!(before.len() > 20);
        assert!(after.iter().filter(|frame| !before.contains(frame)).count() <= 2);
    }

    #[test]
    fn a_frame_that_is_listed_twice_is_refused() {
        let frame = Coverage::new(many(3), Vec::new()).encode().next().unwrap();
        let mut decoded = Coverage::default();
        decoded.decode_more(&frame).unwrap();
        assert_eq!(
            decoded.decode_more(&frame),
            Err(FormatError::Invalid("its records are out of order"))
        );
    }
}
