//! Writes a pax stream that GNU tar and bsdtar both restore exactly.
//!
//! A member gets pax records only for what its ustar header cannot hold. Nothing in the output
//! depends on the time, the process or the system's accounts.

use std::collections::VecDeque;
use std::io::{self, Write};

use super::encode::Headers;
use super::error::{TarError, TarFault, TarPlace};
use super::{BLOCK, padding, sparse};
use crate::foreign::compressing::Compressing;
use crate::foreign::member::{Kind, Member, MemberSink, Region};

/// POSIX has a stream end on a whole record, which is 20 blocks unless chosen otherwise.
const RECORD: u64 = 20 * BLOCK as u64;

/// The output is written in small pieces, so it should be buffered.
pub(crate) struct TarWriter<W> {
    output: W,
    written: u64,
    place: TarPlace,
    /// The data of the current file that has yet to be written, in order.
    pending: VecDeque<Pending>,
}

/// The zeros that widen regions to whole blocks, then bytes that come from the caller.
struct Pending {
    zeros: u64,
    length: u64,
}

impl<W: Write> TarWriter<W> {
    pub(crate) fn new(output: W) -> Self {
        Self { output, written: 0, place: TarPlace::Start, pending: VecDeque::new() }
    }

    /// Writes the headers. The bytes of a file's regions follow through [`Self::write_data`].
    pub(crate) fn start_member(&mut self, member: &Member) -> Result<(), TarError> {
        self.end_member()?;
        self.place = TarPlace::In(member.path.clone());
        let mut headers = Headers::new();
        let mut map = Vec::new();
        let mut data_length = 0;
        match &member.kind {
            Kind::File { size, regions } => {
                let stored =
                    sparse::aligned(regions, *size).map_err(|fault| self.invalid(fault))?;
                self.pending = plan_data(regions, &stored);
                data_length = stored.iter().map(|region| region.length).sum();
                if data_length < *size {
                    map = sparse::to_lines(&stored, *size);
                    headers.set_sparse_path(&member.path, *size);
                } else {
                    headers.set_path(&member.path);
                }
            }
            Kind::Folder => headers.set_path(&[&member.path, &b"/"[..]].concat()),
            _ => headers.set_path(&member.path),
        }
        headers.set_kind(&member.kind).map_err(|fault| self.invalid(fault))?;
        headers.set_metadata(member, data_length.saturating_add(map.len() as u64));
        self.write(&headers.into_bytes(&member.path))?;
        self.write(&map)
    }

    /// Takes the bytes of the current file's regions, one after another, in pieces of any size.
    pub(crate) fn write_data(&mut self, mut data: &[u8]) -> Result<(), TarError> {
        while !data.is_empty() {
            let Some(Pending { zeros, length }) = self.pending.pop_front() else {
                return Err(self.invalid(TarFault::DataLength));
            };
            let (piece, rest) = data.split_at(length.min(data.len() as u64) as usize);
            self.write_zeros(zeros)?;
            self.write(piece)?;
            if length > piece.len() as u64 {
                self.pending.push_front(Pending { zeros: 0, length: length - piece.len() as u64 });
            }
            data = rest;
        }
        Ok(())
    }

    /// Writes the end marker and flushes.
    pub(crate) fn finish(mut self) -> Result<W, TarError> {
        self.end_member()?;
        let end = (self.written + 2 * BLOCK as u64).next_multiple_of(RECORD);
        self.write_zeros(end - self.written)?;
        self.output.flush()?;
        Ok(self.output)
    }

    fn end_member(&mut self) -> Result<(), TarError> {
        while let Some(Pending { zeros, length }) = self.pending.pop_front() {
            if length > 0 {
                return Err(self.invalid(TarFault::DataLength));
            }
            self.write_zeros(zeros)?;
        }
        self.write_zeros(padding(self.written))
    }

    fn write(&mut self, bytes: &[u8]) -> Result<(), TarError> {
        self.written += bytes.len() as u64;
        Ok(self.output.write_all(bytes)?)
    }

    fn write_zeros(&mut self, count: u64) -> Result<(), TarError> {
        const ZEROS: [u8; BLOCK] = [0; BLOCK];
        for start in (0..count).step_by(BLOCK) {
            self.write(&ZEROS[..(count - start).min(BLOCK as u64) as usize])?;
        }
        Ok(())
    }

    fn invalid(&self, fault: TarFault) -> TarError {
        TarError::Invalid { place: self.place.clone(), fault }
    }
}

impl MemberSink for TarWriter<Compressing<'_>> {
    fn start_member(&mut self, member: &Member) -> io::Result<()> {
        Ok(self.start_member(member)?)
    }

    fn write_data(&mut self, data: &[u8]) -> io::Result<()> {
        Ok(self.write_data(data)?)
    }

    fn finish(self: Box<Self>) -> io::Result<()> {
        (*self).finish()?.finish()
    }
}

/// Lays `regions` out within `stored`, which are the same regions widened and merged.
fn plan_data(regions: &[Region], stored: &[Region]) -> VecDeque<Pending> {
    let mut plan = VecDeque::new();
    let mut regions = regions.iter().peekable();
    let mut zeros = 0;
    for outer in stored {
        let mut position = outer.offset;
        while let Some(inner) = regions.next_if(|inner| inner.offset < outer.end()) {
            plan.push_back(Pending {
                zeros: zeros + inner.offset - position,
                length: inner.length,
            });
            (zeros, position) = (0, inner.end());
        }
        zeros += outer.end() - position;
    }
    plan.push_back(Pending { zeros, length: 0 });
    plan
}
