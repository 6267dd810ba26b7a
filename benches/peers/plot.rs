//! Size against time as SVG: one panel for creating and one for extracting.

pub struct Point {
    pub name: String,
    pub is_ours: bool,
    pub megabytes: f64,
    pub create: f64,
    pub extract: f64,
}

impl Point {
    pub fn plus(self, other: &Self) -> Self {
        Self {
            megabytes: self.megabytes + other.megabytes,
            create: self.create + other.create,
            extract: self.extract + other.extract,
            ..self
        }
    }
}

const PANEL_WIDTH: f64 = 480.0;
const HEIGHT: f64 = 400.0;
const LEFT: f64 = 55.0;
const RIGHT: f64 = PANEL_WIDTH - 65.0;
const TOP: f64 = 40.0;
const BOTTOM: f64 = HEIGHT - 45.0;

pub fn draw(points: &[Point]) -> String {
    let (width, create, extract) = (
        2.0 * PANEL_WIDTH,
        panel("Create", points, |point| point.create),
        panel("Extract", points, |point| point.extract),
    );
    format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {HEIGHT}" width="{width}" font-family="sans-serif" font-size="12">
<rect width="{width}" height="{HEIGHT}" fill="white"/>
{create}
<g transform="translate({PANEL_WIDTH} 0)">
{extract}
</g>
</svg>
"#
    )
}

fn panel(title: &str, points: &[Point], seconds: fn(&Point) -> f64) -> String {
    let powers = || points.iter().map(|point| seconds(point).log10());
    let (first, last) = (
        powers().fold(f64::MAX, f64::min).floor(),
        powers().fold(f64::MIN, f64::max).floor() + 1.0,
    );
    let largest = points.iter().map(|point| point.megabytes).fold(0.001, f64::max);
    let unit = 10f64.powf((largest / 4.0).log10().floor());
    let step = [1.0, 2.0, 5.0, 10.0]
        .map(|factor| factor * unit)
        .into_iter()
        .find(|step| largest / step <= 8.0)
        .unwrap_or(unit);
    let steps = (largest / step).floor() + 1.0;
    let x = |power: f64| LEFT + (RIGHT - LEFT) * (power - first) / (last - first);
    let y = |megabytes: f64| BOTTOM - (BOTTOM - TOP) * megabytes / (steps * step);
    let text = |x: f64, y: f64, style: &str, text: &str| {
        format!(r#"<text x="{x:.0}" y="{y:.0}" {style}>{text}</text>"#)
    };
    let grid = |path: String| format!(r##"<path d="{path}" stroke="#ddd"/>"##);

    let middle = (LEFT + RIGHT) / 2.0;
    let mut shapes = vec![
        text(
            middle,
            22.0,
            r#"text-anchor="middle" font-weight="bold""#,
            &format!("{title}: lower left is better"),
        ),
        text(middle, HEIGHT - 10.0, r#"text-anchor="middle""#, "seconds (logarithmic)"),
        text(LEFT - 8.0, TOP - 14.0, r#"text-anchor="end""#, "MB"),
    ];
    for power in (first as i32..=last as i32).map(f64::from) {
        shapes.push(grid(format!("M{:.0} {TOP}V{BOTTOM}", x(power))));
        shapes.push(text(
            x(power),
            BOTTOM + 16.0,
            r#"text-anchor="middle""#,
            &format!("{:.*}", (-power).max(0.0) as usize, 10f64.powf(power)),
        ));
    }
    for megabytes in (0..=steps as i32).map(|index| f64::from(index) * step) {
        shapes.push(grid(format!("M{LEFT} {:.0}H{RIGHT}", y(megabytes))));
        shapes.push(text(
            LEFT - 8.0,
            y(megabytes) + 4.0,
            r#"text-anchor="end""#,
            &format!("{:.*}", (-step.log10()).ceil().max(0.0) as usize, megabytes),
        ));
    }
    for point in points {
        let (x, y) = (x(seconds(point).log10()), y(point.megabytes));
        let colour = if point.is_ours { "#0b62d6" } else { "#b8500a" };
        shapes.push(format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="4" fill="{colour}"/>"#));
        shapes.push(text(x + 8.0, y + 4.0, &format!(r#"fill="{colour}""#), &point.name));
    }
    shapes.join("\n")
}
