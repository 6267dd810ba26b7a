//! The reasons that errors give, for programs to tell apart.

use crate::common::name::Escaped;

/// What a file has turned out to be, where an archive was expected.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum FileType {
    /// A format or compressor, under its usual name, such as `zip` or `gzip`.
    #[error("it is {} {} file", if .0.starts_with(['l', 'x']) { "an" } else { "a" }, .0)]
    Format(&'static str),
    #[error("it is compressed, but what it holds is no tar")]
    CompressedOtherData,
    #[error("it is one part of a split zip; join the parts with `zip -s 0` first")]
    PartOfSplitZip,
    #[error(
        "it was one until a text-mode transfer changed it; copy the original again in binary mode"
    )]
    TransferredAsText,
    #[error("the file is empty")]
    Empty,
    #[error("it is a folder that holds other things")]
    Folder,
    #[error("it is not a regular file")]
    Special,
    #[error("it has neither lzar's header nor any of its frames")]
    Unknown,
}

/// What an archive uses that this release does not know.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Unsupported {
    #[error("version {0}")]
    Version(u32),
    #[error("features {0:#x}")]
    Features(u32),
    #[error("codec {0}")]
    Codec(u8),
}

/// Why an operation is not carried out on one archive, input or output.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Refusal {
    #[error("already exists")]
    Exists,
    #[error("this is the {input} itself; give the {output} another name")]
    SameFile { input: &'static str, output: &'static str },
    #[error(
        "this would be an lzar archive, which no program for .{ending} files opens; give a name that ends with .lza, and export that if you need a tar or a zip"
    )]
    MisleadingName { ending: String },
    #[error("lzar cannot write that format; give a name that ends with .tar.xz or .zip")]
    UnwritableFormat,
    #[error(
        "this looks like a place on a server, but a URL must start with s3://, sftp://, https:// or http://"
    )]
    LooksRemote,
    #[error(
        "this looks like a place on a server, but only a local folder can be restored into; put ./ before such a name"
    )]
    RemoteTarget,
    #[error("a tar can only be written to a file or a pipe")]
    RemoteExport,
    #[error("{why}")]
    InvalidUrl { why: String },
    #[error("this build of lzar lacks the feature \"remote\", which URLs need")]
    NoRemoteFeature,
    #[error(
        "an archive that is one file on a server can only be read; copy it to a new name there"
    )]
    ReadOnlyOnServer,
    #[error("not changed, since files cannot be removed there: {cause}")]
    CannotRemove { cause: String },
    #[error("a volume must have room for at least {least} bytes")]
    VolumeTooSmall { least: u64 },
    #[error("it is not a folder, so it cannot hold volumes; copy the archive to one that is")]
    NotAFolder,
    #[error("an archive in a pipe cannot be changed or mended; name a file")]
    Pipe,
    #[error("refusing to write an archive to a terminal; redirect the output or name a file")]
    Terminal,
    #[error("not encrypted, and adding to it cannot change that; give it a password first")]
    CannotEncrypt,
    #[error(
        "the first checkpoint would replace it with a part of the new archive; give that another name"
    )]
    CheckpointWouldReplace,
    #[error("its snapshot numbers are used up")]
    NumbersUsedUp,
    #[error("it is a symlink, and the files that it leads to would not be stored")]
    OnlySymlink,
    #[error(
        "a stream cannot be stored under this name, which is invalid or taken by another input"
    )]
    StreamName,
    #[error(
        "not changed, since the new snapshot is dated before the last one, but would be read and kept in its place"
    )]
    Backdated,
    #[error("not a regular file")]
    NotAFile,
    #[error("not a regular file, and there is none below it")]
    NoFileBelow,
    #[error("only an lzar archive can tell what to remove; import it first")]
    DeleteByForeignArchive,
    #[error("this snapshot cannot tell what to remove, since {lack}")]
    DeleteByIncompleteSnapshot { lack: String },
    #[error("nothing is deleted, since that would empty every snapshot")]
    WouldEmptyAll,
    #[error("not pruned, since that would drop every snapshot")]
    WouldDropAll,
    #[error(
        "{why}; one series cannot take its place, since it may have others: remove it, or choose another name"
    )]
    WouldReplaceOtherSeries { why: String },
    #[error(
        "not pruned, since snapshot {number} is to be dropped, but the rule \"{rule}\" keeps it"
    )]
    KeptAndDropped { number: u64, rule: String },
    #[error("not pruned, since no snapshot has the label \"{}\"; correct that rule, or leave it out", Escaped(label.as_bytes()))]
    UnknownLabel { label: String },
    #[error("it has several series, and none was chosen: {}", Escaped(names.join(", ").as_bytes()))]
    SeveralSeries { names: Vec<String> },
    #[error("no identity that was given opens it")]
    WrongIdentity,
    #[error("this key has been removed from it")]
    KeyRemoved,
    #[error(
        "it lacks a change of its keys that was seen before, so a key that was removed or replaced would open what is written"
    )]
    OutdatedKeys,
    #[error(
        "its keys do not follow from those that were seen under this name, so it may be forged, and others may read what is written"
    )]
    UnfamiliarKeys,
    #[error(
        "its end is cut or overwritten, and if that held the removal of a key, the key would count again"
    )]
    TornKeys,
    #[error("not encrypted, so it has no keys")]
    NoKeys,
    #[error("it has no key \"{}\"", Escaped(name.as_bytes()))]
    NoSuchKey { name: String },
    #[error("it is not encrypted for {recipient}, and a new snapshot cannot change that")]
    UnknownRecipient { recipient: String },
    #[error("it has a key called \"{}\" already", Escaped(name.as_bytes()))]
    KeyNameTaken { name: String },
    #[error("the new key opens it already, under the name \"{}\"", Escaped(name.as_bytes()))]
    KeyExists { name: String },
    #[error(
        "the key \"{}\" cannot remove itself, since that might leave no key that anybody has; open the archive with another",
        Escaped(name.as_bytes())
    )]
    OwnKey { name: String },
    #[error("an archive can have at most {most} keys")]
    TooManyKeys { most: usize },
    #[error("its keys have been changed {most} times, which is the limit until it is written anew")]
    TooManyKeyChanges { most: usize },
}

/// An option or argument that is wrong whatever the archive holds.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum InvalidOption {
    #[error("the pattern {} {fault}", Escaped(pattern))]
    Pattern { pattern: Vec<u8>, fault: PatternFault },
    #[error(
        "\"{}\" cannot mark a folder: it must be a file's name, without a path or a wildcard",
        Escaped(text)
    )]
    Marker { text: Vec<u8> },
    #[error("the share of parity must be from 0 to {most} percent")]
    Recovery { most: u8 },
    #[error("a label must have from 1 to {most} bytes")]
    LabelLength { most: usize },
    #[error("the name of a series must have from 1 to {most} bytes")]
    SeriesLength { most: usize },
    #[error("the name of a key must have from 1 to {most} bytes")]
    KeyNameLength { most: usize },
    #[error("the share of unused space must be from 0 to {most} percent")]
    MaxUnused { most: u8 },
    #[error("the label {label} would be taken for a snapshot's number; put a letter in it")]
    NumericLabel { label: String },
    #[error("an encrypted archive cannot be reproducible, since its key and nonces are random")]
    ReproducibleEncryption,
    #[error("an archive with checkpoints cannot be reproducible, since they go by the clock")]
    ReproducibleCheckpoints,
    #[error("an archive cannot be both encrypted and plain")]
    EncryptedAndPlain,
    #[error("the password is empty; an encrypted archive needs one")]
    EmptyPassword,
    #[error("the new password is a public key of age, which is no secret; give it as a recipient")]
    PublicKeyAsPassword,
    #[error("a key cannot be named after another public key")]
    MisleadingKeyName,
    #[error("pruning needs a rule for which snapshots to keep")]
    NoRule,
    #[error(
        "expected whole numbers with y for years, m for months, w for weeks, d for days and h for hours, such as 30d or 1y6m"
    )]
    Age,
    #[error("the time zone {} is unknown", Escaped(name))]
    TimeZone { name: Vec<u8> },
    #[error("erasing takes paths out of every series, and cannot keep to one")]
    ErasingOneSeries,
    #[error("deleting needs at least one path")]
    NothingToDelete,
    #[error("deleting takes no exclusions; name the paths to delete")]
    DeleteWithExclusions,
    #[error("only snapshots of one open archive can be compared")]
    DifferentArchives,
    #[error("the archive has been focused on other paths")]
    OutOfFocus,
}

/// Why a pattern is refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum PatternFault {
    #[error("is invalid: {cause}")]
    Syntax { cause: String },
    #[error("is not UTF-8, so it can only be a plain name; write ? for each odd byte")]
    NotText,
    #[error(
        "cannot bring back what another excludes; narrow that one, or put **/ before a name that starts with !"
    )]
    Negated,
    #[error(
        "has another program's prefix; write the glob alone, or put **/ before a name that starts so"
    )]
    ForeignPrefix,
    #[error("has quotes; leave them out, or write ? for one that is in the name")]
    Quoted,
    #[error("has {}, whose value is not known; write the path out", Escaped(variable))]
    UnknownVariable { variable: Vec<u8> },
    #[error("excludes nothing, since it must match a stored name from its start; {hint}")]
    CannotMatch { hint: String },
}

/// Why a text is no [`Recipient`](crate::Recipient) or no [`Identity`](crate::Identity). It never repeats the text, which may be a secret.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum KeyFault {
    #[error("it is mistyped or cut short")]
    Mistyped,
    #[error("it is a secret key; `age-keygen -y` gives its public key")]
    Secret,
    #[error("it is a public key, and opening takes the secret one")]
    Public,
    #[error(
        "only the X25519 keys of age can be used, not those of SSH or of a plugin, nor post-quantum or encrypted ones"
    )]
    Unsupported,
    #[error("it is a weak key, which would let anybody in")]
    Weak,
    #[error(
        "it is no key of age, which is one word that starts with age1 or, if it is secret, with AGE-SECRET-KEY"
    )]
    Unknown,
}
