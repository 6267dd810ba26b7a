//! `cat`: the content of files, one after another.

use std::io::Write;

use super::options::Settings;
use crate::archive::source::{Source, decoding_memory};
use crate::archive::stream::{Piece, Streamer};
use crate::common::error::{Context, Result};
use crate::common::monitor::Task;
use crate::common::pool::with_pool;
use crate::format::entry::{Entry, FileContent};

/// Writes the regular files among `entries` to `output`.
pub(crate) fn cat(
    source: &Source,
    entries: &[&Entry],
    output: &mut impl Write,
    settings: &Settings,
    task: &Task,
) -> Result<()> {
    let files = || entries.iter().filter_map(|entry| entry.file());
    let bytes = settings.check_size(&source.medium.path, files().map(FileContent::size))?;
    task.begin(bytes);
    let memory = decoding_memory(files().flat_map(FileContent::data).map(|(block, _)| block));
    with_pool(settings.threads(memory), |pool| {
        let mut streamer = Streamer::new(source, pool, task, files());
        for (entry, file) in entries.iter().filter_map(|entry| Some((entry, entry.file()?))) {
            if let Err(fault) = streamer.read(file, |piece| {
                write_piece(piece, output).context("write", "standard output")
            })? {
                task.damage(&entry.name, fault);
            }
        }
        output.flush().context("write", "standard output")
    })?;
    source.check_supported()
}

fn write_piece(piece: Piece, output: &mut impl Write) -> std::io::Result<()> {
    static ZEROS: [u8; 128 << 10] = [0; _];
    match piece {
        Piece::Data(bytes) => output.write_all(bytes),
        Piece::Hole(length) => (0..length).step_by(ZEROS.len()).try_for_each(|done| {
            output.write_all(&ZEROS[..(length - done).min(ZEROS.len() as u64) as usize])
        }),
    }
}
