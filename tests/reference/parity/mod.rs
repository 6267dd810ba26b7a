//! `parity.md`: every run is computed again from its group, and compared with the file.

mod code;
mod field;

use std::ops::Range;

use crate::container::frame;
use crate::container::scalars::{Scalars, crc};
use crate::refusal::{Result, must};

/// Checks the runs that follow a range, and returns the offset at which they end.
pub fn check_runs(file: &[u8], range: Range<u64>, percent: u8) -> Result<u64> {
    must(
        range.start < range.end && range.end <= file.len() as u64,
        "a range is not empty and lies inside the file",
    )?;
    let longest_group = (1 << 28).min((3200 << 20) / u64::from(percent));
    let length = range.end - range.start;
    let group_length = length.div_ceil(length.div_ceil(longest_group));
    let mut offset = range.end;
    for begin in range.clone().step_by(group_length as usize) {
        let end = range.end.min(begin + group_length);
        for payload in run(file, begin as usize..end as usize, percent) {
            let expected = frame::build(frame::PARITY, offset, &payload);
            must(
                frame::span(file, offset, expected.len() as u64)? == expected,
                "a run follows from its group",
            )?;
            offset += expected.len() as u64;
        }
    }
    Ok(offset)
}

pub fn group_end(payload: &[u8]) -> Result<u64> {
    let mut fields = Scalars(payload);
    let (_begin, end) = (fields.u64()?, fields.u64()?);
    Ok(end)
}

/// The payloads of a group's parity frames.
fn run(file: &[u8], group: Range<usize>, percent: u8) -> Vec<Vec<u8>> {
    let shard_length = if group.len() >= 1 << 18 { 4096 } else { 512 };
    let mut aligned = vec![0; group.start % shard_length];
    aligned.extend(&file[group.clone()]);
    aligned.resize(aligned.len().next_multiple_of(shard_length), 0);
    let data_shards: Vec<&[u8]> = aligned.chunks(shard_length).collect();

    let stripes = data_shards.len().div_ceil(4096);
    let parity_shards =
        (data_shards.len().div_ceil(stripes) * usize::from(percent)).div_ceil(100) + 2;
    let frames = parity_shards * stripes;
    let slice_length = data_shards.len().div_ceil(frames);

    let mut checksums: Vec<u32> = data_shards.iter().map(|shard| crc(shard)).collect();
    checksums.resize(frames * slice_length, 0);
    let parity_of = |stripe| {
        let shards: Vec<&[u8]> =
            data_shards.iter().copied().skip(stripe).step_by(stripes).collect();
        code::parity_shards(&shards, parity_shards)
    };
    let parity: Vec<_> = (0..stripes).map(parity_of).collect();

    let payload = |index: usize| {
        let mut payload = [group.start as u64, group.end as u64].map(u64::to_le_bytes).concat();
        payload.push(percent);
        payload.extend((index as u32).to_le_bytes());
        for copy in 0..3 {
            let slice = (index + copy * frames / 3) % frames;
            payload.extend(
                checksums[slice * slice_length..][..slice_length]
                    .iter()
                    .flat_map(|checksum| checksum.to_le_bytes()),
            );
        }
        payload.extend(&parity[index % stripes][index / stripes]);
        payload
    };
    (0..frames).map(payload).collect()
}
