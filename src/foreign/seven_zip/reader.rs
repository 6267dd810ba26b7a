//! Shows the members of a 7z file to a visitor.

use std::io::{self, Read, Seek};
use std::path::Path;

use sevenz_rust2::{Archive, ArchiveEntry, BlockDecoder, EncoderMethod, Password};

use super::error::flaw_of;
use super::header;
use crate::common::error::{Error, Result};
use crate::common::password::Secret;
use crate::foreign::checked_reader::CheckedReader;
use crate::foreign::limits::DECODER_KIBIBYTES;
use crate::foreign::member::{
    Data, Ending, Flaw, Kind, Member, MemberId, MemberVisitor, ReadOutcome,
};
use crate::foreign::windows;

/// Says that the upper half of the attributes is a Unix mode.
const HAS_MODE: u32 = 0x8000;

pub(crate) fn visit<R: Read + Seek>(
    mut input: R,
    path: &Path,
    password: &dyn Fn() -> Result<Secret>,
    visitor: &mut dyn MemberVisitor,
) -> Result<ReadOutcome> {
    let password = || password().map(|secret| Password::new(&String::from_utf8_lossy(&secret)));
    let (archive, has_encrypted_names) = header::read(&mut input, path, &password)?;
    if archive.files.is_empty() && !archive.blocks.is_empty() {
        let what = "the 7z file holds data, but lists no members".into();
        return Err(Error::Damaged { path: path.into(), what });
    }
    let is_encrypted = has_encrypted_names
        || (0..archive.files.len()).any(|index| archive.is_file_encrypted(index));
    let mut index = 0;
    while index < archive.files.len() && !visitor.is_done() {
        let block = archive.stream_map.file_block_index[index]
            .filter(|block| archive.stream_map.block_first_file_index[*block] == index);
        let mut run = MemberRun { files: &archive.files, next: index, visitor: &mut *visitor };
        match block {
            Some(block) => run.show_block(&archive, block, &mut input, &password)?,
            None => run.show_next(None)?,
        }
        index = run.next;
    }
    Ok(ReadOutcome { ending: Ending::Marked, is_encrypted })
}

fn describe_member(file: &ArchiveEntry) -> Member {
    let attributes = if file.has_windows_attributes { file.windows_attributes } else { 0 };
    let mut path = file.name.clone().into_bytes();
    path.extend(file.is_directory.then_some(b'/'));
    // Data without a name is what 7-Zip makes of its standard input.
    if path.is_empty() {
        path = b"data".into();
    }
    let mut member = windows::describe(path, attributes, attributes & HAS_MODE != 0, file.size);
    if file.has_last_modified_date {
        member.mtime = windows::time(file.last_modified_date.into());
    }
    if file.is_anti_item {
        member.kind = Kind::Unsupported { flag: b'-' };
    }
    member
}

/// Shows members from `next` on.
struct MemberRun<'a> {
    files: &'a [ArchiveEntry],
    next: usize,
    visitor: &'a mut dyn MemberVisitor,
}

impl MemberRun<'_> {
    fn is_needed(&self, index: usize) -> bool {
        let member = describe_member(&self.files[index]);
        match member.kind {
            Kind::Symlink { .. } => true,
            Kind::File { .. } => self.visitor.wants(MemberId(index), &member.path),
            _ => false,
        }
    }

    /// Shows a member whose data is not being decoded. If it is needed, `flaw` says why that is.
    fn show_next(&mut self, flaw: Option<&Flaw>) -> Result<()> {
        let (id, file, mut nothing) = (MemberId(self.next), &self.files[self.next], io::empty());
        let member = describe_member(file);
        let data = match flaw {
            _ if !self.is_needed(id.0) => Data::None,
            _ if file.size == 0 => Data::Here(&mut nothing),
            Some(flaw) => Data::Lost(flaw.clone()),
            None => Data::Lost(Flaw::Damage("its data is missing".into())),
        };
        self.next += 1;
        self.visitor.take(id, &member, &[], data)
    }

    fn show_decoded(&mut self, input: &mut dyn Read, is_encrypted: bool) -> Result<()> {
        let (id, file) = (MemberId(self.next), &self.files[self.next]);
        if !self.is_needed(id.0) {
            return self.show_next(None);
        }
        let (mut member, mut data) =
            (describe_member(file), CheckedReader::new(input, file.size, None, is_encrypted));
        let data = match &mut member.kind {
            Kind::Symlink { target } => data.read_target(target),
            _ => Data::Here(&mut data),
        };
        self.next += 1;
        self.visitor.take(id, &member, &[], data)
    }

    /// A block is decoded only as far as it is needed.
    fn show_block(
        &mut self,
        archive: &Archive,
        block: usize,
        input: &mut (impl Read + Seek),
        password: &dyn Fn() -> Result<Password>,
    ) -> Result<()> {
        let end = self.next
            + BlockDecoder::new(1, block, archive, &Password::empty(), input).entry_count().max(1);
        let mut flaw = None;
        if let Some(last) =
            (self.next..end).rfind(|index| self.files[*index].size > 0 && self.is_needed(*index))
        {
            let is_encrypted = archive.blocks[block]
                .coders
                .iter()
                .any(|coder| coder.encoder_method_id() == EncoderMethod::ID_AES256_SHA256);
            let password = if is_encrypted { password()? } else { Password::empty() };
            let decoder = BlockDecoder::new_with_memory_limit(
                1,
                DECODER_KIBIBYTES as usize,
                block,
                archive,
                &password,
                input,
            );
            let mut shown = Ok(());
            let decoded = decoder.for_each_entries(&mut |_, data| {
                shown = self.show_decoded(data, is_encrypted);
                Ok(shown.is_ok() && self.next <= last)
            });
            shown?;
            let doubt = if is_encrypted { " or the password is wrong" } else { "" };
            flaw = decoded.err().map(|error| match flaw_of(error) {
                Flaw::Damage(why) => Flaw::Damage(format!("its block is damaged{doubt} ({why})")),
                other => other,
            });
        }
        (self.next..end).try_for_each(|_| self.show_next(flaw.as_ref()))
    }
}
