//! The few settings of git-config(1) that bear on what is ignored.

mod syntax;

use std::env;
use std::path::{Path, PathBuf};

use gix_glob::wildmatch::Mode;

use self::syntax::Setting;
use super::files::{GitFileError, GitFiles, MAX_TEXT_LENGTH};
use super::layout::Layout;
use crate::platform::accounts::{home_folder, own_home_folder};
use crate::platform::names::{bytes_of, with_slashes};
use crate::platform::os_str;

const SHA1_LENGTH: usize = 20;
const SHA256_LENGTH: usize = 32;
/// Ends files that include each other.
const MAX_FILES: usize = 100;

#[derive(Clone, PartialEq)]
pub(super) struct Config {
    /// `core.excludesFile`, from the top of the work tree.
    pub(super) excludes_file: Option<PathBuf>,
    /// `core.ignoreCase`.
    pub(super) folds_case: bool,
    /// By `extensions.objectFormat`.
    pub(super) hash_length: usize,
    /// `extensions.worktreeConfig`.
    has_work_tree_file: bool,
}

impl Config {
    /// Reads the system's file, the user's and the repository's, of which the later overrule.
    pub(super) fn read(layout: &Layout, files: &GitFiles) -> Result<Self, GitFileError> {
        let config = Self {
            excludes_file: in_user_folder("ignore").filter(|file| file.exists()),
            folds_case: false,
            hash_length: SHA1_LENGTH,
            has_work_tree_file: false,
        };
        let mut loader = Loader { layout, files, config, files_read: 0 };
        // As for git, a home folder that is closed, as it often is under sudo, holds no settings.
        shared_files().filter(|file| file.exists()).try_for_each(|file| loader.load(&file))?;
        loader.load(&layout.common.join("config"))?;
        if loader.config.has_work_tree_file {
            loader.load(&layout.own.join("config.worktree"))?;
        }
        Ok(loader.config)
    }
}

fn variable(name: &str) -> Option<PathBuf> {
    env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}

fn in_user_folder(name: &str) -> Option<PathBuf> {
    let folder =
        variable("XDG_CONFIG_HOME").or_else(|| Some(own_home_folder()?.join(".config")))?;
    Some(folder.join("git").join(name))
}

fn shared_files() -> impl Iterator<Item = PathBuf> {
    let skips_system = env::var_os("GIT_CONFIG_NOSYSTEM")
        .is_some_and(|value| syntax::truth(Some(bytes_of(&value))) == Some(true));
    let system = env::var_os("GIT_CONFIG_SYSTEM").unwrap_or("/etc/gitconfig".into());
    let user = match env::var_os("GIT_CONFIG_GLOBAL") {
        Some(file) => [Some(file.into()), None],
        None => [in_user_folder("config"), own_home_folder().map(|home| home.join(".gitconfig"))],
    };
    [(!skips_system).then(|| system.into())].into_iter().chain(user).flatten()
}

/// Replaces a leading `~` or `~user`. None if that home folder is unknown.
fn expand_home(path: &[u8]) -> Option<PathBuf> {
    let Some(path) = path.strip_prefix(b"~") else { return Some(os_str(path).into()) };
    let (user, rest) = path.split_at(memchr::memchr(b'/', path).unwrap_or(path.len()));
    let mut home = match user {
        b"" => own_home_folder()?,
        _ => home_folder(user)?,
    };
    home.as_mut_os_string().push(os_str(rest));
    Some(home)
}

struct Loader<'a> {
    layout: &'a Layout,
    files: &'a GitFiles<'a>,
    config: Config,
    files_read: usize,
}

impl Loader<'_> {
    fn load(&mut self, file: &Path) -> Result<(), GitFileError> {
        self.files_read += 1;
        if self.files_read > MAX_FILES {
            return Err(GitFileError::unintelligible(file, "the includes go round in a circle"));
        }
        let text = self.files.read(file, MAX_TEXT_LENGTH)?.unwrap_or_default();
        let settings = syntax::parse(&text).map_err(|line| {
            GitFileError::unintelligible(file, format_args!("line {line} is invalid"))
        })?;
        settings.iter().try_for_each(|setting| self.apply(setting, file))
    }

    fn apply(&mut self, setting: &Setting, file: &Path) -> Result<(), GitFileError> {
        let Setting { section, subsection, key, value } = setting;
        let invalid =
            || GitFileError::unintelligible(file, format_args!("the value of {section}.{key}"));
        let truth = || syntax::truth(value.as_deref()).ok_or_else(invalid);
        let path = || value.as_deref().and_then(expand_home).ok_or_else(invalid);
        let beside = |path: PathBuf| file.parent().unwrap_or(file).join(path);
        match (&**section, subsection, &**key) {
            ("core", None, "excludesfile") => self.config.excludes_file = Some(path()?),
            ("core", None, "ignorecase") => self.config.folds_case = truth()?,
            ("extensions", None, "worktreeconfig") => self.config.has_work_tree_file = truth()?,
            ("extensions", None, "objectformat") => {
                self.config.hash_length = match value.as_deref() {
                    Some(b"sha1") => SHA1_LENGTH,
                    Some(b"sha256") => SHA256_LENGTH,
                    _ => return Err(invalid()),
                }
            }
            ("include", None, "path") => self.load(&beside(path()?))?,
            ("includeif", Some(condition), "path") => match self.holds(condition, file)? {
                Some(true) => self.load(&beside(path()?))?,
                Some(false) => {}
                // Most such files set only a name and an address, and then it does not matter.
                None => {
                    let before = self.config.clone();
                    self.load(&beside(path()?))?;
                    if self.config != before {
                        return Err(GitFileError::unintelligible(
                            file,
                            "the condition of an includeIf",
                        ));
                    }
                }
            },
            _ => {}
        }
        Ok(())
    }

    /// Whether the condition of an `includeIf` in `file` holds. None for a kind that is not known.
    fn holds(&self, condition: &[u8], file: &Path) -> Result<Option<bool>, GitFileError> {
        let matches = |pattern: &[u8], text: &Path, mode: Mode| {
            let below: &[u8] = if pattern.ends_with(b"/") { b"**" } else { b"" };
            let (pattern, text) = ([pattern, below].concat(), with_slashes(text));
            gix_glob::wildmatch(
                pattern[..].into(),
                text[..].into(),
                mode | Mode::NO_MATCH_SLASH_LITERAL,
            )
        };
        let is_in = |pattern: &[u8], mode: Mode| {
            let pattern = match pattern {
                [b'.', b'/', rest @ ..] => file.canonicalize().ok()?.parent()?.join(os_str(rest)),
                _ => Path::new("**").join(expand_home(pattern)?),
            };
            let own = &self.layout.own;
            let mut spellings =
                [own.canonicalize(), std::path::absolute(own)].into_iter().flatten();
            Some(spellings.any(|own| matches(&with_slashes(&pattern), &own, mode)))
        };
        Ok(if let Some(pattern) = condition.strip_prefix(b"gitdir:") {
            is_in(pattern, Mode::empty())
        } else if let Some(pattern) = condition.strip_prefix(b"gitdir/i:") {
            is_in(pattern, Mode::IGNORE_CASE)
        } else if let Some(pattern) = condition.strip_prefix(b"onbranch:") {
            let branch = self.layout.branch(self.files)?;
            Some(branch.is_some_and(|branch| matches(pattern, &branch, Mode::empty())))
        } else {
            None
        })
    }
}
