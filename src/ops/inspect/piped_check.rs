//! `test` from a pipe: decodes each block as it arrives, and notes the CRCs that its files will be checked by.
//!
//! A later snapshot may use any span of an earlier block, and nothing says in advance whether one will come. So the
//! blocks are also kept for as long as there is room. Where there is none, a pack goes once its parity has been checked.

use crate::archive::frames::passed::CheckedBlock;
use crate::archive::frames::piped::delivery::{DecodedBlock, Delivery};
use crate::archive::frames::piped::receiver::Receiver;
use crate::archive::frames::raw::Lookup;
use crate::archive::frames::stored::Frames;
use crate::archive::recovery::pack_check;
use crate::common::checksum::PrefixCrcs;
use crate::common::error::Result;
use crate::common::threads::ordered_map::OrderedMap;
use crate::common::threads::pool::with_pool;
use crate::format::entry::Entry;
use crate::format::frame::Offset;
use crate::ops::options::Settings;

pub(crate) fn check_blocks(receiver: &mut Receiver, settings: &Settings) -> Result<()> {
    receiver.parity = Some(Vec::new());
    let Some(memory) = receiver.decoding_memory()? else { return Ok(()) };
    with_pool(settings.threads(memory), |pool| {
        let mut jobs = OrderedMap::new(pool, 1, |it| (check(&it), it.block, it.next_pack));
        let (mut spare, mut released) = (Vec::new(), Offset(0));
        while let Some((checked, block, next_pack)) = receiver.next_of(&mut jobs)? {
            receiver.count(checked.as_ref().map(|it| it.shape));
            if let Some(block) = block {
                receiver.keep(&block)?;
                spare.extend(block.stand_in().filter(|_| checked.is_some()));
                receiver.passed.checked.extend(checked.map(|it| (block.stored.name.id, it)));
            }
            if let Some(end) = next_pack.filter(|it| *it > released && receiver.is_short_of_room())
            {
                check_packs(receiver, std::mem::replace(&mut released, end), end)?;
                receiver.release(&mut spare, end)?;
            }
        }
        Ok(())
    })
}

fn check(delivery: &Delivery) -> Option<CheckedBlock> {
    let DecodedBlock { id, shape, bytes } = delivery.decode()?;
    let extents = delivery.files.iter().flat_map(Entry::data);
    let chunks = delivery.chunks.iter().flat_map(|(block, all)| all.iter().map(|it| (*block, *it)));
    let spans =
        extents.chain(chunks).filter(|(block, it)| block.id == id && it.end() <= shape.length);
    let cuts = spans.flat_map(|(_, span)| [span.start, span.end()]);
    let crcs = PrefixCrcs::of(&bytes, cuts.chain([0, shape.length]));
    Some(CheckedBlock { frame: delivery.block.as_ref()?.seen(), shape, crcs })
}

/// Checks all but the frames of the packs from `start` to `end`.
fn check_packs(receiver: &mut Receiver, start: Offset, end: Offset) -> Result<()> {
    let frames = Frames::open(receiver.raw().window(Offset(0)..end).with_lookup(Lookup::Exact))?;
    for (at, pack) in frames.index.packs.iter().enumerate() {
        if pack.range.start >= start {
            let problems = pack_check::around_frames(&frames, at, true)?;
            receiver.passed.packs.insert(pack.range.start, problems);
        }
    }
    Ok(())
}
