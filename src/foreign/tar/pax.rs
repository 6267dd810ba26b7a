//! The syntax of pax records: `LENGTH KEY=VALUE\n`, where the length counts the whole record.

use std::str::FromStr;

use super::error::TarFault;
use crate::common::metadata::Timestamp;

const NANOSECONDS_PER_SECOND: i128 = 1_000_000_000;

/// Calls `visit` with each key and value. Only the length delimits a value, which may hold any byte.
pub(super) fn for_each_record(
    mut records: &[u8],
    mut visit: impl FnMut(&[u8], &[u8]) -> Result<(), TarFault>,
) -> Result<(), TarFault> {
    // Some writers count padding zeros in the size of the header.
    while records.first().is_some_and(|&byte| byte != 0) {
        let (key, value) = take_record(&mut records).ok_or(TarFault::PaxRecord)?;
        visit(key, value)?;
    }
    Ok(())
}

fn take_record<'a>(records: &mut &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
    let (digits, _) = split_once(records, b' ')?;
    let record = records.split_off(..decimal::<usize>(digits)?)?;
    split_once(record.get(digits.len() + 1..)?.strip_suffix(b"\n")?, b'=')
}

pub(super) fn push_record(records: &mut Vec<u8>, key: &[u8], value: &[u8]) {
    let rest = key.len() + value.len() + b" =\n".len();
    let digits = |number: usize| number.ilog10() as usize + 1;
    // The length counts its own digits, which can carry it past a power of ten.
    let length = rest + digits(rest + digits(rest));
    for part in [length.to_string().as_bytes(), b" ", key, b"=", value, b"\n"] {
        records.extend_from_slice(part);
    }
}

fn split_once(text: &[u8], separator: u8) -> Option<(&[u8], &[u8])> {
    let position = text.iter().position(|&byte| byte == separator)?;
    Some((&text[..position], &text[position + 1..]))
}

/// Digits alone, without a sign.
pub(super) fn decimal<T: FromStr>(text: &[u8]) -> Option<T> {
    if !text.iter().all(u8::is_ascii_digit) {
        return None;
    }
    str::from_utf8(text).ok()?.parse().ok()
}

/// Reads decimal seconds, rounding down to a nanosecond.
pub(super) fn parse_time(text: &[u8]) -> Option<Timestamp> {
    let (negative, text) = match text.strip_prefix(b"-") {
        Some(rest) => (true, rest),
        None => (false, text),
    };
    // Python prints a time within 0.0001 s of the epoch as, say, `5e-05`.
    let (text, shift) = match split_once(text, b'e') {
        Some((mantissa, exponent)) => (mantissa, decimal(exponent.strip_prefix(b"-")?)?),
        None => (text, 0),
    };
    let (whole, fraction) = split_once(text, b'.').unwrap_or((text, b""));
    if !fraction.iter().all(u8::is_ascii_digit) {
        return None;
    }
    let (kept, dropped) = fraction.split_at(fraction.len().min(9));
    let nanoseconds = kept.iter().chain(&[b'0'; 9]).take(9);
    let unshifted = nanoseconds.fold(i128::from(decimal::<u64>(whole)?), |total, digit| {
        total * 10 + i128::from(digit - b'0')
    });
    let divisor = 10_i128.checked_pow(shift)?;
    let inexact = unshifted % divisor != 0 || dropped.iter().any(|&digit| digit != b'0');
    let magnitude = unshifted / divisor;
    let total = if negative { -magnitude - i128::from(inexact) } else { magnitude };
    Some(Timestamp {
        seconds: total.div_euclid(NANOSECONDS_PER_SECOND).try_into().ok()?,
        nanoseconds: total.rem_euclid(NANOSECONDS_PER_SECOND).try_into().ok()?,
    })
}

pub(super) fn format_time(time: Timestamp) -> String {
    let total = time.as_nanoseconds();
    let sign = if total < 0 { "-" } else { "" };
    let whole = total.abs() / NANOSECONDS_PER_SECOND;
    let fraction = total.abs() % NANOSECONDS_PER_SECOND;
    let text = format!("{sign}{whole}.{fraction:09}");
    text.trim_end_matches('0').trim_end_matches('.').to_owned()
}
