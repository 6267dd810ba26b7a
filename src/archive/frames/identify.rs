//! Finds out whether some bytes are an archive, and of which format.

use super::raw::RawArchive;
use super::scan::{self, Depth};
use crate::archive::packs::locate::{footer_before, name_of};
use crate::common::error::{Error, FileType, Result, Unsupported};
use crate::format::frame::{FrameKind, Offset};
use crate::format::header::{self, ArchiveId, Header, HeaderError, Version};
use crate::format::limits;
use crate::format::packs::table::Footer;

/// The header, or None if it is damaged but the file is an archive all the same.
pub(crate) fn read_header(raw: &RawArchive) -> Result<Option<Header>> {
    let mut start = vec![0; raw.end.0.min(header::SIGNATURE_LENGTH as u64) as usize];
    raw.read_lossy(Offset(0), &mut start)?;
    let path = raw.path.clone();
    match Header::decode(&start) {
        Ok(header) => Ok(Some(header)),
        Err(HeaderError::Damaged) => Ok(None),
        Err(HeaderError::Version(version)) => {
            Err(Error::NewerFormat { path, what: Unsupported::Version(version) })
        }
        Err(HeaderError::Features(flags)) => {
            Err(Error::NewerFormat { path, what: Unsupported::Features(flags) })
        }
        Err(HeaderError::Foreign) if raw.bytes.folder().is_some() => Ok(None),
        // Volumes were joined, of which the first is cut short within its magic.
        Err(HeaderError::Foreign)
            if (1..start.len().min(8)).any(|at| Header::decode(&start[at..]).is_ok()) =>
        {
            Ok(None)
        }
        Err(HeaderError::Foreign) => {
            let known = header::identify(&start);
            // Damage can look like another format's signature, but then frames follow soon.
            let reach = if known.is_some() { raw.end.min(Offset(16 << 20)) } else { raw.end };
            let has_frames =
                || Ok::<_, Error>(scan::next_head(raw, Offset::FIRST_FRAME..reach)?.is_some());
            if !header::is_mangled(&start) && (last_of_whole_packs(raw)?.is_some() || has_frames()?)
            {
                return Ok(None);
            }
            if let Some(missing) = raw.bytes.missing().into_iter().next() {
                return Err(raw.damaged(missing));
            }
            let found = known.unwrap_or(FileType::Unknown);
            Err(raw.unless_unreadable(Error::NotAnArchive { path, found }))
        }
    }
}

/// The last footer, if footers lead from there all the way to the start. One alone may end a file that holds an archive.
fn last_of_whole_packs(raw: &RawArchive) -> Result<Option<Footer>> {
    let (last, mut end) = (footer_before(raw, raw.end)?, raw.end);
    while let Some(footer) = footer_before(raw, end)? {
        end = Offset(end.0 - footer.length);
    }
    Ok(last.filter(|_| end == Offset(0)))
}

/// The format of an archive whose header is damaged, and its id if that can be told.
pub(super) fn guess_format(raw: &RawArchive) -> Result<(Version, Option<ArchiveId>)> {
    if let Some(footer) = last_of_whole_packs(raw)? {
        return Ok((Version::Two, Some(footer.archive)));
    }
    let first_pack = raw.window(Offset(0)..Offset(limits::PACK_LENGTH));
    let (frames, mut are_named) = (scan::all(&first_pack, Depth::Heads)?.frames, None);
    for frame in
        frames.iter().filter(|frame| matches!(frame.kind, FrameKind::Block | FrameKind::Catalog))
    {
        are_named = Some(are_named.unwrap_or(true) && name_of(raw, *frame)?.is_some());
    }
    let has_table = frames.iter().any(|frame| frame.kind == FrameKind::Table);
    let has_footer = frames.is_empty() && footer_before(raw, raw.end)?.is_some();
    Ok((
        if has_table || has_footer || are_named == Some(true) {
            Version::Two
        } else {
            Version::One
        },
        None,
    ))
}
