//! The extra fields that hold a member's time and owner.

use crate::common::metadata::Timestamp;
use crate::foreign::member::Member;
use crate::foreign::windows;

const NTFS_TIMES: u16 = 0x000a;
const UNIX_TIMES: u16 = 0x5455;
const OLD_UNIX_TIMES: u16 = 0x5855;
const OWNER: u16 = 0x7875;

fn find(mut fields: &[u8], wanted: u16) -> Option<&[u8]> {
    while let [a, b, c, d, rest @ ..] = fields {
        let (field, later) = rest.split_at_checked(u16::from_le_bytes([*c, *d]).into())?;
        if u16::from_le_bytes([*a, *b]) == wanted {
            return Some(field);
        }
        fields = later;
    }
    None
}

pub(super) fn modified(fields: &[u8]) -> Option<Timestamp> {
    let unix = |bytes: &[u8]| {
        Some(Timestamp {
            seconds: i32::from_le_bytes(*bytes.first_chunk()?).into(),
            nanoseconds: 0,
        })
    };
    let ntfs = || {
        let ticks =
            u64::from_le_bytes(*find(find(fields, NTFS_TIMES)?.get(4..)?, 1)?.first_chunk()?);
        (ticks != 0).then(|| windows::time(ticks))
    };
    ntfs()
        .or_else(|| {
            find(fields, UNIX_TIMES)?
                .split_first()
                .filter(|(flags, _)| *flags & 1 != 0)
                .and_then(|(_, times)| unix(times))
        })
        .or_else(|| unix(find(fields, OLD_UNIX_TIMES)?.get(4..)?))
}

pub(super) fn owner(fields: &[u8]) -> Option<(u32, u32)> {
    let mut rest = find(fields, OWNER)?.strip_prefix(&[1])?;
    let mut id = || {
        let length = *rest.split_off_first()?;
        let digits = rest.split_off(..usize::from(length))?;
        digits
            .iter()
            .rev()
            .try_fold(0_u32, |id, digit| Some(id.checked_mul(256)? | u32::from(*digit)))
    };
    id().zip(id())
}

/// The time is there twice, since unzip knows only the field with whole seconds.
pub(super) fn of(member: &Member) -> Vec<(u16, Vec<u8>)> {
    let ids = [&[1, 4][..], &member.uid.to_le_bytes(), &[4], &member.gid.to_le_bytes()].concat();
    let unix = i32::try_from(member.mtime.seconds)
        .ok()
        .map(|seconds| [&[1][..], &seconds.to_le_bytes()].concat());
    let ntfs = windows::ticks(member.mtime)
        .map(|ticks| [&[0, 0, 0, 0, 1, 0, 24, 0][..], &ticks.to_le_bytes().repeat(3)].concat());
    [(OWNER, Some(ids)), (UNIX_TIMES, unix), (NTFS_TIMES, ntfs)]
        .into_iter()
        .filter_map(|(id, field)| Some((id, field?)))
        .collect()
}
