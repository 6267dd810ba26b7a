//! The bytes that each night adds as SVG: a panel for each history, on one logarithmic scale.

pub struct Panel {
    /// It holds no control characters.
    pub title: String,
    /// Each tool's name, and its bytes from the second night on.
    pub lines: Vec<(&'static str, Vec<u64>)>,
}

const COLOURS: [&str; 5] = ["#0b62d6", "#2a8c4a", "#8fb4e6", "#b8500a", "#8a2f8f"];
const MARGIN: f64 = 60.0;
const WIDTH: f64 = 170.0;
const GAP: f64 = 18.0;
const TOP: f64 = 56.0;
const HEIGHT: f64 = 260.0;
/// The scale starts at a kilobyte, and what is less is drawn there.
const LOWEST_POWER: u32 = 3;

fn label(x: f64, y: f64, anchor: &str, colour: &str, words: &str) -> String {
    let words = words.replace('&', "&amp;").replace('<', "&lt;");
    format!(
        "<text x=\"{x:.0}\" y=\"{y:.0}\" text-anchor=\"{anchor}\" fill=\"{colour}\">{words}</text>\n"
    )
}

pub fn draw(panels: &[Panel]) -> String {
    let all = panels.iter().flat_map(|panel| &panel.lines).flat_map(|(_, bytes)| bytes);
    let highest = all.filter_map(|bytes| bytes.checked_ilog10()).fold(LOWEST_POWER, u32::max) + 1;
    let y = |power: f64| {
        let above = (power - f64::from(LOWEST_POWER)).max(0.0);
        TOP + HEIGHT * (1.0 - above / f64::from(highest - LOWEST_POWER))
    };
    let mut svg = label(4.0, 18.0, "start", "black", "Bytes added by a night:");
    for (index, (name, _)) in panels.iter().take(1).flat_map(|panel| &panel.lines).enumerate() {
        let colour = COLOURS[index % COLOURS.len()];
        svg += &label(170.0 + 135.0 * index as f64, 18.0, "start", colour, &format!("■ {name}"));
    }
    for power in LOWEST_POWER..=highest {
        let unit = ["B", "kB", "MB", "GB", "TB", "PB", "EB"][power as usize / 3];
        let size = format!("{} {unit}", 10_u32.pow(power % 3));
        svg += &label(MARGIN - 6.0, y(power.into()) + 4.0, "end", "black", &size);
    }
    for (index, Panel { title, lines }) in panels.iter().enumerate() {
        let left = MARGIN + index as f64 * (WIDTH + GAP);
        svg += &label(left + WIDTH / 2.0, TOP - 10.0, "middle", "black", title);
        for power in LOWEST_POWER..=highest {
            svg +=
                &format!("<path d=\"M{left} {:.0}h{WIDTH}\" stroke=\"#ddd\"/>\n", y(power.into()));
        }
        let nights = lines.first().map_or(0, |(_, bytes)| bytes.len());
        let span = format!("nights 2 to {}", nights + 1);
        svg += &label(left + WIDTH / 2.0, TOP + HEIGHT + 18.0, "middle", "#555", &span);
        for (index, (_, bytes)) in lines.iter().enumerate().rev() {
            let corner = |(night, bytes): (usize, &u64)| {
                let x = left + WIDTH * night as f64 / (nights.max(2) - 1) as f64;
                format!("{x:.1},{:.1} ", y((*bytes as f64).log10()))
            };
            let corners: String = bytes.iter().enumerate().map(corner).collect();
            let colour = COLOURS[index % COLOURS.len()];
            svg += &format!(
                "<polyline points=\"{corners}\" fill=\"none\" stroke=\"{colour}\" stroke-width=\"2\"/>\n"
            );
        }
    }
    let (width, height) =
        ((MARGIN + panels.len() as f64 * (WIDTH + GAP)).max(820.0), TOP + HEIGHT + 30.0);
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {width} {height}\" width=\"{width}\" font-family=\"sans-serif\" font-size=\"12\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{svg}</svg>\n"
    )
}
