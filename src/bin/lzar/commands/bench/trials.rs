//! From `--codec`, `--level` and `--sweep` to the list of methods to measure.

use std::collections::HashSet;

use clap::Args;
use lzar::codec::{Codec, Method, MethodError, Parameter};

use crate::errors::{Failure, Result, usage};

/// A range of more values than this is swept by doubling.
const MAX_STEPS: u32 = 16;

#[derive(Args)]
pub(super) struct MethodFlags {
    /// Measure this codec; may be repeated [default: all]
    #[arg(long, value_name = "NAME[:key=value,...]")]
    codec: Vec<String>,
    /// Measure these levels; without --codec, the codecs that they stand for [default: all]
    #[arg(long, value_name = "N,...", value_delimiter = ',', value_parser = clap::value_parser!(u8).range(0..=9))]
    level: Vec<u8>,
    /// Try an option at each of VALUES, or over its whole range; may be repeated
    ///
    /// VALUES is a list such as 16,64,1k, in which LOW..HIGH stands for each value from LOW to
    /// HIGH, or for LOW doubled up to HIGH if that would be over 16 values. Several sweeps are
    /// tried in every combination. Without --codec, each codec that has the options is measured.
    #[arg(long, value_name = "OPTION[=VALUES]")]
    sweep: Vec<String>,
}

pub(super) struct Trial {
    pub(super) method: Method,
    /// The swept options, in the order of the arguments.
    pub(super) swept: Vec<&'static Parameter>,
}

impl Trial {
    /// The method as `--codec` takes it. A swept option is named even at its default, and the one
    /// that is `omitted` not at all.
    pub(super) fn describe(&self, omitted: Option<&Parameter>) -> String {
        let codec = self.method.codec();
        let is_shown = |option: &&Parameter| {
            let is_swept = self.swept.iter().any(|swept| swept.name == option.name);
            (is_swept || self.method.value(option) != option.default)
                && omitted.is_none_or(|omitted| omitted.name != option.name)
        };
        let options = codec.parameters().iter().filter(is_shown);
        let settings: Vec<_> = options
            .map(|option| format!("{}={}", option.name, abbreviate(self.method.value(option))))
            .collect();
        let separator = if settings.is_empty() { "" } else { ":" };
        format!("{}{separator}{}", codec.name(), settings.join(","))
    }

    /// The level, if the codec has a choice of them or a level selects it.
    pub(super) fn level(&self) -> Option<u8> {
        let (codec, level) = (self.method.codec(), self.method.level());
        let is_selected =
            Method::from_level(level).is_ok_and(|method| method.codec().id() == codec.id());
        (is_selected || codec.levels().len() > 1).then_some(level)
    }
}

/// A number as an option takes it, with `k` or `m` where that is exact.
pub(super) fn abbreviate(value: u32) -> String {
    match value.trailing_zeros() {
        10..20 => format!("{}k", value >> 10),
        20..32 => format!("{}m", value >> 20),
        _ => value.to_string(),
    }
}

fn refused(error: MethodError) -> Failure {
    usage(error.to_string())
}

fn split_sweep(sweep: &str) -> (&str, Option<&str>) {
    sweep.split_once('=').map_or((sweep, None), |(name, values)| (name, Some(values)))
}

fn find_option(codec: &Codec, name: &str) -> Option<&'static Parameter> {
    codec.parameters().iter().find(|option| option.name == name)
}

impl MethodFlags {
    pub(super) fn trials(&self) -> Result<Vec<Trial>> {
        let mut trials: Vec<_> =
            self.methods()?.into_iter().map(|method| Trial { method, swept: Vec::new() }).collect();
        for sweep in &self.sweep {
            let expanded: Result<Vec<_>> =
                trials.iter().map(|trial| expand(trial, sweep)).collect();
            trials = expanded?.into_iter().flatten().collect();
        }
        // Levels that a codec does not tell apart come to the same method.
        let mut seen = HashSet::new();
        trials.retain(|trial| seen.insert((trial.method.to_string(), trial.method.level())));
        Ok(trials)
    }

    fn methods(&self) -> Result<Vec<Method>> {
        let mut descriptions: Vec<&str> = self.codec.iter().map(String::as_str).collect();
        if descriptions.is_empty() {
            if self.sweep.is_empty() && !self.level.is_empty() {
                return self
                    .level
                    .iter()
                    .map(|&level| Method::from_level(level).map_err(refused))
                    .collect();
            }
            descriptions = self.sweepable_codecs()?;
        }
        let levels = if self.level.is_empty() { &(0..=9).collect() } else { &self.level };
        let pairs =
            descriptions.iter().flat_map(|text| levels.iter().map(move |&level| (text, level)));
        pairs.map(|(text, level)| Method::parse(text, level).map_err(refused)).collect()
    }

    fn sweepable_codecs(&self) -> Result<Vec<&'static str>> {
        let swept: Vec<_> = self.sweep.iter().map(|sweep| split_sweep(sweep).0).collect();
        let has_all = |codec: &&Codec| swept.iter().all(|name| find_option(codec, name).is_some());
        let names: Vec<_> = Codec::all().filter(has_all).map(Codec::name).collect();
        if names.is_empty() {
            let mut valid: Vec<_> =
                Codec::all().flat_map(Codec::parameters).map(|option| option.name).collect();
            valid.sort_unstable();
            valid.dedup();
            let wanted: Vec<_> = swept.iter().map(|name| format!("{name:?}")).collect();
            return Err(usage(format!(
                "no codec has {} to sweep; the options are {}, and `lzar codecs` says whose",
                wanted.join(" and "),
                valid.join(", ")
            )));
        }
        Ok(names)
    }
}

/// `trial` at each value of one more swept option.
fn expand(trial: &Trial, sweep: &str) -> Result<Vec<Trial>> {
    let (name, list) = split_sweep(sweep);
    let with = |value: &str| {
        let mut method = trial.method.clone();
        method.set(name, value).map(|()| method).map_err(refused)
    };
    let Some(option) = find_option(trial.method.codec(), name) else {
        // Setting it fails with the list of the codec's options.
        return with("").map(|_| Vec::new());
    };
    if trial.swept.iter().any(|swept| swept.name == name) {
        return Err(usage(format!("{name} is swept twice; give its values as one list")));
    }
    let whole_range = format!("{}..{}", option.range.start(), option.range.end());
    let mut trials = Vec::new();
    for item in list.unwrap_or(&whole_range).split(',') {
        let (low, high) = item.split_once("..").unwrap_or((item, item));
        let (low, high) = (with(low)?.value(option), with(high)?.value(option));
        if low > high {
            return Err(usage(format!("the range {item} is empty; put the lower value first")));
        }
        for value in steps(low, high) {
            trials.push(Trial {
                method: with(&value.to_string())?,
                swept: [&trial.swept[..], &[option]].concat(),
            });
        }
    }
    Ok(trials)
}

fn steps(low: u32, high: u32) -> impl Iterator<Item = u32> {
    let next = move |&value: &u32| {
        let step = if high - low < MAX_STEPS { 1 } else { value.max(1) };
        (value < high).then(|| value.saturating_add(step).min(high))
    };
    std::iter::successors(Some(low), next)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_range_counts_and_a_long_one_doubles_to_its_end() {
        assert!(steps(9, 24).eq(9..=24));
        assert!(steps(0, 20).eq([0, 1, 2, 4, 8, 16, 20]));
        assert!(steps(5, 5).eq([5]));
    }

    #[test]
    fn only_exact_multiples_are_abbreviated() {
        assert_eq!([0, 1025, 3072, 1 << 24].map(abbreviate), ["0", "1025", "3k", "16m"]);
    }
}
