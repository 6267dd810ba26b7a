//! The rules that say which snapshots to keep. On a sound history they mean what they do in restic 0.14.

use std::fmt;
use std::num::NonZeroUsize;
use std::str::FromStr;

use jiff::civil::{Date, DateTime};
use jiff::tz::TimeZone;

use crate::common::error::{Error, InvalidOption, Result};
use crate::common::metadata::Timestamp;
use crate::platform::bytes_of;

/// A date may be this many seconds in the future without being wrong, as one from another time zone is.
const CLOCK_SLACK: i64 = 24 * 3600;

/// Over a year between two backups is more likely a clock that has jumped than a pause.
const CLOCK_JUMP: i64 = 400 * 24 * 3600;

/// Which snapshots [`prune`](crate::prune) keeps. What any rule keeps stays, and all others go.
/// There must be a rule, something to drop or a limit on waste. Each series is counted alone. Its last snapshot
/// and its last whole one always stay, unless they are named in `drop`.
///
/// A rule for a period, such as `keep_daily`, keeps the newest snapshot of each of the last so many
/// periods that have one. Zero is no rule.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct PruneOptions {
    /// Keep this many of the complete snapshots that were written last, whatever their dates.
    pub keep_last: Option<NonZeroUsize>,
    /// By the hours of the clock.
    pub keep_hourly: usize,
    /// By the days of the calendar.
    pub keep_daily: usize,
    /// By weeks, which start on Monday.
    pub keep_weekly: usize,
    /// By the months of the calendar.
    pub keep_monthly: usize,
    /// By the years of the calendar.
    pub keep_yearly: usize,
    /// Keep those that are less than this much older than the newest. A snapshot that is dated in
    /// the future stays, and does not count as the newest.
    pub keep_within: Age,
    /// Keep all that have one of these labels. A label that no snapshot has is an error.
    pub keep_labels: Vec<String>,
    /// The numbers of snapshots to drop. Without a rule, all others stay. With rules, it is an error
    /// if one of them keeps such a snapshot.
    pub drop: Vec<u64>,
    /// The zone of the clock and the calendar, such as `Europe/Berlin`. The default is the system's.
    pub time_zone: Option<String>,
    /// How much waste may stay, in percent of what the kept snapshots need. With 0, nothing of what was dropped stays.
    /// The default is 5 in volumes and 20 in one file, and 0 for an archive under 64 MiB.
    pub max_unused: Option<u8>,
    /// Only work out what would happen.
    pub dry_run: bool,
}

/// A length of time on the calendar. It is parsed from text such as `1y6m`, `2w` or `3d12h`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Age {
    /// A year is twelve.
    pub months: u32,
    /// A week is seven.
    pub days: u32,
    /// These have sixty minutes even when summer time starts or ends.
    pub hours: u32,
}

/// Why a snapshot stays. It is displayed as one word, such as `daily`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum KeepRule {
    Last,
    Hourly,
    Daily,
    Weekly,
    Monthly,
    Yearly,
    Within,
    Label,
    /// There are no rules, and it is not among those to drop.
    Undropped,
    /// It is the last snapshot, and the checkpoint of a run that has not been finished.
    Checkpoint,
    /// No rule keeps it, but it is the backup that was written last.
    Newest,
    /// No rule keeps it, but it is the last one that is whole.
    Whole,
    /// No rule keeps it, but it has the last version of something that the newest could not store.
    Fallback,
    /// No rule keeps it, but a snapshot from another machine or folder has taken its place within a day.
    Source,
}

/// What the rules say about one complete snapshot.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verdict {
    /// The snapshot's number.
    pub number: u64,
    /// Its date.
    pub time: Timestamp,
    /// Its [series](field@crate::Settings::series), unless that is the unnamed one.
    pub series: Option<String>,
    /// Its label.
    pub label: Option<String>,
    /// Whether it is a [checkpoint](crate::WriteOptions::checkpoint), which no rule counts.
    pub is_checkpoint: bool,
    /// Whether it has all that its runs were to store.
    pub is_whole: bool,
    /// Whether damage has cost it files.
    pub(crate) is_salvaged: bool,
    pub(crate) has_given_date: bool,
    /// Each rule that keeps it. With none, it is dropped.
    pub rules: Vec<KeepRule>,
}

impl fmt::Display for KeepRule {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Last => "last",
            Self::Hourly => "hourly",
            Self::Daily => "daily",
            Self::Weekly => "weekly",
            Self::Monthly => "monthly",
            Self::Yearly => "yearly",
            Self::Within => "within",
            Self::Label => "label",
            Self::Undropped => "undropped",
            Self::Checkpoint => "checkpoint",
            Self::Newest => "newest",
            Self::Whole => "whole",
            Self::Fallback => "fallback",
            Self::Source => "source",
        })
    }
}

impl FromStr for Age {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let add = |mut age: Self, part: &str| {
            let (digits, unit) = part.split_at_checked(part.len() - 1)?;
            let (field, factor) = match unit {
                "y" => (&mut age.months, 12),
                "m" => (&mut age.months, 1),
                "w" => (&mut age.days, 7),
                "d" => (&mut age.days, 1),
                "h" => (&mut age.hours, 1),
                _ => return None,
            };
            *field = field.checked_add(digits.parse::<u32>().ok()?.checked_mul(factor)?)?;
            Some(age)
        };
        let mut parts = text.split_inclusive(|character: char| !character.is_ascii_digit());
        parts
            .try_fold(Self::default(), add)
            .filter(|_| !text.is_empty())
            .ok_or_else(|| InvalidOption::Age.into())
    }
}

impl Age {
    /// None if that is before the calendar begins. A day that the month lacks runs over into the
    /// next, so a month before 31 March is 3 March.
    fn before(self, moment: Timestamp, zone: &TimeZone) -> Option<i64> {
        let local = local_time(moment, zone);
        let months = jiff::Span::new().try_months(self.months).ok()?;
        let days =
            jiff::Span::new().try_days(i64::from(local.day()) - 1 - i64::from(self.days)).ok()?;
        let date =
            local.date().first_of_month().checked_sub(months).ok()?.checked_add(days).ok()?;
        let start = zone.to_timestamp(date.to_datetime(local.time())).ok()?;
        Some(start.as_second() - 3600 * i64::from(self.hours))
    }
}

impl PruneOptions {
    pub(crate) fn has_rules(&self) -> bool {
        self.keep_last.is_some() || !self.keep_labels.is_empty() || self.goes_by_dates()
    }

    pub(super) fn goes_by_dates(&self) -> bool {
        self.keep_within != Age::default() || self.periods().iter().any(|(_, count)| *count > 0)
    }

    fn periods(&self) -> [(KeepRule, usize); 5] {
        [
            (KeepRule::Hourly, self.keep_hourly),
            (KeepRule::Daily, self.keep_daily),
            (KeepRule::Weekly, self.keep_weekly),
            (KeepRule::Monthly, self.keep_monthly),
            (KeepRule::Yearly, self.keep_yearly),
        ]
    }

    /// Gives each of `verdicts`, which are in the order of their numbers, the rules that keep it.
    ///
    /// A snapshot that is salvaged or wrongly dated must take no other's place. But it may be the only one
    /// of its day, and of two dates that are out of order either may be the wrong one. So the rules are
    /// applied to all, again without those that are surely wrong, and again without those that may be.
    pub(crate) fn judge(&self, verdicts: &mut [Verdict], now: Timestamp) -> Result<()> {
        let zone = self.goes_by_dates().then(|| self.zone()).transpose()?;
        let mut counted = Vec::from_iter(verdicts.iter_mut().filter(|each| !each.is_checkpoint));
        self.apply(&mut counted, now, zone.as_ref());
        counted.retain(|each| !each.is_salvaged && each.time.seconds <= now.seconds + CLOCK_SLACK);
        self.apply(&mut counted, now, zone.as_ref());
        let mut earliest = i64::MAX;
        counted.reverse();
        counted.retain(|each| {
            earliest = earliest.min(each.time.seconds);
            each.time.seconds == earliest
        });
        counted.reverse();
        self.apply(&mut counted, now, zone.as_ref());
        for verdict in &mut *verdicts {
            if verdict.label.as_ref().is_some_and(|label| self.keep_labels.contains(label)) {
                verdict.rules.push(KeepRule::Label);
            } else if !self.has_rules() && !self.drop.contains(&verdict.number) {
                verdict.rules.push(KeepRule::Undropped);
            }
            verdict.rules.sort_unstable_by_key(|rule| *rule as u8);
            verdict.rules.dedup();
        }
        let last = verdicts.last().map(|last| last.number);
        self.protect(verdicts, KeepRule::Checkpoint, |each| {
            each.is_checkpoint && Some(each.number) == last
        });
        self.protect(verdicts, KeepRule::Newest, |each| !each.is_checkpoint);
        self.protect(verdicts, KeepRule::Whole, |each| each.is_whole);
        Ok(())
    }

    /// Keeps the last snapshot that `is_wanted` accepts and that is not named to be dropped.
    pub(crate) fn protect(
        &self,
        verdicts: &mut [Verdict],
        rule: KeepRule,
        is_wanted: impl Fn(&Verdict) -> bool,
    ) {
        let found =
            verdicts.iter_mut().rfind(|each| is_wanted(each) && !self.drop.contains(&each.number));
        found
            .filter(|found| found.rules.is_empty())
            .into_iter()
            .for_each(|found| found.rules.push(rule));
    }

    /// `zone` is given if there are rules that go by dates.
    fn apply(&self, counted: &mut [&mut Verdict], now: Timestamp, zone: Option<&TimeZone>) {
        let last = self.keep_last.map_or(0, NonZeroUsize::get);
        counted.iter_mut().rev().take(last).for_each(|verdict| verdict.rules.push(KeepRule::Last));
        if let Some(zone) = zone {
            self.judge_dates(counted.iter_mut().map(|each| &mut **each).collect(), now, zone);
        }
    }

    fn judge_dates(&self, mut newest_first: Vec<&mut Verdict>, now: Timestamp, zone: &TimeZone) {
        newest_first.sort_by_key(|verdict| std::cmp::Reverse((verdict.time, verdict.number)));
        for (rule, count) in self.periods() {
            let period = |verdict: &Verdict| period_of(local_time(verdict.time, zone), rule);
            let periods = newest_first.chunk_by_mut(|left, right| period(left) == period(right));
            periods.take(count).for_each(|period| period[0].rules.push(rule));
        }
        if self.keep_within != Age::default() {
            let newest = newest_first.iter().map(|verdict| verdict.time).find(|time| *time <= now);
            let mut limit = newest.and_then(|newest| self.keep_within.before(newest, zone));
            let mut later: Option<i64> = None;
            for verdict in newest_first {
                let by_the_clock = (!verdict.has_given_date && verdict.time <= now)
                    .then_some(verdict.time.seconds);
                let gap =
                    later.zip(by_the_clock).map_or(0, |(later, own)| later.saturating_sub(own));
                // A jump of the clock does not count as time that has passed.
                limit =
                    limit.map(|limit| limit.saturating_sub(if gap > CLOCK_JUMP { gap } else { 0 }));
                if Some(verdict.time.seconds) <= limit {
                    break;
                }
                verdict.rules.push(KeepRule::Within);
                later = by_the_clock;
            }
        }
    }

    /// A zone that is named but unknown is refused, since another would keep other snapshots.
    fn zone(&self) -> Result<TimeZone> {
        let unknown = |name: &[u8]| Error::from(InvalidOption::TimeZone { name: name.into() });
        match (&self.time_zone, std::env::var_os("TZ").filter(|name| !name.is_empty())) {
            (Some(name), _) => TimeZone::get(name).map_err(|_| unknown(name.as_bytes())),
            (None, Some(name)) => TimeZone::try_system().map_err(|_| unknown(bytes_of(&name))),
            (None, None) => Ok(TimeZone::system()),
        }
    }
}

/// A moment beyond the calendar counts as its nearer end.
fn local_time(moment: Timestamp, zone: &TimeZone) -> DateTime {
    let end = if moment.seconds < 0 { jiff::Timestamp::MIN } else { jiff::Timestamp::MAX };
    zone.to_datetime(jiff::Timestamp::from_second(moment.seconds).unwrap_or(end))
}

/// A value that is the same for all moments of one period.
fn period_of(moment: DateTime, rule: KeepRule) -> (Date, i16, i8) {
    let date = moment.date();
    match rule {
        KeepRule::Hourly => (date, 0, moment.hour()),
        KeepRule::Weekly => (Date::ZERO, date.iso_week_date().year(), date.iso_week_date().week()),
        KeepRule::Monthly => (date.first_of_month(), 0, 0),
        KeepRule::Yearly => (date.first_of_year(), 0, 0),
        _ => (date, 0, 0),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clock_that_jumps_by_years_does_not_age_the_history() {
        let kept = |has_given_date: bool| {
            let verdict = |(day, number): (i64, u64)| Verdict {
                number,
                time: Timestamp { seconds: day * 24 * 3600, nanoseconds: 0 },
                series: None,
                label: None,
                is_checkpoint: false,
                is_whole: true,
                is_salvaged: false,
                has_given_date,
                rules: Vec::new(),
            };
            let mut verdicts =
                Vec::from_iter([50, 99, 100, 4000, 4001].into_iter().zip(1..).map(verdict));
            let (keep_within, now) = ("30d".parse().unwrap(), verdicts[4].time);
            let options =
                PruneOptions { keep_within, time_zone: Some("UTC".into()), ..Default::default() };
            options.judge(&mut verdicts, now).unwrap();
            Vec::from_iter(verdicts.iter().filter(|it| !it.rules.is_empty()).map(|it| it.number))
        };
        assert_eq!([kept(false), kept(true)], [vec![2, 3, 4, 5], vec![4, 5]]);
    }
}
