//! Wildcards in the names of files on the disk, where the shell has not expanded them.

use std::path::{Path, PathBuf};

use clap::builder::{PathBufValueParser, TypedValueParser};
use lzar::process::expand_wildcards;

/// Relative arguments start at `base`, or else at the current folder.
pub(crate) fn expand_all(arguments: &[PathBuf], base: Option<&Path>) -> Vec<PathBuf> {
    let base = base.unwrap_or(Path::new("."));
    arguments.iter().flat_map(|argument| expand_wildcards(argument, base)).collect()
}

/// Parses an argument that names one file which is there already.
pub(crate) fn one_file() -> impl TypedValueParser<Value = PathBuf> {
    PathBufValueParser::new().try_map(|argument| {
        let found = expand_all(&[argument], None);
        let too_many =
            |all: Vec<PathBuf>| format!("it matches {} files, but must name one", all.len());
        <[PathBuf; 1]>::try_from(found).map(|[path]| path).map_err(too_many)
    })
}
