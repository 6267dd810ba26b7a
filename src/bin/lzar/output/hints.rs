//! Hints for mistakes that users of other archivers tend to make.

use std::ffi::OsString;
use std::io::Write;
use std::path::{Path, PathBuf};

use clap::error::ErrorKind;
use lzar::text::{Escaped, path_to_bytes};
use lzar::{Archive, Error, Settings, WriteOptions};

use super::exit::Exit;
use super::format::shell_word;
use super::{advice, json};
use crate::errors::{Result, SECRET_KEY_START, usage, without_secret_keys};

/// Prints clap's error, or a more specific hint if there is one.
pub(crate) fn explain_usage(error: &clap::Error, words: &[OsString]) -> Exit {
    let is_mistake =
        matches!(error.kind(), ErrorKind::InvalidSubcommand | ErrorKind::UnknownArgument);
    let is_unfit =
        |word: &str| word.chars().any(char::is_control) || word.contains(SECRET_KEY_START);
    let has_unfit_word = words.iter().any(|word| is_unfit(&word.to_string_lossy()));
    let hint = for_words(words.get(1..).unwrap_or_default()).filter(|_| is_mistake);
    // Nothing can be done if the terminal is gone.
    let _ = match &hint {
        Some(hint) => writeln!(std::io::stderr(), "lzar: {}", without_secret_keys(hint)),
        // clap quotes arguments as they are.
        None if has_unfit_word && error.use_stderr() => without_secret_keys(&error.to_string())
            .lines()
            .try_for_each(|line| writeln!(std::io::stderr(), "{}", Escaped(line.as_bytes()))),
        None => error.print(),
    };
    if !error.use_stderr() {
        return Exit::Done;
    }
    if words.iter().take_while(|word| *word != "--").any(|word| word == "--json") {
        let text = error.to_string();
        let first_paragraph = text.split("\n\n").next().unwrap_or_default();
        let message = hint.unwrap_or(first_paragraph.trim_start_matches("error: ").into());
        let carries_data = words.iter().any(|word| word == "-" || word == "cat");
        json::print_failure(None, &usage(message), Exit::Failed, carries_data);
    }
    Exit::Failed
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
    let (meant, others) = match paths.split_last() {
        Some((last, others)) if is_archive_name(last) && !is_archive_name(archive) => {
            (&**last, others)
        }
        _ if archive.is_dir() || (command != "a" && !is_archive_name(archive)) => {
            (Path::new("ARCHIVE.lza"), paths)
        }
        _ => return Ok(()),
    };
    // This comes last, since it reads the archive.
    if !archive.is_dir() && (!archive.is_file() || starts_like_an_archive(archive)) {
        return Ok(());
    }
    let words = [meant, archive].into_iter().chain(others.iter().map(PathBuf::as_path));
    Err(usage(format!(
        "{}: {}, and the archive comes first; did you mean: lzar {command} {}",
        Escaped::path(archive),
        if archive.is_dir() { "a folder" } else { "not an lzar archive" },
        Vec::from_iter(words.map(shell_word)).join(" ")
    )))
}

fn starts_like_an_archive(path: &Path) -> bool {
    path.metadata().is_ok_and(|status| status.len() == 0)
        || !matches!(
            Archive::open(path, &Settings::default()),
            Err(Error::NotAnArchive { .. } | Error::Io { .. } | Error::Unreadable { .. })
        )
}

/// The advice for `lzar x dir backup.lza` and `lzar x backup.lza target/`.
pub(crate) fn for_reading(
    error: &Error,
    command: &str,
    archive: &Path,
    paths: &[PathBuf],
) -> Option<String> {
    let is_meant =
        |path: &&PathBuf| is_archive_name(path) && path.is_file() && !is_archive_name(archive);
    match (error, paths) {
        (Error::NotAnArchive { .. } | Error::Io { .. }, _) => {
            let (meant, other) = (shell_word(paths.iter().find(is_meant)?), shell_word(archive));
            Some(format!("the archive comes first; did you mean: lzar {command} {meant} {other}"))
        }
        (Error::NoSuchEntry { name, .. }, [path])
            if command == "x" && (path.is_dir() || name.ends_with(b"/")) =>
        {
            let usual = advice::for_error(error)?;
            Some(format!("{usual}; to extract into that folder, use -C {}", Escaped(name)))
        }
        _ => None,
    }
}
