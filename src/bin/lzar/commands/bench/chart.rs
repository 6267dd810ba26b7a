//! Line charts as SVG: panels side by side that share a vertical axis and a legend.
//!
//! The programs in `benches/` include this file too, so it uses nothing else of the command.

use std::fmt::{self, Display, Formatter};

const COLOURS: [&str; 10] = [
    "#1b6ca8", "#d9541e", "#2a8c4a", "#b3245c", "#6f4bb3", "#8a6210", "#0e9aa7", "#444444",
    "#d66fc0", "#8fa31e",
];
/// Once the colours have run out, these tell the lines apart.
const DASHES: [&str; 3] = ["none", "7 4", "2 3"];

// The layout, in pixels.
const TOP: f64 = 48.0;
const LEFT: f64 = 64.0;
const PLOT_WIDTH: f64 = 720.0;
const PLOT_HEIGHT: f64 = 400.0;
const PANEL_GAP: f64 = 32.0;
/// Keeps the outermost points and their labels off the frame.
const INSET: f64 = 18.0;
const LINE_HEIGHT: f64 = 18.0;
/// An overestimate, since the viewer picks the font.
const CHARACTER_WIDTH: f64 = 7.2;

pub(super) struct Chart {
    pub(super) title: String,
    pub(super) y_title: &'static str,
    pub(super) y_axis: Axis,
    /// The names in the legend.
    pub(super) series: Vec<String>,
    pub(super) panels: Vec<Panel>,
}

pub(super) struct Panel {
    pub(super) x_title: String,
    pub(super) x_axis: Axis,
    /// The points of one series are joined in this order.
    pub(super) points: Vec<Point>,
}

pub(super) struct Point {
    pub(super) x: f64,
    pub(super) y: f64,
    pub(super) series: usize,
    pub(super) label: String,
}

/// The number of the series with this name, which is added if it is new.
pub(super) fn series_number(series: &mut Vec<String>, name: String) -> usize {
    series.iter().position(|known| *known == name).unwrap_or_else(|| {
        series.push(name);
        series.len() - 1
    })
}

/// An axis, which runs from its first tick to its last.
pub(super) struct Axis {
    ticks: Vec<(f64, String)>,
    is_logarithmic: bool,
}

fn bounds(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let widen = |(low, high): (f64, f64), (value, _)| (low.min(value), high.max(value));
    values.map(|value| (value, value)).reduce(widen).unwrap_or((1.0, 1.0))
}

impl Axis {
    /// An axis with these rising ticks. It is logarithmic if they span a factor of eight or more.
    pub(super) fn through(ticks: Vec<(f64, String)>) -> Self {
        let (low, high) = bounds(ticks.iter().map(|tick| tick.0));
        Self { ticks, is_logarithmic: low > 0.0 && high >= 8.0 * low }
    }

    /// The powers of ten around some positive values.
    pub(super) fn decades(values: impl Iterator<Item = f64>) -> Self {
        let (low, high) = bounds(values.map(f64::log10));
        let tick = |power: i32| {
            let value = 10_f64.powi(power);
            (value, format!("{value:.0$}", (-power).max(0) as usize))
        };
        Self {
            ticks: (low.floor() as i32..=high.ceil() as i32).map(tick).collect(),
            is_logarithmic: true,
        }
    }

    /// Round steps around some values.
    pub(super) fn linear(values: impl Iterator<Item = f64>) -> Self {
        let (low, high) = bounds(values);
        let rough_step = (high - low).max(0.01) / 8.0;
        let power = rough_step.log10().floor() as i32;
        let unit = 10_f64.powi(power);
        let step = [1.0, 2.0, 5.0]
            .map(|factor| factor * unit)
            .into_iter()
            .find(|&step| step >= rough_step)
            .unwrap_or(10.0 * unit);
        let places = (-step.log10()).ceil().max(0.0) as usize;
        let values = ((low / step).floor() as i64..=(high / step).ceil() as i64)
            .map(|index| index as f64 * step);
        Self {
            ticks: values.map(|value| (value, format!("{value:.places$}"))).collect(),
            is_logarithmic: false,
        }
    }

    /// Where `value` lies along `length` pixels.
    fn place(&self, value: f64, length: f64) -> f64 {
        let scale = |value: f64| {
            if self.is_logarithmic { value.ln() } else { value }
        };
        let (low, high) = bounds(self.ticks.iter().map(|tick| scale(tick.0)));
        let share = if high > low { (scale(value) - low) / (high - low) } else { 0.5 };
        INSET + share * (length - 2.0 * INSET)
    }
}

/// Text as XML character data.
struct Text<'a>(&'a str);

impl Display for Text<'_> {
    fn fmt(&self, svg: &mut Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '&' => svg.write_str("&amp;"),
            '<' => svg.write_str("&lt;"),
            '>' => svg.write_str("&gt;"),
            // XML has no way at all to hold these.
            '\0'..' ' | '\u{FFFE}' | '\u{FFFF}' => write!(svg, "{}", character.escape_unicode()),
            _ => write!(svg, "{character}"),
        })
    }
}

fn text_width(text: &str) -> f64 {
    console::measure_text_width(text) as f64 * CHARACTER_WIDTH
}

fn write_text(
    svg: &mut Formatter<'_>,
    (x, y): (f64, f64),
    attributes: &str,
    text: &str,
) -> fmt::Result {
    writeln!(svg, r#"<text x="{x:.1}" y="{y:.1}" {attributes}>{}</text>"#, Text(text))
}

fn write_grid_line(
    svg: &mut Formatter<'_>,
    (x, y): (f64, f64),
    direction: char,
    length: f64,
) -> fmt::Result {
    writeln!(svg, r##"<path d="M{x:.1} {y:.1}{direction}{length}" stroke="#e3e3e3"/>"##)
}

fn colour(series: usize) -> &'static str {
    COLOURS[series % COLOURS.len()]
}

fn write_line(
    svg: &mut Formatter<'_>,
    series: usize,
    line: &[(f64, f64)],
    dots: &[(f64, f64)],
) -> fmt::Result {
    let (colour, dashes) = (colour(series), DASHES[series / COLOURS.len() % DASHES.len()]);
    let corners: Vec<_> = line.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
    writeln!(
        svg,
        r#"<polyline points="{}" fill="none" stroke="{colour}" stroke-width="1.6" stroke-dasharray="{dashes}"/>"#,
        corners.join(" ")
    )?;
    dots.iter().try_for_each(|(x, y)| {
        writeln!(svg, r#"<circle cx="{x:.1}" cy="{y:.1}" r="3" fill="{colour}"/>"#)
    })
}

const CENTRED: &str = r#"text-anchor="middle""#;

impl Panel {
    fn write(
        &self,
        svg: &mut Formatter<'_>,
        left: f64,
        width: f64,
        y_axis: &Axis,
        series: usize,
    ) -> fmt::Result {
        let bottom = TOP + PLOT_HEIGHT;
        for (value, _) in &y_axis.ticks {
            write_grid_line(svg, (left, bottom - y_axis.place(*value, PLOT_HEIGHT)), 'h', width)?;
        }
        let mut taken_up_to = 0.0;
        for (value, label) in &self.x_axis.ticks {
            let (x, half) =
                (left + self.x_axis.place(*value, width), text_width(label) / 2.0 + 2.0);
            write_grid_line(svg, (x, TOP), 'v', PLOT_HEIGHT)?;
            if x - half >= taken_up_to {
                write_text(svg, (x, bottom + LINE_HEIGHT), CENTRED, label)?;
                taken_up_to = x + half;
            }
        }
        writeln!(
            svg,
            r##"<rect x="{left}" y="{TOP}" width="{width}" height="{PLOT_HEIGHT}" fill="none" stroke="#888"/>"##
        )?;
        write_text(svg, (left + width / 2.0, bottom + 2.3 * LINE_HEIGHT), CENTRED, &self.x_title)?;
        let place = |point: &Point| {
            (left + self.x_axis.place(point.x, width), bottom - y_axis.place(point.y, PLOT_HEIGHT))
        };
        for number in 0..series {
            let line: Vec<_> =
                self.points.iter().filter(|point| point.series == number).map(place).collect();
            write_line(svg, number, &line, &line)?;
        }
        for point in self.points.iter().filter(|point| !point.label.is_empty()) {
            let (x, y) = place(point);
            let style = format!(r#"{CENTRED} font-size="10" fill="{}""#, colour(point.series));
            write_text(svg, (x, y - 6.0), &style, &point.label)?;
        }
        Ok(())
    }
}

impl Display for Chart {
    fn fmt(&self, svg: &mut Formatter<'_>) -> fmt::Result {
        let legend = LEFT + PLOT_WIDTH + 16.0;
        let width =
            (legend + 48.0 + self.series.iter().map(|name| text_width(name)).fold(0.0, f64::max))
                .ceil();
        let height = TOP
            + (PLOT_HEIGHT + 3.0 * LINE_HEIGHT).max((self.series.len() + 1) as f64 * LINE_HEIGHT);
        writeln!(
            svg,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12">"#
        )?;
        writeln!(svg, "<title>{}</title>", Text(&self.title))?;
        writeln!(svg, r#"<rect width="100%" height="100%" fill="white"/>"#)?;
        write_text(svg, (LEFT, TOP - LINE_HEIGHT), r#"font-size="16""#, &self.title)?;
        let turned = format!(r#"{CENTRED} transform="rotate(-90)""#);
        write_text(svg, (-TOP - PLOT_HEIGHT / 2.0, LINE_HEIGHT), &turned, self.y_title)?;
        let y_axis = &self.y_axis;
        for (value, label) in &y_axis.ticks {
            let y = TOP + PLOT_HEIGHT - y_axis.place(*value, PLOT_HEIGHT);
            write_text(svg, (LEFT - 6.0, y + 4.0), r#"text-anchor="end""#, label)?;
        }
        let stride = (PLOT_WIDTH + PANEL_GAP) / self.panels.len() as f64;
        for (index, panel) in self.panels.iter().enumerate() {
            panel.write(
                svg,
                LEFT + index as f64 * stride,
                stride - PANEL_GAP,
                y_axis,
                self.series.len(),
            )?;
        }
        for (number, name) in self.series.iter().enumerate() {
            let y = TOP + (number as f64 + 0.5) * LINE_HEIGHT;
            write_line(svg, number, &[(legend, y), (legend + 30.0, y)], &[(legend + 15.0, y)])?;
            write_text(svg, (legend + 36.0, y + 4.0), r#"text-anchor="start""#, name)?;
        }
        writeln!(svg, "</svg>")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: Axis) -> Vec<String> {
        axis.ticks.into_iter().map(|tick| tick.1).collect()
    }

    #[test]
    fn ticks_are_round_and_enclose_the_values() {
        assert_eq!(
            labels(Axis::linear([2.3, 4.1].into_iter())),
            ["2.0", "2.5", "3.0", "3.5", "4.0", "4.5"]
        );
        assert_eq!(
            labels(Axis::decades([0.4, 230.0].into_iter())),
            ["0.1", "1", "10", "100", "1000"]
        );
    }

    #[test]
    fn a_wide_sweep_is_logarithmic_and_a_lone_value_is_centred() {
        let axis = |values: &[f64]| {
            Axis::through(values.iter().map(|&value| (value, String::new())).collect())
        };
        assert_eq!(axis(&[1.0, 4.0, 16.0]).place(4.0, 100.0).round(), 50.0);
        assert_eq!(axis(&[0.0, 16.0]).place(8.0, 100.0), 50.0);
        assert_eq!(axis(&[7.0]).place(7.0, 100.0), 50.0);
    }
}
