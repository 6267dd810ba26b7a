//! Why a tar stream cannot be read or written.

use std::{fmt, io};

use crate::common::name::Escaped;

#[derive(Debug, thiserror::Error)]
pub(crate) enum TarError {
    #[error(transparent)]
    Io(#[from] io::Error),
    /// This happens when the command before it in a pipe fails.
    #[error("it is empty")]
    Empty,
    #[error("it is not a tar stream")]
    NotTar,
    #[error("it is a {0} file, and no tar")]
    OtherFormat(&'static str),
    #[error("the tar stream is cut short {place}")]
    Truncated { place: TarPlace },
    #[error("the tar stream is not valid {place}: {fault}")]
    Invalid { place: TarPlace, fault: TarFault },
}

impl From<TarError> for io::Error {
    fn from(error: TarError) -> Self {
        match error {
            TarError::Io(error) => error,
            other => Self::new(io::ErrorKind::InvalidData, other),
        }
    }
}

/// A position in a tar stream, by the nearest member whose name is known.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum TarPlace {
    Start,
    In(Vec<u8>),
    After(Vec<u8>),
}

impl fmt::Display for TarPlace {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Start => write!(formatter, "in its first member"),
            Self::In(path) => write!(formatter, "in {}", Escaped(path)),
            Self::After(path) => write!(formatter, "after {}", Escaped(path)),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum TarFault {
    #[error("a header does not match its checksum")]
    Checksum,
    #[error("a header is all zeros")]
    ZeroHeader,
    #[error("the {0} is not a number in range")]
    Number(&'static str),
    #[error("a pax record is malformed")]
    PaxRecord,
    #[error("{what} is over the limit of {limit}")]
    Limit { what: &'static str, limit: u64 },
    #[error("the map of a sparse file does not fit its sizes")]
    SparseMap,
    #[error("the sparse file is of a version other than 0.0, 0.1 and 1.0")]
    SparseVersion,
    #[error("the data is not as long as the header says")]
    DataLength,
    #[error("the type of the member cannot be written")]
    Kind,
}
