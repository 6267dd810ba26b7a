//! Appends the tree of a staging archive as a snapshot, with deduplication and deltas as for `add`.

use std::io;

use super::staging::{READ_BACK, not_as_written};
use crate::archive::dedup::delta::{FileStat, IncomingFile, IncomingId};
use crate::archive::read::files::FileReader;
use crate::archive::snapshots::coverage;
use crate::archive::snapshots::reader::Reader;
use crate::archive::snapshots::tree::Tree;
use crate::archive::write::packer::Packer;
use crate::archive::write::pipeline::WritePipeline;
use crate::archive::write::writer::Writer;
use crate::common::error::{Context, Refusal, Result};
use crate::common::report::{Problem, Report};
use crate::common::threads::pool::with_pool;
use crate::format::entry::Entry;
use crate::ops::backup::plan::emptiness;
use crate::ops::destination::request::WriteContext;
use crate::ops::destination::transaction::Transaction;
use crate::platform::bytes_of;
use crate::store;

pub(super) fn append(
    context: WriteContext,
    staged: &Reader,
    transaction: Transaction,
) -> Result<Report> {
    let WriteContext { archive, options, settings, reporter } = context;
    let Transaction { mut output, starting_point, baseline } = transaction;
    let newest = staged.newest()?;
    let (tree, previous) = (Tree::load(staged, newest.as_ref())?, starting_point.previous);
    if !(staged.problems().is_empty() && tree.is_whole()) {
        return Err(not_as_written()).context(READ_BACK, archive);
    }
    let entries = Vec::from_iter(tree.entries());
    let mut files = Vec::from_iter(entries.iter().filter_map(|entry| Some((entry, entry.file()?))));
    files.sort_by_key(|(_, file)| file.data().next());
    let size = files.iter().map(|(_, file)| file.data_size()).sum();
    baseline.unfinished.caution_unless(|_| false, reporter);
    if size == 0 && !options.allow_empty && previous.size > 0 {
        let why = "a snapshot without any content would follow one that has some";
        return Err(emptiness::no_content(bytes_of(&*store::without_secrets(archive)), why));
    }
    let annotation = newest.map(|newest| newest.annotation(&staged.unpacker));
    let frames = annotation.transpose()?.and_then(Result::ok).map(|it| it.coverage);
    let coverage = frames.map(|frames| coverage::read(&staged.unpacker, &frames)).transpose()?;
    let coverage = coverage.and_then(Result::ok);
    let mut coverage = coverage.ok_or_else(not_as_written).context(READ_BACK, archive)?;
    for lacking in coverage.omitted.iter_mut().filter(|it| !previous.within(&it.name).is_empty()) {
        lacking.last_stored = previous.number.map(|number| number.0);
    }
    let last = starting_point.reader.map_or(Ok(None), Reader::last_committed)?;
    let last = last.and_then(|last| last.time());
    if last.is_some_and(|last| options.date().seconds < last.seconds) && !options.force {
        // A date that is given says that the tree is older. Otherwise only a clock is wrong.
        if options.time.is_some() {
            return Err(Refusal::Backdated.of(archive));
        }
        let message = "the new snapshot is dated before the last one, but takes its place as the one that is read and that counts as the last";
        reporter.problem(Problem::caution_about(archive, message));
    }
    settings.refuse_cautions(archive, reporter)?;
    reporter.begin(size);
    let (packer, unseen) = (Packer::new(&options.method, Some(size)), reporter.apart());
    with_pool(settings.threads(packer.memory_per_thread(Some(size))), |pool| {
        let mut pipeline =
            WritePipeline::new(Writer::new(&mut output, starting_point, packer, pool, reporter));
        if !options.no_delta {
            let all = || files.iter().enumerate().map(|(index, (entry, _))| incoming(index, entry));
            pipeline.expect(all, |name| tree.get(name).is_none())?;
        }
        let writer = pipeline.drain()?;
        writer.coverage = coverage;
        previous
            .entries()
            .filter(|old| tree.get(&old.name).is_none())
            .try_for_each(|old| writer.remove(&old.name))?;
        tree.entries()
            .filter(|entry| entry.file().is_none())
            .try_for_each(|entry| pipeline.put(entry.cloned()))?;
        let mut file_reader =
            FileReader::new(&staged.unpacker, pool, &unseen, files.iter().map(|(_, file)| *file));
        for (index, (entry, file)) in files.iter().enumerate() {
            pipeline.begin_file(incoming(index, entry))?;
            file_reader
                .read(file, |piece| pipeline.write(piece))?
                .map_err(io::Error::other)
                .context(READ_BACK, archive)?;
            pipeline.end_file(vec![(entry.name.clone(), entry.metadata.clone())])?;
        }
        settings.refuse_cautions(archive, reporter)?;
        Ok(pipeline.commit(options.date().seconds, &options.annotation())?.figures)
    })
}

/// No file has the inode number 0.
fn incoming(index: usize, entry: &Entry) -> IncomingFile {
    IncomingFile {
        id: IncomingId(index),
        name: entry.name.clone(),
        stat: Some(FileStat { size: entry.size(), modified: entry.metadata.modified, inode: 0 }),
    }
}
