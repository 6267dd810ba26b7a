//! Why the list of members or the data of a 7z cannot be read.

use std::io;

use sevenz_rust2::Error as CrateError;

use crate::foreign::limits::{ListLimit, MAX_DICTIONARY};
use crate::foreign::member::Flaw;

pub(super) enum HeaderError {
    NeedsPassword,
    TooLarge(ListLimit),
    Flawed(Flaw),
}

impl HeaderError {
    pub(super) fn damage(why: &str) -> Self {
        Self::Flawed(Flaw::Damage(why.into()))
    }
}

impl From<ListLimit> for HeaderError {
    fn from(limit: ListLimit) -> Self {
        Self::TooLarge(limit)
    }
}

impl From<io::Error> for HeaderError {
    fn from(error: io::Error) -> Self {
        Self::Flawed(error.into())
    }
}

impl From<CrateError> for HeaderError {
    fn from(error: CrateError) -> Self {
        match error {
            CrateError::PasswordRequired => Self::NeedsPassword,
            other => Self::Flawed(flaw_of(other)),
        }
    }
}

pub(super) const WRONG_CRC: &str = "a CRC32 does not match";

pub(super) fn flaw_of(error: CrateError) -> Flaw {
    Flaw::Damage(match error {
        CrateError::MaxMemLimited { .. } => return Flaw::Dictionary(MAX_DICTIONARY),
        CrateError::UnsupportedCompressionMethod(name) => return Flaw::Method(name),
        CrateError::Unsupported(what) => return Flaw::Method(format!("\"{what}\"")),
        CrateError::Io(error, _) | CrateError::MaybeBadPassword(error) => return error.into(),
        CrateError::Other(what) if what.starts_with("cannot allocate") => return Flaw::Memory,
        CrateError::ChecksumVerificationFailed | CrateError::NextHeaderCrcMismatch => {
            WRONG_CRC.into()
        }
        CrateError::PasswordRequired => "the password is empty".into(),
        CrateError::Other(what) => what.into(),
        other => other.to_string(),
    })
}
