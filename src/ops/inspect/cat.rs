//! `cat`: the content of files, one after another.

use std::io::Write;
use std::path::PathBuf;

use crate::archive::read::files::Piece;
use crate::archive::snapshots::selection::Selection;
use crate::archive::snapshots::tree::Tree;
use crate::common::error::{Error, Refusal, Result};
use crate::common::metadata::EntryKind;
use crate::common::report::Report;
use crate::format::entry::{Entry, FileContent};
use crate::ops::inspect::context::ReadContext;
use crate::paged::list::Held;

/// What each path of `selection` stands for. A path without any regular file is an error.
pub(crate) fn files_by_path(selection: &Selection, tree: &Tree) -> Result<Vec<Vec<Held<Entry>>>> {
    if selection.paths.is_empty() {
        return Ok(vec![selection.apply(tree)?.to_vec()]);
    }
    let select = |path: &PathBuf| {
        let selected =
            Selection { paths: vec![path.clone()], ..selection.clone() }.apply(tree)?.to_vec();
        if selected.iter().all(|entry| entry.kind() != EntryKind::File) {
            return Err(Refusal::NoFileBelow.of(path));
        }
        Ok(selected)
    };
    selection.paths.iter().map(select).collect()
}

/// Writes the regular files among `entries` to `output`.
pub(crate) fn cat(
    context: ReadContext,
    entries: &[Held<Entry>],
    output: &mut impl Write,
) -> Result<Report> {
    let ReadContext { unpacker, settings, reporter } = context;
    let files = || entries.iter().filter_map(|entry| entry.file());
    let bytes = settings.check_size(&unpacker.raw.path, files().map(FileContent::size))?;
    context.read_in_order(files, |mut file_reader| {
        for (entry, file) in entries.iter().filter_map(|entry| Some((entry, entry.file()?))) {
            if let Err(fault) = file_reader.read(file, |piece| {
                write_piece(piece, output).map_err(|cause| Error::Output { cause })
            })? {
                reporter.damage(&entry.name, fault);
            }
        }
        output.flush().map_err(|cause| Error::Output { cause })
    })?;
    Ok(Report { entries: files().count() as u64, bytes, ..Report::default() })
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
