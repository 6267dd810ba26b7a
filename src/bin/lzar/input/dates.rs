//! Dates as users type them.

use jiff::civil::DateTime;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};
use lzar::Timestamp;

const FORMS: &str =
    "expected a date such as 2026-03-01, \"2026-03-01 22:15:00\" or 2026-03-01T22:15:00+01:00";

/// What a date stands for: a day, a minute or a second.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Period {
    pub(crate) first: Timestamp,
    pub(crate) last: Timestamp,
}

/// Without an offset, the date is in local time.
pub(crate) fn parse(text: &str) -> Result<Period, String> {
    let is_named = std::env::var_os("TZ").is_some_and(|name| !name.is_empty());
    let zone = match TimeZone::try_system() {
        Err(_) if is_named => None,
        zone => Some(zone.unwrap_or(TimeZone::UTC)),
    };
    parse_in(text, zone.as_ref())
}

fn parse_in(text: &str, zone: Option<&TimeZone>) -> Result<Period, String> {
    let shape: String =
        text.chars().map(|each| if each.is_ascii_digit() { '9' } else { each }).collect();
    let Some(time_shape) = shape.strip_prefix("9999-99-99") else {
        return Err(explain(&shape));
    };
    let time_shape = time_shape.strip_prefix([' ', 'T', 't']).unwrap_or(time_shape);
    let has_offset = time_shape.contains(['Z', 'z', '+', '-']);
    let has_seconds = time_shape.starts_with("99:99:99");
    if !(time_shape.is_empty() || time_shape.starts_with("99:99")) || shape.contains('[') {
        return Err(FORMS.into());
    }
    let local: DateTime = text
        .trim_end_matches(['Z', 'z'])
        .parse()
        .map_err(|_| format!("there is no such date; {FORMS}"))?;
    let zone = || zone.ok_or("the time zone that TZ names is unknown");
    let (first, last) = if time_shape.is_empty() {
        let (zone, next) = (zone()?, local.date().tomorrow().map_err(|_| FORMS)?);
        let start =
            |day: jiff::civil::Date| zone.to_timestamp(day.at(0, 0, 0, 0)).map_err(|_| FORMS);
        (start(local.date())?.as_second(), start(next)?.as_second() - 1)
    } else {
        let moment = if has_offset {
            text.parse().map_err(|_| FORMS)?
        } else {
            only_moment(local, zone()?)?
        };
        let second = moment.as_nanosecond().div_euclid(1_000_000_000) as i64;
        (second, second + if has_seconds { 0 } else { 59 })
    };
    let at = |seconds| Timestamp { seconds, nanoseconds: 0 };
    Ok(Period { first: at(first), last: at(last) })
}

/// Why text that does not start with a year, a month and a day is refused. Each digit of `shape` is a 9.
fn explain(shape: &str) -> String {
    let date = shape.split([' ', 'T']).next().unwrap_or_default();
    let parts: Vec<&str> = date.split(['/', '.', '-']).collect();
    let reason = match parts[..] {
        ["9" | "99", "9" | "99", "99" | "9999"] | ["9" | "99", "9" | "99"] => {
            "this could be read two ways, with the day or with the month first; "
        }
        [digits] if digits.len() > 3 && digits.bytes().all(|digit| digit == b'9') => {
            "digits alone could be read two ways, as a date or as seconds since 1970; "
        }
        _ => "",
    };
    format!("{reason}{FORMS}")
}

fn only_moment(local: DateTime, zone: &TimeZone) -> Result<jiff::Timestamp, String> {
    let moment = zone.to_ambiguous_timestamp(local);
    let spelt = |offset: Offset| {
        let minutes = offset.seconds().abs() / 60;
        format!(
            "{local}{}{:02}:{:02}",
            if offset.is_negative() { '-' } else { '+' },
            minutes / 60,
            minutes % 60
        )
    };
    let (what, before, after) = match moment.offset() {
        AmbiguousOffset::Fold { before, after } => {
            ("comes twice, since the clocks go back", before, after)
        }
        AmbiguousOffset::Gap { before, after } => {
            ("does not exist, since the clocks go forward", before, after)
        }
        _ => return moment.unambiguous().map_err(|_| FORMS.into()),
    };
    Err(format!(
        "that local time {what}, so it could be read two ways; write {} or {}",
        spelt(before),
        spelt(after)
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_berlin(text: &str) -> Result<(i64, i64), String> {
        let zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap();
        parse_in(text, Some(&zone))
            .map(|period| (period.first.seconds, period.last.seconds - period.first.seconds + 1))
    }

    #[test]
    fn a_date_stands_for_its_whole_day_minute_or_second() {
        for (text, start, length) in [
            ("2026-03-01", 1_772_319_600, 86_400),
            ("2026-03-29", 1_774_738_800, 23 * 3600),
            ("2026-03-01 22:15", 1_772_399_700, 60),
            ("2026-03-01 22:15:00", 1_772_399_700, 1),
            ("2026-03-01T21:15:00Z", 1_772_399_700, 1),
            ("2026-03-01t16:15:00.9-05:00", 1_772_399_700, 1),
            ("2026-10-25T02:30:00+01:00", 1_792_891_800, 1),
            ("1969-12-31T23:59:59.5Z", -1, 1),
        ] {
            assert_eq!(in_berlin(text), Ok((start, length)), "{text}");
        }
    }

    #[test]
    fn a_date_that_could_be_read_two_ways_is_refused_with_the_reason() {
        for (text, reason) in [
            ("01/02/2026", "with the day or with the month first"),
            ("1.2.26 10:00", "with the day or with the month first"),
            ("20260301", "seconds since 1970"),
            ("2026-10-25 02:30:00", "2026-10-25T02:30:00+02:00 or 2026-10-25T02:30:00+01:00"),
            ("2026-03-29 02:30", "does not exist"),
            ("2026-02-30", "no such date"),
            ("2026-03-01 10:00 PM", "expected a date"),
            ("2026-03-01T10:00[Asia/Tokyo]", "expected a date"),
            ("yesterday", "expected a date"),
        ] {
            assert!(in_berlin(text).unwrap_err().contains(reason), "{text}");
        }
        assert!(parse_in("2026-03-01", None).unwrap_err().contains("TZ"));
        assert!(parse_in("2026-03-01T00:00:00Z", None).is_ok());
    }
}
