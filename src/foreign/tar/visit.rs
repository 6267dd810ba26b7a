//! Shows the members of a tar, compressed or not, to a visitor.

use std::io::{self, BufReader, Read};

use tar::Header;

use super::acl::AccountIds;
use super::error::TarError;
use super::reader::TarReader;
use super::{BLOCK, header};
use crate::common::error::{Result, describe};
use crate::foreign::compression::Compression;
use crate::foreign::decompressing::Decompressing;
use crate::foreign::member::{Data, Ending, Flaw, Kind, MemberId, MemberVisitor};
use crate::foreign::peeking::PeekReader;

pub(crate) fn is_header(start: &[u8]) -> bool {
    start.get(..BLOCK).is_some_and(|block| header::checksum_matches(Header::from_byte_slice(block)))
}

/// The inner error means that the input is not a tar, or cannot be read at all.
pub(crate) fn visit(
    mut input: PeekReader,
    compression: Option<Compression>,
    visitor: &mut dyn MemberVisitor,
) -> Result<Result<Ending, TarError>> {
    let Some(compression) = compression else {
        return Ok(visit_plain(&mut input, visitor)?.or_else(as_ending));
    };
    let mut stream = BufReader::with_capacity(16 << 10, Decompressing::new(input));
    let ending = visit_plain(&mut stream, visitor)?.or_else(as_ending);
    if ending.is_err() || visitor.is_done() {
        return Ok(ending);
    }
    // The checksum comes last, and a tar that makes no sense is most likely the result of damage here.
    let name = compression.name();
    Ok(match io::copy(&mut stream, &mut io::sink()) {
        Err(error) if Flaw::about_memory(&error).is_some() => Err(error.into()),
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
            Ok(Ending::Unchecked(format!(
                "the {name} stream is cut short, so later members are missing and the others cannot be checked"
            )))
        }
        Err(error) => Ok(Ending::ChecksumFailed(format!(
            "the {name} stream is damaged ({})",
            describe(&error)
        ))),
        Ok(_) if stream.get_ref().has_junk && matches!(ending, Ok(Ending::Marked)) => {
            Ok(Ending::Odd("other bytes follow the compressed stream, and are not read"))
        }
        Ok(_) => ending,
    })
}

fn as_ending(error: TarError) -> Result<Ending, TarError> {
    match error {
        TarError::Empty | TarError::NotTar | TarError::OtherFormat(_) => Err(error),
        _ => Ok(Ending::Broken(error.to_string())),
    }
}

/// The data of the reader's current file. A failure in it is also the end of the tar.
struct TarData<'a, 'input> {
    reader: &'a mut TarReader<&'input mut dyn Read>,
    failure: Option<TarError>,
}

impl Read for TarData<'_, '_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.reader.read_data(buffer).map_err(|error| match self.failure.insert(error) {
            TarError::Io(error) => io::Error::new(error.kind(), error.to_string()),
            error => io::Error::other(error.to_string()),
        })
    }
}

fn visit_plain(
    input: &mut dyn Read,
    visitor: &mut dyn MemberVisitor,
) -> Result<Result<Ending, TarError>> {
    let mut reader = TarReader::new(input, AccountIds::default());
    for id in (0..).map(MemberId) {
        let (member, losses) = match reader.next_member() {
            Ok(Some(next)) => next,
            Ok(None) => break,
            Err(error) => return Ok(Err(error)),
        };
        let losses = Vec::from_iter(losses.iter().map(ToString::to_string));
        let mut data = TarData { reader: &mut reader, failure: None };
        let is_wanted = matches!(member.kind, Kind::File { .. }) && visitor.wants(id, &member.path);
        let content = if is_wanted { Data::Here(&mut data) } else { Data::None };
        visitor.take(id, &member, &losses, content)?;
        if let Some(error) = data.failure {
            return Ok(Err(error));
        }
        if visitor.is_done() {
            return Ok(Ok(Ending::Marked));
        }
    }
    Ok(reader.finish())
}
