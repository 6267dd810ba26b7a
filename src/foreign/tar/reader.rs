//! Reads the members of a v7, ustar, GNU or pax stream in order, without seeking.

use std::io::Read;

use tar::Header;

use super::acl::AccountIds;
use super::attributes::MetadataLoss;
use super::error::{TarError, TarFault, TarPlace};
use super::header::{self, number};
use super::input::TarInput;
use super::overrides::{Overrides, Shared};
use super::{BLOCK, padding, sparse};
use crate::common::error::FileType;
use crate::common::metadata::Timestamp;
use crate::foreign::member::{Attributes, Ending, Kind, Member};
use crate::format::header::identify;

/// Room for the map of a million holes, which the older pax forms keep in records.
const MAX_PAX_HEADER: u64 = 64 << 20;
const MAX_LONG_NAME: u64 = 1 << 20;

/// Covers the padding of any blocking factor in use, and still ends on an endless stream.
const MAX_TRAILING_BLOCKS: usize = 1 << 15;
/// An empty tar is at most one record of the usual size. Disk images and blank files start with zeros too.
const MAX_EMPTY_TAR_BLOCKS: usize = 20;

/// The input is read in small pieces, so it should be buffered.
pub(crate) struct TarReader<R> {
    input: TarInput<R>,
    accounts: AccountIds,
    global: Shared,
    started: bool,
    lacks_end_marker: bool,
    /// What is left of the current member's data, and the zeros after it.
    unread: u64,
    padding: u64,
}

/// The headers that come before a member's own and describe it.
#[derive(Default)]
struct Extensions {
    pax: Option<Vec<u8>>,
    long_name: Option<Vec<u8>>,
    long_link: Option<Vec<u8>>,
}

impl<R: Read> TarReader<R> {
    pub(crate) fn new(input: R, accounts: AccountIds) -> Self {
        Self {
            input: TarInput::new(input),
            accounts,
            global: Shared::default(),
            started: false,
            lacks_end_marker: false,
            unread: 0,
            padding: 0,
        }
    }

    /// Passes over any data still unread. Gives `None` after the last member; [`Self::finish`] is next.
    pub(crate) fn next_member(&mut self) -> Result<Option<(Member, Vec<MetadataLoss>)>, TarError> {
        self.input.skip(std::mem::take(&mut self.unread))?;
        self.input.skip(std::mem::take(&mut self.padding))?;
        if let TarPlace::In(path) = &mut self.input.place {
            self.input.place = TarPlace::After(std::mem::take(path));
        }
        let mut extensions = Extensions::default();
        while let Some(header) = self.read_header()? {
            match header.as_old().linkflag[0] {
                b'x' | b'X' => extensions.pax = Some(self.read_extension(&header, MAX_PAX_HEADER)?),
                b'L' => extensions.long_name = Some(self.read_long_name(&header)?),
                b'K' => extensions.long_link = Some(self.read_long_name(&header)?),
                b'g' => {
                    let records = self.read_extension(&header, MAX_PAX_HEADER)?;
                    self.global = self.check(Overrides::parse(&records, &self.global))?.shared;
                }
                // The label of the volume is no file.
                b'V' => {
                    self.read_extension(&header, MAX_LONG_NAME)?;
                    extensions = Extensions::default();
                }
                _ => return self.read_member(&header, extensions).map(Some),
            }
        }
        match extensions {
            Extensions { pax: None, long_name: None, long_link: None } => Ok(None),
            _ if self.lacks_end_marker => Err(self.input.truncated()),
            _ => Err(self.input.invalid(TarFault::ZeroHeader)),
        }
    }

    /// Reads the bytes of the current file's regions, one after another. Gives 0 after the last.
    pub(crate) fn read_data(&mut self, buffer: &mut [u8]) -> Result<usize, TarError> {
        let length = self.unread.min(buffer.len() as u64) as usize;
        self.input.read_exact(&mut buffer[..length])?;
        self.unread -= length as u64;
        Ok(length)
    }

    /// Reads the padding after the end marker, so that a program writing into a pipe can finish.
    pub(crate) fn finish(mut self) -> Result<Ending, TarError> {
        if self.lacks_end_marker {
            return Ok(Ending::Unmarked(self.input.place.to_string()));
        }
        // Damage that wipes a header looks like the end marker, but leaves something other than zeros after it.
        let (mut header, mut has_junk) = (Header::new_old(), false);
        let unread = Ending::Odd("other bytes follow the end marker, and are not read");
        for _ in 0..MAX_TRAILING_BLOCKS {
            let length = self.input.fill(header.as_mut_bytes())?;
            has_junk |= header.as_bytes()[..length].iter().any(|&byte| byte != 0);
            if length < BLOCK {
                return Ok(if has_junk { unread } else { Ending::Marked });
            }
            if header::checksum_matches(&header) {
                return Ok(Ending::AnotherArchive);
            }
        }
        Ok(unread)
    }

    /// Reads what follows a first block of zeros, which is a tar only if it is a few more of those.
    fn expect_an_empty_tar(&mut self) -> Result<(), TarError> {
        let mut rest = vec![0; MAX_EMPTY_TAR_BLOCKS * BLOCK];
        let length = self.input.fill(&mut rest)?;
        let is_empty =
            length < rest.len() && length % BLOCK == 0 && rest.iter().all(|&byte| byte == 0);
        if is_empty { Ok(()) } else { Err(TarError::NotTar) }
    }

    fn check<T>(&self, result: Result<T, TarFault>) -> Result<T, TarError> {
        result.map_err(|fault| self.input.invalid(fault))
    }

    fn read_header(&mut self) -> Result<Option<Header>, TarError> {
        let mut header = Header::new_old();
        header.as_mut_bytes().fill(0);
        let length = self.input.fill(header.as_mut_bytes())?;
        let is_first = !std::mem::replace(&mut self.started, true);
        let follows_member = matches!(self.input.place, TarPlace::After(_));
        if header::checksum_matches(&header) {
            return if length == BLOCK { Ok(Some(header)) } else { Err(self.input.truncated()) };
        }
        if length == BLOCK && header::is_zero(&header) {
            if is_first {
                return self.expect_an_empty_tar().map(|()| None);
            }
            // The marker is two zero blocks. Some writers stop after one, or leave junk in the
            // second, but if more follows that junk, damage has wiped a header.
            self.input.fill(header.as_mut_bytes())?;
            self.lacks_end_marker = !header::is_zero(&header);
            if self.lacks_end_marker && !(follows_member && self.input.fill(&mut [0])? == 0) {
                return Err(self.input.invalid(TarFault::ZeroHeader));
            }
            return Ok(None);
        }
        if header::is_zero(&header) && follows_member {
            self.lacks_end_marker = true;
            return Ok(None);
        }
        Err(match (is_first, length) {
            (true, 0) => TarError::Empty,
            (true, _) => match identify(&header.as_bytes()[..length]) {
                Some(FileType::Format(name)) if name != "tar" => TarError::OtherFormat(name),
                _ => TarError::NotTar,
            },
            (false, BLOCK) => self.input.invalid(TarFault::Checksum),
            (false, _) => self.input.truncated(),
        })
    }

    fn read_extension(&mut self, header: &Header, limit: u64) -> Result<Vec<u8>, TarError> {
        let size = self.check(number(&header.as_old().size, "size"))?;
        if size > limit {
            let what = "the size of an extended header";
            return Err(self.input.invalid(TarFault::Limit { what, limit }));
        }
        let bytes = self.input.read_vec(size)?;
        self.input.skip(padding(size))?;
        Ok(bytes)
    }

    fn read_long_name(&mut self, header: &Header) -> Result<Vec<u8>, TarError> {
        Ok(header::until_nul(&self.read_extension(header, MAX_LONG_NAME)?).to_vec())
    }

    fn read_member(
        &mut self,
        header: &Header,
        extensions: Extensions,
    ) -> Result<(Member, Vec<MetadataLoss>), TarError> {
        let mut path = extensions.long_name.unwrap_or_else(|| header.path_bytes().into_owned());
        self.input.place = TarPlace::In(path.clone());
        let records = extensions.pax.unwrap_or_default();
        let mut overrides = self.check(Overrides::parse(&records, &self.global))?;
        if let Some(name) = overrides.sparse.name.take().or(overrides.path.take()) {
            self.input.place = TarPlace::In(name.clone());
            path = name;
        }
        overrides.link_target = overrides.link_target.or(extensions.long_link);

        let kind = self.read_kind(header, &mut overrides, path.ends_with(b"/"))?;
        while path.len() > 1 && path.ends_with(b"/") {
            path.pop();
        }
        let mut member = self.check(describe(path, kind, header, overrides.shared))?;
        let losses = overrides.attributes.apply(&mut member, &mut self.accounts);
        Ok((member, self.check(losses)?))
    }

    /// Leaves the stream at the start of the member's data.
    fn read_kind(
        &mut self,
        header: &Header,
        overrides: &mut Overrides,
        named_as_folder: bool,
    ) -> Result<Kind, TarError> {
        let flag = match header.as_old().linkflag[0] {
            // Before ustar, only the slash marked a folder.
            0 | b'0' | b'7' if named_as_folder => b'5',
            flag => flag,
        };
        self.unread = match (flag, overrides.size) {
            // These have no data, whatever old writers put in the size field.
            (b'1', None) | (b'2'..=b'6', _) => 0,
            (_, Some(size)) => size,
            (_, None) => self.check(number(&header.as_old().size, "size"))?,
        };
        self.padding = padding(self.unread);
        let target = overrides.link_target.take();
        let target =
            target.unwrap_or_else(|| header.link_name_bytes().unwrap_or_default().into_owned());
        Ok(match (flag, header.as_gnu()) {
            (b'1', _) => Kind::HardLink { target },
            (b'2', _) => Kind::Symlink { target },
            (b'3' | b'4', _) => {
                let (major, minor) = self.check(header::device(header))?;
                let (major, minor) =
                    (overrides.major.unwrap_or(major), overrides.minor.unwrap_or(minor));
                match flag {
                    b'3' => Kind::CharacterDevice { major, minor },
                    _ => Kind::BlockDevice { major, minor },
                }
            }
            // In an incremental dump, `D` is a folder with a list of its names as data.
            (b'5' | b'D', _) => Kind::Folder,
            (b'6', _) => Kind::Fifo,
            (b'S', Some(gnu)) => sparse::read_old_file(&mut self.input, gnu, self.unread)?,
            // The rest of a file from another volume, Solaris's ACLs and attributes, star's bare metadata, and GNU's old list of names.
            (b'M' | b'A' | b'E' | b'I' | b'N', _) => Kind::Unsupported { flag },
            // POSIX has any other type read as a regular file.
            _ => std::mem::take(&mut overrides.sparse)
                .into_file(&mut self.input, &mut self.unread)?,
        })
    }
}

/// A field that a record overrides is not parsed, since writers put anything there.
fn describe(
    path: Vec<u8>,
    kind: Kind,
    header: &Header,
    shared: Shared,
) -> Result<Member, TarFault> {
    let fields = header.as_old();
    let whole_seconds = |seconds| Timestamp { seconds, nanoseconds: 0 };
    let name = |field: Option<&[u8]>| field.unwrap_or_default().to_vec();
    Ok(Member {
        path,
        kind,
        mode: number::<u32>(&fields.mode, "mode")? & 0o7777,
        uid: shared.uid.map_or_else(|| number(&fields.uid, "user id"), Ok)?,
        gid: shared.gid.map_or_else(|| number(&fields.gid, "group id"), Ok)?,
        user: shared.user.unwrap_or_else(|| name(header.username_bytes())),
        group: shared.group.unwrap_or_else(|| name(header.groupname_bytes())),
        mtime: shared.mtime.map_or_else(|| number(&fields.mtime, "time").map(whole_seconds), Ok)?,
        attributes: Attributes::new(),
    })
}
