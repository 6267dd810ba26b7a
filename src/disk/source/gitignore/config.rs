//! The few settings of git-config(1) that bear on what is ignored.

use std::env;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use gix_config::file::{Metadata, includes, init};
use gix_config::parse::Events;
use gix_config::path::interpolate;
use gix_config::{File, Source};
use gix_index::hash::Kind;

use super::files::{GitFileError, GitFiles, MAX_TEXT_LENGTH};
use super::layout::Layout;
use crate::platform::accounts::{home_folder, own_home_folder};

pub(super) struct Config {
    /// `core.excludesFile`, from the top of the work tree.
    pub(super) excludes_file: Option<PathBuf>,
    /// `core.ignoreCase`.
    pub(super) folds_case: bool,
    /// `extensions.objectFormat`.
    pub(super) hash: Kind,
}

impl Config {
    /// Reads the system's file, the user's and the repository's. A later one overrules an earlier.
    pub(super) fn read(layout: &Layout, files: &GitFiles) -> Result<Self, GitFileError> {
        let local = layout.common.join("config");
        let invalid = |key| GitFileError::malformed(&local, format!("the value of {key}"));
        let is_set =
            |all: &File, key| all.boolean(key).map(|it| it == Some(true)).map_err(|_| invalid(key));

        let mut all = File::default();
        // As for git, a home folder that cannot be entered, as often under sudo, holds no settings.
        let shared = [Source::System, Source::Git, Source::User]
            .into_iter()
            .filter_map(|source| source.storage_location(&mut variable));
        for path in shared.filter(|path| path.exists()).chain([local.clone()]) {
            append(&mut all, &path, files)?;
        }
        if is_set(&all, "extensions.worktreeConfig")? {
            append(&mut all, &layout.own.join("config.worktree"), files)?;
        }

        let (home, branch) = (own_home_folder(), layout.branch(files)?);
        let homes = interpolate::Context {
            git_install_dir: Some(Path::new("/usr")),
            home_dir: home.as_deref(),
            home_for_user: Some(|user| home_folder(user.as_bytes())),
        };
        let own = std::path::absolute(&layout.own).map_err(|it| GitFileError::io(&local, &it))?;
        let conditions = includes::conditional::Context {
            git_dir: Some(&own),
            branch_name: branch.as_ref().and_then(|name| name.to_str()?.try_into().ok()),
        };
        let includes = includes::Options::follow(homes, conditions).strict();
        check_includes(&all, homes, files, &mut 0)?;
        let mut included = local.clone();
        let options = init::Options { includes, ..init::Options::default() };
        all.resolve_includes_with_observer(options, |path| included = path.into())
            .map_err(|_| GitFileError::malformed(&included, BAD_INCLUDE))?;

        let excludes_file = match all.path("core.excludesFile") {
            None => (variable("XDG_CONFIG_HOME").map(PathBuf::from))
                .or_else(|| Some(home.as_ref()?.join(".config")))
                .map(|folder| folder.join("git/ignore"))
                .filter(|path| path.exists()),
            Some(path) if path.is_empty() => None,
            Some(path) => Some(path.interpolate(homes).map_err(|_| invalid("core.excludesFile"))?),
        };
        let hash = match all.string("extensions.objectFormat") {
            Some(name) => {
                name.to_string().parse().map_err(|_| invalid("extensions.objectFormat"))?
            }
            None => Kind::Sha1,
        };
        Ok(Self { excludes_file, folds_case: is_set(&all, "core.ignoreCase")?, hash })
    }
}

/// The library's own message is not shown, since it may quote a line with a token in it.
const BAD_INCLUDE: &str = "an include is unreadable, invalid or circular";

/// `gix_config` reads any number of included files of any size, with which one repository could stall
/// a backup. This first looks at all that it might read, whatever their conditions.
fn check_includes(
    config: &File,
    homes: interpolate::Context,
    files: &GitFiles,
    count: &mut usize,
) -> Result<(), GitFileError> {
    const MOST_INCLUDES: usize = 100;
    let sections =
        ["include", "includeIf"].into_iter().filter_map(|it| config.sections_by_name(it));
    for section in sections.flatten() {
        let own = section.meta().path.as_deref().unwrap_or(Path::new(""));
        for value in section.values("path") {
            let Ok(path) = gix_config::Path::from(value).interpolate(homes) else { continue };
            let (path, mut included) = (own.with_file_name("").join(path), File::default());
            *count += 1;
            if *count > MOST_INCLUDES || path.metadata().is_ok_and(|it| it.len() > MAX_TEXT_LENGTH)
            {
                return Err(GitFileError::malformed(own, "its includes are circular or too large"));
            }
            if append(&mut included, &path, files).is_ok() {
                check_includes(&included, homes, files, count)?;
            }
        }
    }
    Ok(())
}

fn variable(name: &str) -> Option<OsString> {
    match name {
        "HOME" => own_home_folder().map(Into::into),
        "XDG_CONFIG_HOME" => env::var_os(name).filter(|value| !value.is_empty()),
        // Without a path, the library may run git to ask for one.
        "GIT_CONFIG_SYSTEM" => env::var_os(name).or(Some("/etc/gitconfig".into())),
        _ => env::var_os(name),
    }
}

fn append(all: &mut File, path: &Path, files: &GitFiles) -> Result<(), GitFileError> {
    let text = files.read(path, MAX_TEXT_LENGTH)?.unwrap_or_default();
    let events = Events::from_bytes(&text, None).map_err(|error| {
        GitFileError::malformed(path, format!("line {} is invalid", error.line_number()))
    })?;
    let file = File::from_parse_events_no_includes(events, Metadata::api().at(path));
    all.append(file).map(drop).map_err(|error| GitFileError::malformed(path, error))
}
