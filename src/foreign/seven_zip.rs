//! Shows the members of a 7z file to a visitor. The `sevenz-rust2` crate finds and decodes them.

use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use sevenz_rust2::{
    Archive, ArchiveEntry, BlockDecoder, EncoderMethod, Error as CrateError, Password,
};

use super::checked_reader::CheckedReader;
use super::decompressing::decoder_kibibytes;
use super::member::{
    Data, Ending, Flaw, Kind, MAX_DICTIONARY, Member, MemberId, MemberVisitor, ReadOutcome,
};
use super::windows;
use crate::common::checksum::Crc;
use crate::common::error::{Context, Error, Result, describe};
use crate::common::password::Secret;

/// Says that the upper half of the attributes is a Unix mode.
const HAS_MODE: u32 = 0x8000;
/// The limit on the unpacked list of members, unless the file itself is longer. Each byte of the list
/// can declare a member, which takes memory.
const USUAL_HEADER: u64 = 20 << 20;

pub(crate) fn has_signature(start: &[u8]) -> bool {
    start.starts_with(b"7z\xbc\xaf\x27\x1c")
}

pub(crate) fn visit<R: Read + Seek>(
    mut input: R,
    path: &Path,
    password: &dyn Fn() -> Result<Secret>,
    visitor: &mut dyn MemberVisitor,
) -> Result<ReadOutcome> {
    let password = || password().map(|secret| Password::new(&String::from_utf8_lossy(&secret)));
    let (archive, has_encrypted_names) = read_header(&mut input, path, &password)?;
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

/// The list of members, and whether that is encrypted.
fn read_header(
    input: &mut (impl Read + Seek),
    path: &Path,
    password: &dyn Fn() -> Result<Password>,
) -> Result<(Archive, bool)> {
    let length = input.seek(SeekFrom::End(0)).context("read", path)?;
    let mut start = [0; 32];
    // One without members has no list at all, which the crate takes for damage.
    if length == 32
        && input.rewind().and_then(|()| input.read_exact(&mut start)).is_ok()
        && start[12..] == [0; 20]
        && start[8..12] == Crc::of(&[0; 20]).0.to_le_bytes()
    {
        return Ok((Archive::default(), false));
    }
    let limit = length.clamp(USUAL_HEADER, MAX_DICTIONARY.into());
    let mut read = |password: &Password| {
        Archive::read_with_memory_limit(input, password, (limit >> 10) as usize)
    };
    let (result, is_encrypted) = match read(&Password::empty()) {
        Err(CrateError::PasswordRequired) => (read(&password()?), true),
        result => (result, false),
    };
    let refuse =
        |why: String| Error::Io { path: path.into(), action: "read", cause: io::Error::other(why) };
    result.map(|archive| (archive, is_encrypted)).map_err(|error| match flaw_of(error) {
        Flaw::Dictionary => {
            refuse(format!("its list of members takes more than the limit of {} MiB", limit >> 20))
        }
        Flaw::Damage(_) if is_encrypted => Error::WrongPassword { path: path.into() },
        Flaw::Damage(why) => Error::Damaged {
            path: path.into(),
            what: format!("the 7z file is damaged or cut short ({why})"),
        },
        method => refuse(method.to_string()),
    })
}

fn flaw_of(error: CrateError) -> Flaw {
    Flaw::Damage(match error {
        CrateError::MaxMemLimited { .. } => return Flaw::Dictionary,
        CrateError::UnsupportedCompressionMethod(name) => return Flaw::Method(name),
        CrateError::Unsupported(what) => return Flaw::Method(format!("\"{what}\"")),
        CrateError::Io(error, _) | CrateError::MaybeBadPassword(error) => describe(&error),
        CrateError::ChecksumVerificationFailed | CrateError::NextHeaderCrcMismatch => {
            "a CRC32 does not match".into()
        }
        CrateError::PasswordRequired => "the password is empty".into(),
        CrateError::Other(what) => what.into(),
        other => other.to_string(),
    })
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
                decoder_kibibytes() as usize,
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
