//! The results as a table or as JSON, written trial by trial as they come.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;

use lzar::text::Escaped;
use serde::Serialize;

use super::measure::{Input, Measurement, Outcome};
use super::trials::Trial;
use crate::output::{format, json};

const HEADINGS: [&str; 7] =
    ["Level", "Bytes", "Compressed", "Share", "Bits/byte", "Compress MB/s", "Decode MB/s"];

pub(super) struct Table<'a> {
    inputs: &'a [Input],
    is_per_file: bool,
    is_json: bool,
    codec_width: usize,
    /// The width of the two size columns, with room for data that grows when compressed.
    size_width: usize,
}

#[derive(Serialize)]
struct Row<'a> {
    /// `file` or `total`.
    kind: &'static str,
    #[serde(flatten)]
    path: Option<json::Name<'a>>,
    files: usize,
    method: String,
    codec: &'static str,
    level: Option<u8>,
    options: BTreeMap<&'static str, u32>,
    bytes: u64,
    compressed: u64,
    bits_per_byte: Option<f64>,
    compress_mb_per_second: Option<f64>,
    decode_mb_per_second: Option<f64>,
}

impl<'a> Table<'a> {
    pub(super) fn new(
        trials: &[Trial],
        inputs: &'a [Input],
        is_per_file: bool,
        is_json: bool,
    ) -> Self {
        let codec_width =
            trials.iter().map(|trial| trial.describe(None).len()).fold("Codec".len(), usize::max);
        let size_width = inputs.iter().map(|input| input.size).sum::<u64>().to_string().len() + 1;
        Self { inputs, is_per_file, is_json, codec_width, size_width }
    }

    pub(super) fn write_heading(&self, output: &mut impl Write) -> io::Result<()> {
        if self.is_json {
            return Ok(());
        }
        self.write_line("Codec", HEADINGS.map(String::from), "File", output)
    }

    pub(super) fn write_rows(&self, outcome: &Outcome, output: &mut impl Write) -> io::Result<()> {
        let files = self.inputs.iter().map(|input| Some(&*input.path)).zip(&outcome.files);
        files.chain([(None, &outcome.total)]).try_for_each(|(path, measured)| {
            let row = self.row(&outcome.trial, path, measured);
            if self.is_json { json::line(output, &row) } else { self.write_text(&row, output) }
        })
    }

    fn row(&self, trial: &Trial, path: Option<&'a Path>, measured: &Measurement) -> Row<'a> {
        let codec = trial.method.codec();
        Row {
            kind: if path.is_some() { "file" } else { "total" },
            path: path.map(|path| json::Name::path("path", path)),
            files: if path.is_some() { 1 } else { self.inputs.len() },
            method: trial.describe(None),
            codec: codec.name(),
            level: trial.level(),
            options: codec
                .parameters()
                .iter()
                .map(|option| (option.name, trial.method.value(option)))
                .collect(),
            bytes: measured.bytes,
            compressed: measured.compressed,
            bits_per_byte: measured.bits_per_byte(),
            compress_mb_per_second: measured.compress_speed(),
            decode_mb_per_second: measured.decode_speed(),
        }
    }

    fn write_text(&self, row: &Row, output: &mut impl Write) -> io::Result<()> {
        let decimal = |value: Option<f64>, places: usize| {
            value.map_or("-".into(), |value| format!("{value:.places$}"))
        };
        let cells = [
            decimal(row.level.map(f64::from), 0),
            row.bytes.to_string(),
            row.compressed.to_string(),
            format::share(row.compressed, row.bytes),
            decimal(row.bits_per_byte, 3),
            decimal(row.compress_mb_per_second, 1),
            decimal(row.decode_mb_per_second, 1),
        ];
        let file = row.path.as_ref().map_or("(total)".into(), |path| Escaped(path.1).to_string());
        self.write_line(&row.method, cells, &file, output)
    }

    /// The name comes last, where its width cannot upset the columns.
    fn write_line(
        &self,
        codec: &str,
        cells: [String; 7],
        file: &str,
        output: &mut impl Write,
    ) -> io::Result<()> {
        write!(output, "{codec:0$}", self.codec_width)?;
        let widths = [0, self.size_width, self.size_width, "100.0%".len(), 0, 0, 0];
        for ((cell, heading), width) in cells.iter().zip(HEADINGS).zip(widths) {
            write!(output, "  {cell:>0$}", width.max(heading.len()))?;
        }
        if self.is_per_file {
            write!(output, "  {file}")?;
        }
        writeln!(output)
    }
}
