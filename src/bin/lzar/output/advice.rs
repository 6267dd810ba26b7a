//! Adds to the library's messages what to do about them, in the words of the command line.

use std::io::ErrorKind;
use std::path::Path;

use lzar::text::Escaped;
use lzar::{Error, FileType, Problem, Refusal, Remedy};

const REPAIR: &str = "`lzar repair ARCHIVE -o NEW`";

/// Advice for an error that applies to any command.
pub(crate) fn for_error(error: &Error) -> Option<String> {
    let advice = match error {
        Error::Unreadable { .. } => {
            "try again, and if the error stays, `lzar repair` copies what can be read"
        }
        Error::NotAnArchive { found: FileType::Format(format), .. } => match *format {
            "tar" | "zip" | "7z" | "gzip" | "zstd" | "xz" | "bzip2" | "lz4" => {
                "list, extract, test and cat read it, and `lzar import NEW.lza FILE` converts it"
            }
            "RAR" => "unrar reads it",
            "zpaq" => "zpaq reads it",
            _ => return None,
        },
        Error::Refused { why, .. } => match why {
            Refusal::Exists => "--force replaces it",
            Refusal::OnlySymlink => {
                "a / after its name or --dereference follows it, and --allow-empty stores just the link"
            }
            Refusal::LooksRemote => {
                "for ssh write sftp://user@host/~/name.lza, and for a local file put ./ in front"
            }
            Refusal::CannotRemove { .. } => "run this with a key that may remove files",
            Refusal::KeyRemoved => {
                "if an intruder did that, see --removed-key in `lzar repair --help`"
            }
            Refusal::OutdatedKeys | Refusal::TornKeys => {
                "go on with a complete copy, or check `lzar key list`, remove what should be gone, and give --accept-keys once"
            }
            Refusal::UnfamiliarKeys => {
                "if you know who has made it anew, check `lzar key list` and give --accept-keys once"
            }
            Refusal::NoKeys => "`lzar passwd` encrypts it",
            Refusal::NoSuchKey { .. } => "`lzar key list` shows those that it has",
            Refusal::UnknownRecipient { .. } => "`lzar key add` does",
            Refusal::TooManyKeyChanges { .. } => "`lzar passwd` does that",
            Refusal::SeveralSeries { .. } => "--series chooses one",
            Refusal::Backdated => "import the oldest first, or --force appends it anyway",
            _ => return None,
        },
        Error::Diverged { .. } => "--force replaces it, and with it any snapshot that only it has",
        Error::Locked { .. } => "--wait waits for it",
        Error::SnapshotLost { numbers, .. } => {
            let drops: String = numbers.iter().map(|number| format!(" --drop {number}")).collect();
            return Some(format!(
                "bring back what is missing, save what is intact with `lzar repair`, or give it up with `lzar prune ARCHIVE{drops}`"
            ));
        }
        Error::NoRoomToUpgrade { .. } => {
            "make room, drop snapshots with `lzar prune`, or `lzar copy` it to a larger disk and go on there"
        }
        Error::NoContent { .. } => "--allow-empty goes on all the same",
        Error::NotEncrypted { .. } => "--no-encrypt goes on in the clear",
        Error::NotErasable { .. } => {
            "change that, or `lzar copy` it elsewhere, run this on the copy, and remove the old one yourself"
        }
        Error::PasswordNeeded { .. } => match std::env::var_os("LZAR_PASSWORD") {
            Some(value) if value.is_empty() => {
                "LZAR_PASSWORD is empty, so set it or use --password-file"
            }
            _ => "use --password-file or set LZAR_PASSWORD, or give --identity for a key of age",
        },
        Error::NoSuchSnapshot { .. } => "`lzar info` lists them",
        Error::NoSuchEntry { snapshot: Some(_), .. } => {
            "`lzar list` shows what is, and `lzar log` finds it in other snapshots"
        }
        Error::NoSuchEntry { .. } => "`lzar list` shows what is",
        Error::TooLarge { .. } => "--max-size sets it",
        Error::Cautions { .. } => {
            "--strict refuses those, so remove its cause or leave that flag out"
        }
        _ => return None,
    };
    Some(advice.into())
}

/// The advice that is only right for a command that changes an archive.
pub(crate) fn for_writing(error: &Error) -> Option<String> {
    match error {
        Error::Refused { why: Refusal::Exists, .. } => {
            Some("`lzar add` appends to an archive, and --force replaces it".into())
        }
        Error::Damaged { .. } => Some(format!("run {REPAIR}, and go on with NEW")),
        _ => None,
    }
}

/// For an archive that is being opened, and so has filled the `target` only if it comes from a pipe.
pub(crate) fn for_staging(error: &Error, target: &Path) -> Option<String> {
    let Error::Io { path, cause, .. } = error else { return None };
    let is_full =
        path == target && matches!(cause.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded);
    is_full.then(|| "a pipe is unpacked there whole, beside what it holds; name the PATH . to use TMPDIR instead".into())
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
        Some(Remedy::UseSeries) => "give each a --series of its own".into(),
        Some(Remedy::Verify) => "run `lzar test`".into(),
        Some(Remedy::Mend) => format!("{REPAIR} gives the archive back whole"),
        Some(Remedy::Salvage) => format!("{REPAIR} saves what it can"),
        Some(Remedy::DeleteFromAll) => "--all-snapshots erases them there too".into(),
        Some(Remedy::FreeUnused) => "`lzar prune --max-unused 0` erases that".into(),
        Some(Remedy::Rescan) => "`lzar add --rescan` stores it anew".into(),
        Some(Remedy::ReadOlderVersion(number)) => {
            format!("it was last stored in --snapshot {number}")
        }
        _ => return message.clone(),
    };
    format!("{message}; {advice}")
}
