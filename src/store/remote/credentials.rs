//! The settings for S3: from the environment, and else from a profile in the user's AWS files.
//!
//! There is no other source. In particular, no service is ever asked for credentials.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;

use configparser::ini::{Ini, IniDefault};
use rusty_s3::Credentials;

use crate::common::error::describe;
use crate::common::name::Escaped;

pub(super) struct S3Settings {
    pub(super) credentials: Credentials,
    pub(super) region: Option<String>,
    pub(super) endpoint: Option<String>,
}

type Profile = HashMap<String, String>;
type Section = HashMap<String, Option<String>>;

fn variable(name: &str) -> Option<String> {
    std::env::var(name).ok().map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
}

impl S3Settings {
    pub(super) fn find() -> Result<Self, String> {
        let chosen = variable("AWS_PROFILE");
        let name = chosen.as_deref().unwrap_or("default");
        let config = read_profile("AWS_CONFIG_FILE", "config", name)?;
        let secrets = read_profile("AWS_SHARED_CREDENTIALS_FILE", "credentials", name)?;
        if chosen.is_some() && config.is_none() && secrets.is_none() {
            return Err(format!(
                "the profile \"{}\" that AWS_PROFILE names is in neither of the AWS files",
                Escaped(name.as_bytes())
            ));
        }
        let profiles = [secrets.unwrap_or_default(), config.unwrap_or_default()];
        // A key, its secret and its token come from one place, or they would not belong together.
        let from = |get: &dyn Fn(&str) -> Option<String>| {
            let (key, secret) = (get("aws_access_key_id")?, get("aws_secret_access_key")?);
            Some(match get("aws_session_token") {
                Some(token) => Credentials::new_with_token(key, secret, token),
                None => Credentials::new(key, secret),
            })
        };
        if variable("AWS_ACCESS_KEY_ID").is_some() != variable("AWS_SECRET_ACCESS_KEY").is_some() {
            return Err("of AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, only one is set".into());
        }
        let credentials = from(&|key| variable(&key.to_ascii_uppercase()))
            .or_else(|| profiles.iter().find_map(|profile| from(&|key| profile.get(key).cloned())))
            .ok_or("there are no credentials; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or put them into ~/.aws/credentials")?;
        let setting = |names: [&str; 2], key: &str| {
            names
                .into_iter()
                .find_map(variable)
                .or_else(|| profiles.iter().find_map(|profile| profile.get(key).cloned()))
        };
        Ok(Self {
            credentials,
            region: setting(["AWS_REGION", "AWS_DEFAULT_REGION"], "region"),
            endpoint: setting(["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"], "endpoint_url"),
        })
    }
}

/// None if the file or the profile is not there.
fn read_profile(path_variable: &str, file: &str, name: &str) -> Result<Option<Profile>, String> {
    let default = || Some(std::env::home_dir()?.join(".aws").join(file));
    let Some(path) = variable(path_variable).map(PathBuf::from).or_else(default) else {
        return Ok(None);
    };
    let refuse = |why: &str| format!("{}: {why}", Escaped::path(&path));
    match std::fs::read(&path).map(zeroize::Zeroizing::new) {
        Ok(bytes) => {
            parse_profile(&encoding_rs::UTF_8.decode(&bytes).0, name).map_err(|why| refuse(&why))
        }
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => Ok(None),
        Err(error) => Err(refuse(&describe(&error))),
    }
}

fn parse_profile(text: &str, name: &str) -> Result<Option<Profile>, String> {
    if text.contains('\0') {
        return Err("it is not UTF-8 text; save it as that".into());
    }
    let mut profile = None;
    for (heading, settings) in sections(text)? {
        if heading.strip_prefix("profile ").unwrap_or(&heading).trim() == name {
            add(profile.get_or_insert_with(Profile::new), settings)?;
        }
    }
    Ok(profile)
}

/// A key without a value opens a group of indented settings. Only the group `s3` is used, and it
/// overrules the profile's own settings. An indented line below any other key is a setting of its own.
fn add(profile: &mut Profile, section: Section) -> Result<(), String> {
    let mut indented = Vec::new();
    for (key, lines) in section {
        let (key, lines) = (key.to_ascii_lowercase(), lines.unwrap_or_default());
        let (value, rest) = lines.split_once('\n').unwrap_or((&lines, ""));
        if key == "s3" || !value.is_empty() {
            indented.extend(sections(rest)?.into_values());
            profile.extend((!value.is_empty()).then(|| (key, value.trim_end().into())));
        }
    }
    indented.into_iter().try_for_each(|section| add(profile, section))
}

/// In the dialect of Python's `configparser`, with which AWS's own tools read these files.
fn sections(text: &str) -> Result<BTreeMap<String, Section>, String> {
    let mut dialect = IniDefault::default();
    (dialect.case_sensitive, dialect.multiline, dialect.enable_inline_comments) =
        (true, true, false);
    Ini::new_from_defaults(dialect).read(text.into()).map(BTreeMap::from_iter)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_profile_is_read_however_it_was_saved_and_without_the_settings_of_other_services() {
        let text = "[default]\r\nregion: one\r\n[ profile work ] # note\r\n; region = no\r\nRegion = two \r\n  aws_secret_access_key = a=b\r\n\
            s3 =\r\n  endpoint_url = http://s3\r\nec2 =\r\n  endpoint_url = http://ec2\r\n[empty]";
        let expected =
            [("region", "two"), ("endpoint_url", "http://s3"), ("aws_secret_access_key", "a=b")];
        assert_eq!(
            parse_profile(text, "work").unwrap(),
            Some(expected.map(|(key, value)| (key.into(), value.into())).into())
        );
        assert_eq!(parse_profile(text, "default").unwrap().unwrap()["region"], "one");
        assert_eq!(
            ["empty", "absent"].map(|name| parse_profile(text, name).unwrap()),
            [Some(Profile::new()), None]
        );
        assert!(parse_profile("\n[work", "work").unwrap_err().starts_with("line 2"));
    }
}
