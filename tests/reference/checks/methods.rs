//! Seeded choices of a codec's options.

use crate::common::Random;

/// Returns `NAME[:key=value,...]`, with values at their extremes and at every scale between.
pub fn with_options(random: &mut Random, codec: &str) -> String {
    let ranges: &[(&str, usize, usize)] = match codec {
        "lz77" | "lzss" => &[("window", 1, 1 << 24), ("lookahead", 1, 1 << 16), ("depth", 1, 2048)],
        "lz78" | "lzw" => &[("bits", 9, 20)],
        "lzp" => &[("order", 2, 8), ("entropy", 0, 1)],
        "lzpp" => &[("depth", 1, 2048)],
        "lzka" => &[
            ("dictionary", 1024, 32_768),
            ("executable", 0, 1),
            ("lazy", 0, 1),
            ("depth", 1, 2048),
        ],
        _ => return codec.to_owned(),
    };
    let option = |&(key, least, most): &(&str, usize, usize)| {
        let scale = random.below((most - least).ilog2() as usize + 1);
        let between = least + random.below(((most - least) >> scale) + 1);
        format!("{key}={}", [least, most, between, between][random.below(4)])
    };
    format!("{codec}:{}", ranges.iter().map(option).collect::<Vec<_>>().join(","))
}
