//! JSON output, one object a line. A name that is not UTF-8 also gets a hex field with its exact bytes.

use std::io::{self, Write};
use std::path::Path;

use lzar::text::{is_invisible_control, path_to_bytes, without_secrets};
use lzar::{Error, Problem, ProblemKind, Report, Severity};
use serde::Serialize;
use serde::ser::{SerializeMap, Serializer};

use super::advice;
use super::exit::Exit;
use crate::errors::Failure;

pub(crate) fn line(output: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    let text = serde_json::to_string(value)?;
    // JSON allows these as they are, but a terminal acts on them.
    let is_control = |character: char| character == '\x7f' || is_invisible_control(character);
    for piece in text.split_inclusive(is_control) {
        match piece.char_indices().next_back() {
            Some((at, last)) if is_control(last) => {
                write!(output, "{}\\u{:04x}", &piece[..at], u32::from(last))?
            }
            _ => output.write_all(piece.as_bytes())?,
        }
    }
    output.write_all(b"\n")
}

/// To be flattened into an object: the field with the text, and `<field>_hex` if it is not UTF-8.
pub(crate) struct Name<'a>(pub(crate) &'static str, pub(crate) &'a [u8]);

impl<'a> Name<'a> {
    pub(crate) fn path(field: &'static str, path: &'a Path) -> Self {
        Self(field, path_to_bytes(path))
    }
}

/// Like [`Name`] for the field `archive`, without the secrets that a URL may have.
pub(crate) struct ArchiveName<'a>(pub(crate) &'a Path);

impl Serialize for ArchiveName<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        Name::path("archive", &without_secrets(self.0)).serialize(serializer)
    }
}

impl Serialize for Name<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(field, bytes) = *self;
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry(field, &String::from_utf8_lossy(bytes))?;
        if str::from_utf8(bytes).is_err() {
            map.serialize_entry(
                &format!("{field}_hex"),
                &bytes.iter().map(|byte| format!("{byte:02x}")).collect::<String>(),
            )?;
        }
        map.end()
    }
}

#[derive(Serialize)]
struct ProblemRow<'a> {
    severity: &'static str,
    kind: &'static str,
    #[serde(flatten)]
    path: Name<'a>,
    message: String,
    caution: bool,
}

impl<'a> From<&'a Problem> for ProblemRow<'a> {
    fn from(problem: &'a Problem) -> Self {
        let severity = match problem.kind.severity() {
            Severity::Notice => "notice",
            Severity::Damage => "damage",
            _ => "warning",
        };
        Self {
            severity,
            kind: problem.kind.name(),
            path: Name("path", &problem.path),
            message: advice::for_problem(problem),
            caution: problem.kind == ProblemKind::Caution,
        }
    }
}

/// The object that a command which works on an archive ends with.
#[derive(Serialize)]
pub(crate) struct Outcome<'a, Details> {
    #[serde(flatten)]
    archive: ArchiveName<'a>,
    status: &'static str,
    snapshot: Option<u64>,
    entries: u64,
    bytes: u64,
    written: u64,
    #[serde(flatten)]
    details: Details,
    problems: Vec<ProblemRow<'a>>,
}

impl<'a, Details> Outcome<'a, Details> {
    pub(crate) fn new(archive: &'a Path, report: &'a Report, details: Details) -> Self {
        let Report { snapshot, entries, bytes, written, ref problems, .. } = *report;
        let (status, problems) =
            (Exit::of(report.severity()).name(), problems.iter().map(ProblemRow::from).collect());
        Self {
            archive: ArchiveName(archive),
            status,
            snapshot,
            entries,
            bytes,
            written,
            details,
            problems,
        }
    }
}

/// Prints the object that a command ends with if it fails. Standard output is left alone if it `carries_data`.
pub(crate) fn print_failure(
    archive: Option<&Path>,
    failure: &Failure,
    exit: Exit,
    carries_data: bool,
) {
    #[derive(Serialize)]
    struct Object<'a> {
        #[serde(flatten)]
        archive: Option<ArchiveName<'a>>,
        status: &'static str,
        error: String,
        problems: Vec<ProblemRow<'a>>,
    }
    let problems = match failure {
        Failure::Library(Error::Cautions { cautions, .. }, _) => &cautions[..],
        _ => &[],
    };
    let problems = problems.iter().map(ProblemRow::from).collect();
    let (archive, error) = (archive.map(ArchiveName), failure.to_string());
    let object = Object { archive, status: exit.name(), error, problems };
    // The message and the exit code still tell of the failure.
    let _ = match carries_data {
        true => line(&mut io::stderr(), &object),
        false => line(&mut io::stdout(), &object),
    };
}
