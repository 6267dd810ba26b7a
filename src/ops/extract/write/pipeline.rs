//! Writes the files on the workers: the content block by block, then the files that are in many
//! pieces, then what has no content, then links.

use std::collections::VecDeque;
use std::sync::Arc;

use super::files::{self, FileWriter};
use super::gathered::GatheredFiles;
use super::restorer::Restorer;
use crate::archive::frames::unpacker::{Unpacker, decoding_memory};
use crate::common::error::Result;
use crate::common::monitor::Reporter;
use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::{JobHandle, Pool, with_pool};
use crate::ops::extract::plan::items::OtherBatches;
use crate::ops::extract::plan::links::{Files, ItemId};
use crate::ops::extract::request::Request;

/// The entries in one job: enough to hide the cost of handing it over, few enough to share a block.
pub(crate) const JOB_ENTRIES: usize = 128;

pub(crate) fn restore(unpacker: &Unpacker, planned: &Files, restorer: &Restorer) -> Result<()> {
    restore_except(unpacker, planned, restorer, &|_| false, &|| Ok(()))
}

/// The same, but some items are left to `place_them`. That runs once no more blocks are read, and before the links are made.
pub(crate) fn restore_except(
    unpacker: &Unpacker,
    planned: &Files,
    restorer: &Restorer,
    is_left_out: &dyn Fn(ItemId) -> bool,
    place_them: &dyn Fn() -> Result<()>,
) -> Result<()> {
    let Request { settings, reporter, .. } = restorer.request;
    let gathered = GatheredFiles::among(&planned.items, is_left_out);
    let is_for_others = |id| is_left_out(id) || gathered.contains(id);
    let files = FileWriter::new(&planned.items, is_for_others, restorer);
    let OtherBatches { before, after } = planned.other_batches;
    let sizes = files.blocks().map(|(_, bytes)| bytes).chain([gathered.size(), before, after]);
    reporter.begin(sizes.fold(0, u64::saturating_add));
    reporter.advance(before);
    let memory = decoding_memory(files.parts.keys().copied().chain(gathered.blocks()));
    with_pool(settings.threads(memory), |pool| {
        write_blocks(unpacker, &files, pool, reporter)?;
        gathered.write(unpacker, restorer, pool)?;
        place_them()?;
        finish(planned, &files, restorer, pool)
    })
}

/// Makes what has no content, and then the links.
pub(crate) fn finish<'env>(
    planned: &'env Files,
    files: &'env FileWriter,
    restorer: &'env Restorer,
    pool: &Pool<'env>,
) -> Result<()> {
    let without_data = files.without_data.chunks(JOB_ENTRIES);
    wait_for(without_data.map(|items| pool.submit(|| files.create_without_data(items))).collect())?;
    restorer.relink(&planned.relinks, &planned.items);
    let links = planned.links.chunks(JOB_ENTRIES);
    wait_for(links.map(|links| pool.submit(|| restorer.link_all(links, &planned.items))).collect())
}

/// The worker that decodes a block also writes its first files, while it is in the cache. For a large file
/// that is all, and the workers alternate, one writing while another decodes: the system lets only one write
/// to a file at a time. The other files are shared out.
fn write_blocks<'env>(
    unpacker: &'env Unpacker,
    files: &'env FileWriter,
    pool: &Pool<'env>,
    reporter: &'env Reporter,
) -> Result<()> {
    let decode = move |((block, full_progress), parts): (_, &'env Vec<_>)| -> Result<_> {
        let decoded = unpacker.block_for(block, reporter, full_progress)?;
        let mut jobs = files::jobs(parts, JOB_ENTRIES);
        files.write(jobs.next().unwrap_or_default(), decoded.as_ref())?;
        let rest: Vec<_> = jobs.collect();
        Ok((!rest.is_empty()).then(|| (Arc::new(decoded), rest)))
    };
    unpacker.expect_blocks(files.parts.keys().copied());
    let mut writing = VecDeque::new();
    reporter.check_cancelled()?;
    for leftover in OrderedMap::new(pool, 2, decode).over(files.blocks().zip(files.parts.values()))
    {
        reporter.check_cancelled()?;
        let Some((decoded, rest)) = leftover? else { continue };
        let submit = |parts| {
            let decoded = decoded.clone();
            pool.submit(move || files.write(parts, (*decoded).as_ref()))
        };
        writing.push_back(rest.into_iter().map(submit).collect());
        while writing.len() >= pool.depth(0) {
            writing.pop_front().map_or(Ok(()), wait_for)?;
        }
    }
    writing.into_iter().try_for_each(wait_for)
}

pub(crate) fn wait_for(tickets: Vec<JobHandle<Result<()>>>) -> Result<()> {
    tickets.into_iter().try_for_each(JobHandle::wait)
}
