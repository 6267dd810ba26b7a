//! The numbers and the checksum of a header block, read as leniently as GNU tar reads them.

use tar::Header;

use super::error::TarFault;

/// Reads a field of octal digits, or of base-256 two's complement if its top bit is set.
pub(super) fn number<T: TryFrom<i128>>(field: &[u8], name: &'static str) -> Result<T, TarFault> {
    let value = match field {
        [first @ 0x80..=0xff, rest @ ..] => {
            // Shifting the marker out and back spreads the sign, which is the next bit.
            let top = i128::from((first << 1).cast_signed() >> 1);
            Some(rest.iter().fold(top, |value, &byte| value << 8 | i128::from(byte)))
        }
        _ => octal(field),
    };
    value.and_then(|value| T::try_from(value).ok()).ok_or(TarFault::Number(name))
}

/// A blank field is zero: many writers leave unused ones so.
fn octal(field: &[u8]) -> Option<i128> {
    let field = field.strip_prefix(b"\0").unwrap_or(field);
    until_nul(field).trim_ascii().iter().try_fold(0, |value, &digit| {
        matches!(digit, b'0'..=b'7').then(|| value << 3 | i128::from(digit - b'0'))
    })
}

pub(super) fn until_nul(field: &[u8]) -> &[u8] {
    field.split(|&byte| byte == 0).next().unwrap_or(field)
}

pub(super) fn is_zero(header: &Header) -> bool {
    header.as_bytes().iter().all(|&byte| byte == 0)
}

/// Old Sun and HP tars summed the bytes as signed, so either sum passes.
pub(super) fn checksum_matches(header: &Header) -> bool {
    let field = &header.as_old().cksum;
    let sum = |value: fn(u8) -> i32| {
        let total = |bytes: &[u8]| bytes.iter().copied().map(value).sum::<i32>();
        total(header.as_bytes()) - total(field) + total(b"        ")
    };
    number::<i32>(field, "checksum").is_ok_and(|stored| {
        stored == sum(i32::from) || stored == sum(|byte| byte.cast_signed().into())
    })
}

/// The major and minor numbers, which a v7 header has no room for.
pub(super) fn device(header: &Header) -> Result<(u32, u32), TarFault> {
    let (major, minor) = match (header.as_ustar(), header.as_gnu()) {
        (Some(ustar), _) => (&ustar.dev_major, &ustar.dev_minor),
        (_, Some(gnu)) => (&gnu.dev_major, &gnu.dev_minor),
        _ => return Ok((0, 0)),
    };
    Ok((number(major, "device number")?, number(minor, "device number")?))
}

/// Writes an 8-byte field: octal where seven digits are enough, else base-256.
pub(super) fn short_field(value: u32) -> [u8; 8] {
    if value >= 1 << 21 {
        return (u64::from(value) | 1 << 63).to_be_bytes();
    }
    let mut field = [0; 8];
    field[..7].copy_from_slice(format!("{value:07o}").as_bytes());
    field
}
