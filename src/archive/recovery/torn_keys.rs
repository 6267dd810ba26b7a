//! Tells whether the torn end of a file may have held the removal of a key. This needs no key.

use super::torn_write;
use crate::archive::frames::key_frames::KeyFrames;
use crate::archive::frames::scan::{self, Depth};
use crate::archive::frames::stored::Frames;
use crate::archive::snapshots::register::torn_end;
use crate::common::error::Result;
use crate::format::frame::{Frame, FrameKind, Offset};
use crate::format::header::Version;
use crate::format::key::KeyFrame;

/// False for what a killed writer leaves: a pack that starts with the current key frame, and then breaks off.
pub(crate) fn may_hide_a_removal(frames: &Frames) -> Result<bool> {
    let Some(pack) = torn_end(&frames.index) else { return Ok(false) };
    let Some(key) = &KeyFrames::of(frames)?.current else { return Ok(false) };
    let slots = KeyFrame::decode(key, Version::Two).ok().and_then(|frame| frame.slots);
    if slots.is_none_or(|slots| slots.sealed_keys.len() == 1) {
        return Ok(false);
    }
    // The head has the length and the CRC, so it tells even if the payload is cut.
    let window = frames.raw.window(pack.range.clone());
    let expected = Frame::new(FrameKind::Key, Offset::FIRST_FRAME, key);
    if window.head_at(Offset::FIRST_FRAME)? != Some(expected) {
        return Ok(true);
    }
    // Zeros or foreign bytes may also have taken the place of later packs.
    match scan::all(&window, Depth::Heads)?.damaged.last() {
        Some(last) if last.end == window.end && last.end.since(last.start) > key.len() as u64 => {
            Ok(!torn_write::is_cut_short(&window, last)?)
        }
        _ => Ok(false),
    }
}
