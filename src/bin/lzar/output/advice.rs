//! Adds to the library's messages what to do about them, in the words of the command line.

use lzar::text::Escaped;
use lzar::{Error, Problem, Remedy};

const REPAIR: &str = "`lzar repair ARCHIVE -o NEW`";

/// The message of an error, with advice that holds for any command.
pub(crate) fn for_error(error: &Error) -> String {
    let advice = match error {
        Error::Unreadable { .. } => {
            "try again, and if the error stays, `lzar repair` copies what can be read".into()
        }
        Error::NotAnArchive { found, .. } => for_other_format(found).unwrap_or_default(),
        Error::Exists { .. } => "--force replaces it".into(),
        Error::Diverged { .. } => {
            "--force replaces it, and with it any snapshot that only it has".into()
        }
        Error::NoContent { .. } => "--allow-empty goes on all the same".into(),
        Error::OnlySymlink { .. } => {
            "a / after its name or --dereference follows it, and --allow-empty stores just the link"
                .into()
        }
        Error::NotEncrypted { .. } => "--no-encrypt goes on in the clear".into(),
        Error::LooksRemote { .. } => {
            "for ssh write sftp://user@host/~/name.lza, and for a local file put ./ in front".into()
        }
        Error::UnsafeServer { .. } => {
            "if only one will ever write at a time, make it with `lzar create --force` or `lzar copy --force`".into()
        }
        Error::NotErasable { .. } => {
            "change that, or `lzar copy` it elsewhere, run this on the copy, and remove the old one yourself".into()
        }
        Error::PasswordNeeded { .. } => "use --password-file or set LZAR_PASSWORD".into(),
        Error::NoSuchSnapshot { .. } | Error::NoMatchingSnapshot { .. } => {
            "`lzar info` lists them".into()
        }
        Error::Backdated { .. } => "import the oldest first, or --force appends it anyway".into(),
        Error::NoSuchEntry { .. } => "`lzar list` shows what is".into(),
        Error::TooLarge { .. } => "--max-size sets it".into(),
        Error::Refused { .. } => {
            "--strict refuses those, so to accept it, run once without --strict".into()
        }
        _ => String::new(),
    };
    if advice.is_empty() { error.to_string() } else { format!("{error}; {advice}") }
}

fn for_other_format(found: &str) -> Option<String> {
    Some(match found.strip_suffix(" file")?.rsplit(' ').next()? {
        "tar" | "zip" | "7z" | "gzip" | "zstd" | "xz" | "bzip2" | "lz4" => {
            "list, extract, test and cat read it, and `lzar import NEW.lza FILE` converts it".into()
        }
        "RAR" => "unrar reads it".into(),
        "zpaq" => "zpaq reads it".into(),
        _ => return None,
    })
}

/// The command that writes a file of this format, unpacked, to standard output.
pub(crate) fn unpacker(format: &str) -> Option<String> {
    let program = match format {
        "compress" => "gzip",
        "lzma" => "xz",
        "lzip" | "lzop" => format,
        _ => return None,
    };
    Some(format!("{program} -dc"))
}

/// Adds the advice that is only right for a command that changes an archive.
pub(crate) fn for_writing(error: Error) -> Error {
    match error {
        Error::Exists { .. } => Error::Usage(format!(
            "{error}; `lzar add` appends to an archive, and --force replaces it"
        )),
        Error::Damaged { path, what } => {
            Error::Damaged { path, what: format!("{what}. Run {REPAIR}, and go on with NEW") }
        }
        other => other,
    }
}

/// The message of a problem, with its remedy.
pub(crate) fn for_problem(Problem { path, message, remedy, .. }: &Problem) -> String {
    let advice = match remedy {
        Some(Remedy::Overwrite) => "--overwrite replaces it".into(),
        Some(Remedy::TargetTheSymlink) => format!(
            "to restore what lies below it, choose those paths and give -C TARGET/{} with --strip-components, or remove the link",
            Escaped(path)
        ),
        Some(Remedy::SamePermissions) => {
            "--same-permissions gives the archived permissions as they are".into()
        }
        Some(Remedy::Dereference) => "--dereference stores what it points to".into(),
        Some(Remedy::IncludeTheMount) => {
            "--one-file-system passes over it, so name it as an input or exclude it".into()
        }
        Some(Remedy::ListNames) => "`lzar list` shows those names".into(),
        Some(Remedy::ReadSnapshot(number)) => format!("--snapshot {number} reads that snapshot"),
        Some(Remedy::Verify) => "run `lzar test`".into(),
        Some(Remedy::Mend) => format!("{REPAIR} gives the archive back whole"),
        Some(Remedy::Salvage) => format!("{REPAIR} saves what it can"),
        Some(Remedy::DeleteFromAll) => "--all-snapshots erases them there too".into(),
        Some(Remedy::Rescan) => "`lzar add --rescan` stores it anew".into(),
        Some(Remedy::ReadOlderVersion(number)) => {
            format!("it was last stored in --snapshot {number}")
        }
        _ => return message.clone(),
    };
    format!("{message}; {advice}")
}
