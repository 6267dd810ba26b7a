//! `cat` from a foreign archive.
//!
//! A later member can replace an earlier one, so a first pass lists the whole archive. Further passes give
//! the content, each as many files as follow each other in the archive.

use std::io::{self, Write};

use super::index::{ContentSink, Index, MemberContent, Purpose};
use super::input::ForeignInput;
use super::reading::survey;
use crate::archive::read::files::Piece;
use crate::archive::snapshots::selection::Selection;
use crate::common::error::{Error, Result};
use crate::common::monitor::Reporter;
use crate::common::report::{Problem, Report, Severity};
use crate::disk::source::read::{Stretch, Stretches};
use crate::foreign::member::MemberId;
use crate::format::entry::Entry;
use crate::ops::inspect::cat::{files_by_path, write_piece};
use crate::ops::options::Settings;

type Chosen<'a> = (MemberId, &'a Entry);

struct PrintSink<'a, W> {
    /// In the archive's order.
    files: &'a [Chosen<'a>],
    /// Those that have come out whole.
    printed: Vec<MemberId>,
    is_done: bool,
    output: W,
    buffer: Vec<u8>,
    reporter: &'a Reporter,
}

impl<W: Write> ContentSink for PrintSink<'_, W> {
    fn wants(&self, id: MemberId, _: &[u8]) -> bool {
        self.files.binary_search_by_key(&id, |(id, _)| *id).is_ok()
    }

    fn take(&mut self, id: MemberId, content: &mut MemberContent) -> Result<io::Result<()>> {
        self.is_done = self.files.last().is_some_and(|(last, _)| *last == id);
        loop {
            self.reporter.check_cancelled()?;
            let piece = match content.next_stretch(&mut self.buffer) {
                Ok(Stretch::Data(length)) => Piece::Data(&self.buffer[..length]),
                Ok(Stretch::Hole(length)) => Piece::Hole(length),
                end => return Ok(end.map(|_| self.printed.push(id))),
            };
            write_piece(piece, &mut self.output).map_err(|cause| Error::Output { cause })?;
        }
    }

    fn is_done(&self) -> bool {
        self.is_done
    }
}

pub(crate) fn cat(
    input: &mut ForeignInput,
    selection: &Selection,
    output: &mut impl Write,
    settings: &Settings,
    reporter: &Reporter,
) -> Result<Report> {
    input.keep()?;
    let members = survey(input, false, settings, reporter)?;
    selection.check_patterns(&members.tree, false, reporter)?;
    settings.refuse_cautions(&input.name, reporter)?;
    let mut chosen: Vec<Chosen> = Vec::new();
    let by_path = files_by_path(selection, &members.tree)?;
    for entries in &by_path {
        let start = chosen.len();
        chosen.extend(
            entries.iter().filter_map(|entry| Some((members.content_of(entry)?, &**entry))),
        );
        chosen[start..].sort_by_key(|(id, _)| *id);
    }
    let bytes = settings.check_size(&input.name, chosen.iter().map(|(_, entry)| entry.size()))?;
    let entries = chosen.len() as u64;
    chosen.retain(|(_, entry)| entry.size() > 0);
    for files in chosen.chunk_by(|left, right| left.0 < right.0) {
        reporter.begin(input.length().unwrap_or(0));
        let mut sink = PrintSink {
            files,
            printed: Vec::new(),
            is_done: false,
            output: &mut *output,
            buffer: vec![0; 256 << 10],
            reporter,
        };
        // The first pass has reported all problems except those in the content.
        let quiet = reporter.quiet();
        Index::build(input, Purpose::Read(settings), &mut sink, &quiet)?;
        let lacking = files.iter().filter(|(id, _)| sink.printed.binary_search(id).is_err());
        let problems = quiet.finish(Report::default()).problems;
        lacking.for_each(|(_, entry)| explain_absence(&entry.name, &problems, reporter));
    }
    output.flush().map_err(|cause| Error::Output { cause })?;
    Ok(Report { entries, bytes, ..Report::default() })
}

/// Reports a file as not read, with the reason that `problems` has for it if there is one.
fn explain_absence(name: &[u8], problems: &[Problem], reporter: &Reporter) {
    match problems.iter().rfind(|each| each.path == name && each.kind.severity() > Severity::Notice)
    {
        Some(problem) => reporter.problem(problem.clone()),
        None => reporter.damage(name, "its content could not be read"),
    }
}
