//! One changed path as a line of text or as JSON, for `diff`, `log` and the dry runs.

use std::fmt;
use std::path::Path;

use lzar::text::Escaped;
use lzar::{Change, Difference, Effect, PlannedChange};
use serde::Serialize;

use super::json::Name;

#[derive(Serialize)]
pub(crate) struct ChangeRow<'a> {
    #[serde(flatten)]
    path: Name<'a>,
    change: &'static str,
    /// Not known in a dry run.
    #[serde(skip_serializing_if = "Option::is_none")]
    fields: Option<Vec<String>>,
    #[serde(skip)]
    mark: char,
}

impl<'a> ChangeRow<'a> {
    fn new(path: &'a Path, effect: Effect, fields: Option<Vec<String>>) -> Self {
        let (mark, change) = match effect {
            Effect::Add => ('+', "added"),
            Effect::Remove => ('-', "removed"),
            _ => ('M', "modified"),
        };
        Self { path: Name::path("path", path), change, fields, mark }
    }
}

impl<'a> From<&'a Difference> for ChangeRow<'a> {
    fn from(difference: &'a Difference) -> Self {
        let (effect, aspects) = match difference.change() {
            Change::Added => (Effect::Add, &[][..]),
            Change::Removed => (Effect::Remove, &[][..]),
            Change::Modified(aspects) => (Effect::Modify, &aspects[..]),
            _ => (Effect::Modify, &[][..]),
        };
        Self::new(
            difference.path(),
            effect,
            Some(aspects.iter().map(ToString::to_string).collect()),
        )
    }
}

impl<'a> From<&'a PlannedChange> for ChangeRow<'a> {
    fn from(change: &'a PlannedChange) -> Self {
        Self::new(change.path(), change.effect(), None)
    }
}

impl fmt::Display for ChangeRow<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} {}", self.mark, Escaped(self.path.1))?;
        match self.fields.as_deref() {
            None | Some([]) => Ok(()),
            Some(fields) => write!(formatter, " ({})", fields.join(", ")),
        }
    }
}
