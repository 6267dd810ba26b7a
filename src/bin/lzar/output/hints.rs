//! Advice for the slips that people make who know other archivers.

use std::ffi::OsString;
use std::io::Write;
use std::path::{Path, PathBuf};

use clap::error::ErrorKind;
use lzar::text::{Escaped, path_to_bytes};
use lzar::{Archive, Error, Result, Settings, WriteOptions};

use super::advice;
use super::exit::Exit;
use super::format;
use crate::errors::usage;

/// Prints what clap has to say, or something more to the point.
pub(crate) fn explain_usage(error: &clap::Error, words: &[OsString]) -> Exit {
    let is_slip = matches!(error.kind(), ErrorKind::InvalidSubcommand | ErrorKind::UnknownArgument);
    let has_controls =
        words.iter().any(|word| word.to_string_lossy().chars().any(char::is_control));
    // Nothing can be done if the terminal is gone.
    let _ = match for_words(words.get(1..).unwrap_or_default()).filter(|_| is_slip) {
        Some(hint) => writeln!(std::io::stderr(), "lzar: {hint}"),
        // clap quotes arguments as they are.
        None if has_controls && error.use_stderr() => error
            .to_string()
            .lines()
            .try_for_each(|line| writeln!(std::io::stderr(), "{}", Escaped(line.as_bytes()))),
        None => error.print(),
    };
    if error.use_stderr() { Exit::Failed } else { Exit::Done }
}

fn for_words(words: &[OsString]) -> Option<String> {
    let (first, rest) = words.split_first()?;
    let joined = |words: &mut dyn Iterator<Item = &OsString>| {
        words.map(|word| format!(" {}", Escaped(path_to_bytes(word)))).collect::<String>()
    };
    let operands = joined(&mut rest.iter().filter(|word| *word != "-f"));
    if let Some(command) = first.to_str().and_then(tar_command) {
        return Some(format!(
            "lzar takes a command and then the archive, without tar's flags; try: lzar {command}{operands}"
        ));
    }
    if is_archive_name(Path::new(first)) {
        return Some(format!(
            "a command comes first: x extracts, l lists, t tests and c creates; try: lzar x{}",
            joined(&mut words.iter())
        ));
    }
    let has = |flag: &str| rest.iter().any(|word| word == flag);
    let command = Escaped(path_to_bytes(first));
    if has("-f") {
        return Some(format!(
            "there is no -f, since the archive is the first argument; try: lzar {command}{operands}"
        ));
    }
    if has("-r") {
        return Some(
            "there is no -r, since folders are always stored with all that they hold".into(),
        );
    }
    let names_folder = |word: &OsString| word == "-d" || path_to_bytes(word).starts_with(b"-o");
    (matches!(first.to_str(), Some("x" | "extract")) && rest.iter().any(names_folder))
        .then(|| "the folder to extract into is given as -C DIR".into())
}

/// Our command for a bundle of tar's flags, such as `xvf` or `-czf`.
fn tar_command(word: &str) -> Option<String> {
    let letters = word.strip_prefix('-').unwrap_or(word);
    if word.len() < 2 || !letters.chars().all(|letter| "cxtruvfzjJap".contains(letter)) {
        return None;
    }
    let mut commands = [('c', "c"), ('x', "x"), ('t', "l"), ('r', "a"), ('u', "a")]
        .into_iter()
        .filter(|(letter, _)| letters.contains(*letter));
    let (_, command) = commands.next().filter(|_| commands.next().is_none())?;
    let detail = if command == "l" { " -l" } else { " -v" };
    Some(format!("{command}{}", if letters.contains('v') { detail } else { "" }))
}

fn is_archive_name(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("lza"))
}

/// Refuses `lzar c dir backup.lza` and `lzar c *.txt`, which with --force could destroy what was meant to be saved.
pub(crate) fn check_order(
    command: &str,
    archive: &Path,
    paths: &[PathBuf],
    options: &WriteOptions,
) -> Result<()> {
    let is_empty = || {
        archive.read_dir().is_ok_and(|mut children| {
            children.all(|child| child.is_ok_and(|it| it.file_name() == "lost+found"))
        })
    };
    if lzar::holds_volumes(archive) || (options.volume_size.is_some() && is_empty()) {
        return Ok(());
    }
    let is_other_data =
        || archive.is_dir() || (archive.is_file() && !starts_like_an_archive(archive));
    match paths
        .last()
        .filter(|last| is_archive_name(last) && !is_archive_name(archive) && is_other_data())
    {
        Some(last) => {
            let (last, first) = (Escaped::path(last), Escaped::path(archive));
            Err(usage(format!(
                "{first}: not an archive, and the archive comes first; did you mean: lzar {command} {last} {first}"
            )))
        }
        None if archive.is_dir() => Err(usage(format!(
            "{0}: a folder, but the archive comes first; did you mean: lzar {command} ARCHIVE.lza {0}",
            Escaped::path(archive)
        ))),
        None if command != "a" && !is_archive_name(archive) && is_other_data() => {
            Err(usage(format!(
                "{0}: not an lzar archive, and the archive comes first; did you mean: lzar {command} ARCHIVE.lza {0} ...",
                Escaped::path(archive)
            )))
        }
        None => Ok(()),
    }
}

fn starts_like_an_archive(path: &Path) -> bool {
    path.metadata().is_ok_and(|status| status.len() == 0)
        || !matches!(
            Archive::open(path, &Settings::default()),
            Err(Error::NotAnArchive { .. } | Error::Io { .. } | Error::Unreadable { .. })
        )
}

/// Adds advice to the error of `lzar x dir backup.lza` or `lzar x backup.lza target/`.
pub(crate) fn for_reading(error: Error, command: &str, archive: &Path, paths: &[PathBuf]) -> Error {
    let meant = paths
        .iter()
        .find(|path| is_archive_name(path) && path.is_file() && !is_archive_name(archive));
    match (&error, meant) {
        (Error::NotAnArchive { .. } | Error::Io { .. }, Some(meant)) => usage(format!(
            "{error}; the archive comes first; did you mean: lzar {command} {} {}",
            Escaped::path(meant),
            format::archive(archive)
        )),
        (Error::NoSuchEntry { name }, _)
            if command == "x"
                && paths.len() == 1
                && (paths[0].is_dir() || name.ends_with(b"/")) =>
        {
            usage(format!(
                "{}; to extract into that folder, use -C {}",
                advice::for_error(&error),
                Escaped(name)
            ))
        }
        _ => error,
    }
}
