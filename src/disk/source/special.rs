//! Block devices and FIFOs whose content is to be stored.

use std::fs::File;
use std::io;
use std::path::PathBuf;

use super::inputs::Inputs;
use super::listing::Listing;
use crate::common::metadata::EntryKind;
use crate::platform::status::Status;

pub(crate) struct SpecialFile {
    pub(crate) name: Box<[u8]>,
    place: PathBuf,
}

fn has_content(status: &Status) -> bool {
    status.is(EntryKind::Fifo) || status.is(EntryKind::BlockDevice)
}

impl SpecialFile {
    /// Removes the block devices and FIFOs that were named as inputs from `listing`, and returns them.
    /// Symlinks to them count too, since `/dev/mapper` and a shell's `<(command)` give symlinks.
    pub(crate) fn take_from(listing: &mut Listing, inputs: &Inputs) -> Vec<Self> {
        let mut files = Vec::new();
        for input in inputs.named() {
            let place = inputs.place(&input.path);
            if Status::of_path(&place).is_ok_and(|status| has_content(&status))
                && listing.get(&input.name).is_some_and(|found| found.status.id == input.status.id)
            {
                listing.found.retain(|found| *found.name != *input.name);
                files.push(Self { name: input.name.as_slice().into(), place });
            }
        }
        files
    }

    /// For a FIFO, this waits for a writer.
    pub(crate) fn open(&self) -> io::Result<(File, Status)> {
        let file = File::open(&self.place)?;
        match Status::of(&file)? {
            status if has_content(&status) => Ok((file, status)),
            _ => Err(io::Error::other("it is no longer a block device or a FIFO")),
        }
    }
}
