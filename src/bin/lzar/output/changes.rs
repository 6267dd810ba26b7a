//! One changed path as a line of text or as JSON, for `diff`, `log` and the dry runs.

use std::fmt;

use lzar::text::Escaped;
use lzar::{Change, ChangeKind};
use serde::Serialize;

use super::json::Name;

#[derive(Serialize)]
pub(crate) struct ChangeRow<'a> {
    #[serde(flatten)]
    path: Name<'a>,
    change: &'static str,
    /// Which aspects have changed. A dry run does not know that.
    #[serde(skip_serializing_if = "Option::is_none")]
    fields: Option<Vec<String>>,
    size: Option<u64>,
    #[serde(skip)]
    mark: char,
}

impl<'a> From<&'a Change> for ChangeRow<'a> {
    fn from(change: &'a Change) -> Self {
        let (mark, word) = match change.kind() {
            ChangeKind::Added => ('+', "added"),
            ChangeKind::Removed => ('-', "removed"),
            ChangeKind::Modified => ('M', "modified"),
        };
        let fields = change.aspects().map(|all| all.iter().map(ToString::to_string).collect());
        Self {
            path: Name::path("path", change.path()),
            change: word,
            fields,
            size: change.size(),
            mark,
        }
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
