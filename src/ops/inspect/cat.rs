//! `cat`: the content of files, one after another.

use std::io::Write;
use std::path::PathBuf;

use crate::archive::frames::unpacker::{Unpacker, decoding_memory};
use crate::archive::read::files::{Piece, Streamer};
use crate::archive::snapshots::selection::Selection;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::{Error, Refusal, Result};
use crate::common::metadata::EntryKind;
use crate::common::monitor::Reporter;
use crate::common::report::Report;
use crate::common::threads::pool::with_pool;
use crate::format::entry::{Entry, FileContent};
use crate::ops::options::Settings;

/// What each path of `selection` stands for. A path without any regular file is an error.
pub(crate) fn files_by_path<'a>(
    selection: &Selection,
    tree: &'a Tree,
) -> Result<Vec<Vec<&'a Entry>>> {
    if selection.paths.is_empty() {
        return Ok(vec![selection.apply(tree)?]);
    }
    let select = |path: &PathBuf| {
        let selected = Selection { paths: vec![path.clone()], ..selection.clone() }.apply(tree)?;
        if selected.iter().all(|entry| entry.kind() != EntryKind::File) {
            return Err(Refusal::NoFileBelow.of(path));
        }
        Ok(selected)
    };
    selection.paths.iter().map(select).collect()
}

/// Writes the regular files among `entries` to `output`.
pub(crate) fn cat(
    unpacker: &Unpacker,
    entries: &[&Entry],
    output: &mut impl Write,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<Report> {
    let files = || entries.iter().filter_map(|entry| entry.file());
    let bytes = settings.check_size(&unpacker.raw.path, files().map(FileContent::size))?;
    read_in_order(unpacker, files, settings, reporter, |mut streamer| {
        for (entry, file) in entries.iter().filter_map(|entry| Some((entry, entry.file()?))) {
            if let Err(fault) = streamer.read(file, |piece| {
                write_piece(piece, output).map_err(|cause| Error::Output { cause })
            })? {
                reporter.damage(&entry.name, fault);
            }
        }
        output.flush().map_err(|cause| Error::Output { cause })
    })?;
    Ok(Report { entries: files().count() as u64, bytes, ..Report::default() })
}

/// Starts the progress and the workers for reading `files`, and hands `work` their reader.
pub(crate) fn read_in_order<'a, Files: Iterator<Item = &'a FileContent>>(
    unpacker: &Unpacker,
    files: impl Fn() -> Files,
    settings: &Settings,
    reporter: &Reporter,
    work: impl FnOnce(Streamer) -> Result<()>,
) -> Result<()> {
    reporter.begin(files().map(FileContent::size).fold(0, u64::saturating_add));
    let memory = decoding_memory(files().flat_map(FileContent::data).map(|(block, _)| block));
    with_pool(settings.threads(memory), |pool| {
        work(Streamer::new(unpacker, pool, reporter, files()))
    })
}

pub(crate) fn write_piece(piece: Piece, output: &mut impl Write) -> std::io::Result<()> {
    static ZEROS: [u8; 128 << 10] = [0; _];
    match piece {
        Piece::Data(bytes) => output.write_all(bytes),
        Piece::Hole(length) => (0..length).step_by(ZEROS.len()).try_for_each(|done| {
            output.write_all(&ZEROS[..(length - done).min(ZEROS.len() as u64) as usize])
        }),
    }
}
