//! Finds the key frame that counts, among those that changes of the keys have left. This needs no key.

use rustc_hash::FxHashSet;

use super::bytes::Bytes;
use super::fault::Intact;
use crate::archive::packs::index::{PackIndex, Stored};
use crate::common::error::Result;
use crate::format::frame::FrameKind;
use crate::format::header::Version;
use crate::format::key::KeyFrame;

/// The different key frames of an archive.
#[derive(Clone, Default)]
pub(crate) struct KeyFrames {
    /// The payload of the one that counts. None if no key frame is intact.
    pub(crate) current: Option<Vec<u8>>,
    /// Those of its ancestors that are still there.
    pub(crate) earlier: Vec<KeyFrame>,
    /// Whether there is another that is no ancestor, or that cannot be read. It may have removed a holder.
    pub(crate) is_in_doubt: bool,
}

pub(crate) const IN_DOUBT: &str = "a change of its keys is damaged, so a key that was removed may count again until it is removed once more";

impl KeyFrames {
    /// Each pack has one, so only the first intact frame of each length and CRC is read.
    pub(super) fn find(
        index: &PackIndex,
        payload_of: impl Fn(&Stored) -> Result<Intact<Bytes>>,
    ) -> Result<Self> {
        let all = index.of_kind(FrameKind::Key);
        let has_others = all.iter().any(|it| !is_void(index, it));
        let (mut read, mut damaged, mut payloads) = (FxHashSet::default(), Vec::new(), Vec::new());
        for stored in all.iter().filter(|it| !(has_others && is_void(index, it))) {
            let kind = (stored.length, stored.crc);
            if !read.contains(&kind) {
                match payload_of(stored)? {
                    Ok(payload) => payloads.extend(read.insert(kind).then(|| payload.to_vec())),
                    Err(_) => damaged.push(stored),
                }
            }
        }
        let decode = |payload: &[u8]| KeyFrame::decode(payload, Version::Two).ok();
        let follows =
            |later: &[u8], earlier: &[u8]| decode(later).is_some_and(|it| it.follows(earlier));
        let current =
            payloads.iter().reduce(|best, next| if follows(next, best) { next } else { best });
        let Some(current) = current else { return Ok(Self::default()) };
        let ancestors = payloads.iter().filter(|it| follows(current, it));
        let earlier = Vec::from_iter(ancestors.filter_map(|it| decode(it)));
        // A writer gives each pack the newest that it knows, so a sound pack after a damaged one settles it.
        let last_sound =
            all.iter().rfind(|it| read.contains(&(it.length, it.crc))).map(|it| it.pack);
        let is_in_doubt = earlier.len() + 1 < payloads.len()
            || damaged.iter().any(|it| Some(it.pack) > last_sound);
        Ok(Self { current: Some(current.clone()), earlier, is_in_doubt })
    }

    /// Whether the current one is this, or has followed it.
    pub(crate) fn include(&self, payload: &[u8]) -> bool {
        let current = self.current.as_ref().and_then(|it| KeyFrame::decode(it, Version::Two).ok());
        current.is_some_and(|it| it.is_or_follows(payload))
    }
}

/// Whether it may be a change of the keys that was never reported as done, and that the next writer has not seen.
pub(crate) fn is_void(index: &PackIndex, key_frame: &Stored) -> bool {
    index.packs[key_frame.pack].is_undone()
        && !index.frames_of(key_frame.pack).any(|it| it.name.kind.is_named())
}
