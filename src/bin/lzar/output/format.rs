//! Sizes, counts, times and modes for people to read.

use std::path::Path;

use jiff::tz::TimeZone;
use lzar::text::{Escaped, without_secrets};
use lzar::{EntryKind, Report, Timestamp};

/// The name of an archive, which may be a URL with a secret in it.
pub(crate) fn archive(path: &Path) -> String {
    Escaped::path(&without_secrets(path)).to_string()
}

/// A size with a decimal unit, such as "1.5 MB".
pub(crate) fn size(bytes: u64) -> String {
    let mut value = bytes as f64;
    for unit in ["kB", "MB", "GB", "TB", "PB", "EB"].into_iter().filter(|_| bytes >= 1000) {
        value /= 1000.0;
        if value < 999.95 {
            return format!("{value:.1} {unit}");
        }
    }
    format!("{bytes} B")
}

pub(crate) fn entries(count: u64) -> String {
    format!("{count} {}", if count == 1 { "entry" } else { "entries" })
}

/// As in "3 entries, 1.5 MB".
pub(crate) fn totals(report: &Report) -> String {
    format!("{}, {}", entries(report.entries), size(report.bytes))
}

/// `part` as a share of `whole`.
pub(crate) fn share(part: u64, whole: u64) -> String {
    if whole == 0 { "-".into() } else { format!("{:.1}%", 100.0 * part as f64 / whole as f64) }
}

/// A time beyond the calendar is shown as seconds since 1970.
pub(crate) fn time(seconds: i64, zone: &TimeZone) -> String {
    match jiff::Timestamp::from_second(seconds) {
        Ok(moment) => zone.to_datetime(moment).strftime("%Y-%m-%d %H:%M:%S").to_string(),
        Err(_) => format!("@{seconds}"),
    }
}

/// The date of a snapshot. An unfinished snapshot has none, since the date is in its commit.
pub(crate) fn date(moment: Option<Timestamp>, zone: &TimeZone) -> String {
    moment.map_or("incomplete".into(), |moment| time(moment.seconds, zone))
}

/// The text for the label column: the label, and a note if the snapshot is a checkpoint or lacks files.
pub(crate) fn remark(label: Option<&str>, is_checkpoint: bool, is_whole: bool) -> Option<String> {
    let state = if is_checkpoint { "(checkpoint)" } else { "(lacks files)" };
    let words = Vec::from_iter(label.into_iter().chain((!is_whole).then_some(state)));
    (!words.is_empty()).then(|| words.join(" "))
}

/// For the last column of a table, with the space before it.
pub(crate) fn label(text: Option<&str>) -> String {
    text.map(|text| format!("  {}", Escaped(text.as_bytes()))).unwrap_or_default()
}

/// The type and permissions as `ls -l` shows them.
pub(crate) fn mode(kind: EntryKind, mode: u32) -> String {
    let mut text = String::from(match kind {
        EntryKind::File => '-',
        EntryKind::Directory => 'd',
        EntryKind::Symlink => 'l',
        EntryKind::Fifo => 'p',
        EntryKind::CharacterDevice => 'c',
        EntryKind::BlockDevice => 'b',
        _ => '?',
    });
    for (shift, special, letter) in [(6, 0o4000, 's'), (3, 0o2000, 's'), (0, 0o1000, 't')] {
        let has = |bit: u32| mode >> shift & bit != 0;
        text.push(if has(4) { 'r' } else { '-' });
        text.push(if has(2) { 'w' } else { '-' });
        text.push(match (mode & special != 0, has(1)) {
            (true, true) => letter,
            (true, false) => letter.to_ascii_uppercase(),
            (false, true) => 'x',
            (false, false) => '-',
        });
    }
    text
}

/// A path as it can be pasted into a shell.
pub(crate) fn shell_word(path: &Path) -> String {
    let text = archive(path);
    let is_plain = text
        .chars()
        .all(|character| character.is_alphanumeric() || "+,-./:=@_".contains(character));
    if is_plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

/// As in "snapshots 1, 4 to 9".
pub(crate) fn snapshots(numbers: &[u64]) -> String {
    let run = |run: &[u64]| match run {
        [first, .., last] => format!("{first} to {last}"),
        _ => run[0].to_string(),
    };
    let runs = Vec::from_iter(numbers.chunk_by(|left, right| left + 1 == *right).map(run));
    match (numbers.len(), runs.len()) {
        (0, _) => "none".into(),
        (1, _) => format!("snapshot {}", runs[0]),
        (count, 5..) => format!("{count} snapshots"),
        _ => format!("snapshots {}", runs.join(", ")),
    }
}

/// The cells of a column for the names of series, with its heading first. They are empty if all are unnamed.
pub(crate) fn series_column<'a>(
    names: impl Iterator<Item = Option<&'a str>> + Clone,
) -> Vec<String> {
    let heading = names.clone().any(|name| name.is_some()).then_some("Series");
    let cells = [heading]
        .into_iter()
        .chain(names)
        .map(|name| Escaped(name.unwrap_or_default().as_bytes()).to_string());
    let cells = Vec::from_iter(cells);
    let width = cells
        .iter()
        .map(|cell| console::measure_text_width(cell) + 2)
        .max()
        .filter(|_| heading.is_some())
        .unwrap_or(0);
    cells
        .iter()
        .map(|cell| console::pad_str(cell, width, console::Alignment::Left, None).into())
        .collect()
}
#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_round_into_the_next_unit() {
        assert_eq!(
            [999, 1000, 999_960, u64::MAX].map(size),
            ["999 B", "1.0 kB", "1.0 MB", "18.4 EB"]
        );
    }

    #[test]
    fn modes_show_the_special_bits() {
        assert_eq!(mode(EntryKind::File, 0o4755), "-rwsr-xr-x");
        assert_eq!(mode(EntryKind::Directory, 0o3660), "drw-rwS--T");
    }
}
