//! What `--plot` shows: size against both speeds, or against a swept option.

use std::path::{Path, PathBuf};

use lzar::codec::Parameter;
use lzar::text::Escaped;

use super::chart::{Axis, Chart, Panel, Point, series_number};
use super::measure::{Input, Measurement, Outcome};
use super::trials::abbreviate;
use crate::output::format;

/// With more lines than this, one for each file could not be told apart, so totals are drawn.
const MAX_FILE_LINES: usize = 30;

pub(super) fn chart(outcomes: &[Outcome], inputs: &[Input], paths: &[PathBuf]) -> Chart {
    let mut series = Vec::new();
    let panels = match outcomes.first().and_then(|outcome| outcome.trial.swept.first()) {
        Some(option) => vec![sweep_panel(outcomes, inputs, option, &mut series)],
        None => vec![
            speed_panel(outcomes, "Compressing, MB/s", Measurement::compress_speed, &mut series),
            speed_panel(outcomes, "Decoding, MB/s", Measurement::decode_speed, &mut series),
        ],
    };
    let subject = match paths {
        [path] => short_name(path),
        _ => format!("{} files", inputs.len()),
    };
    let size = format::size(inputs.iter().map(|input| input.size).sum());
    Chart {
        title: format!("Compressed size of {subject} ({size})"),
        y_title: "Bits per byte",
        y_axis: Axis::linear(panels.iter().flat_map(|panel| &panel.points).map(|point| point.y)),
        series,
        panels,
    }
}

/// The end of a path, which is the part that tells it from its neighbours.
fn short_name(path: &Path) -> String {
    const MAX_CHARACTERS: usize = 40;
    let name = Escaped::path(path).to_string();
    match name.char_indices().nth_back(MAX_CHARACTERS - 1) {
        Some((start, _)) if start > 0 => format!("…{}", &name[start..]),
        _ => name,
    }
}

fn speed_panel(
    outcomes: &[Outcome],
    title: &str,
    speed: fn(&Measurement) -> Option<f64>,
    series: &mut Vec<String>,
) -> Panel {
    let point = |Outcome { trial, total, .. }: &Outcome| {
        let has_levels = trial.method.codec().levels().len() > 1;
        Some(Point {
            x: speed(total)?,
            y: total.bits_per_byte()?,
            series: series_number(series, trial.describe(None)),
            label: if has_levels {
                trial.method.level().to_string()
            } else {
                trial.method.codec().name().into()
            },
        })
    };
    let points: Vec<_> = outcomes.iter().filter_map(point).collect();
    Panel {
        x_title: title.into(),
        x_axis: Axis::decades(points.iter().map(|point| point.x)),
        points,
    }
}

fn sweep_panel(
    outcomes: &[Outcome],
    inputs: &[Input],
    option: &Parameter,
    series: &mut Vec<String>,
) -> Panel {
    let method_name = |Outcome { trial, .. }: &Outcome| match trial.level() {
        Some(level) => format!("{} -{level}", trial.describe(Some(option))),
        None => trial.describe(Some(option)),
    };
    let mut methods: Vec<_> = outcomes.iter().map(method_name).collect();
    methods.sort_unstable();
    methods.dedup();
    let (mut points, mut values) = (Vec::new(), Vec::new());
    for outcome in outcomes {
        let method = method_name(outcome);
        let lines = if (1..=MAX_FILE_LINES).contains(&(methods.len() * outcome.files.len())) {
            let names = inputs.iter().map(|input| format!("{method}, {}", short_name(&input.path)));
            names.zip(&outcome.files).collect()
        } else {
            vec![(method, &outcome.total)]
        };
        let value = outcome.trial.method.value(option);
        values.push(value);
        for (name, measured) in lines {
            points.extend(measured.bits_per_byte().map(|y| Point {
                x: value.into(),
                y,
                series: series_number(series, name),
                label: String::new(),
            }));
        }
    }
    points.sort_by(|left, right| left.x.total_cmp(&right.x));
    values.sort_unstable();
    values.dedup();
    let ticks = values.into_iter().map(|value| (value.into(), abbreviate(value))).collect();
    Panel { x_title: option.name.into(), x_axis: Axis::through(ticks), points }
}
