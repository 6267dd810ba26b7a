//! The patterns of gitignore(5), which work on bytes.

use std::sync::Arc;

use gix_glob::Pattern;
use gix_glob::pattern::Case;
use gix_glob::wildmatch::Mode;

use super::files::without_byte_order_mark;

/// The patterns of one file, then those of the files that it overrules.
#[derive(Clone, Default)]
pub(super) struct Patterns(Option<Arc<Layer>>);

struct Layer {
    patterns: Vec<Pattern>,
    /// How many bytes a path loses to become relative to the file's folder.
    skip: usize,
    weaker: Patterns,
}

impl Patterns {
    /// Adds a file that lies in `folder`, and overrules all before it.
    pub(super) fn overlaid(&self, text: &[u8], folder: &[u8]) -> Self {
        let patterns = without_byte_order_mark(text)
            .split(|&byte| byte == b'\n')
            .filter(|line| !line.starts_with(b"#"))
            .map(|line| without_trailing_spaces(line.strip_suffix(b"\r").unwrap_or(line)))
            .filter_map(Pattern::from_bytes)
            .collect();
        let skip = folder.len() + usize::from(!folder.is_empty());
        Self(Some(Arc::new(Layer { patterns, skip, weaker: self.clone() })))
    }

    /// The last pattern that matches decides.
    pub(super) fn ignore(&self, path: &[u8], is_folder: bool, folds_case: bool) -> bool {
        let case = if folds_case { Case::Fold } else { Case::Sensitive };
        let mut layers =
            std::iter::successors(self.0.as_deref(), |layer| layer.weaker.0.as_deref());
        let decisive = layers.find_map(|layer| {
            let path = &path[layer.skip..];
            let last_part = memchr::memrchr(b'/', path).map(|slash| slash + 1);
            layer.patterns.iter().rfind(|pattern| {
                let mode = Mode::NO_MATCH_SLASH_LITERAL;
                pattern.matches_repo_relative_path(
                    path.into(),
                    last_part,
                    Some(is_folder),
                    case,
                    mode,
                )
            })
        });
        decisive.is_some_and(|pattern| !pattern.is_negative())
    }
}

/// A space after a backslash stays.
fn without_trailing_spaces(line: &[u8]) -> &[u8] {
    let end = line.iter().rposition(|&byte| byte != b' ').map_or(0, |last| last + 1);
    let backslashes = line[..end].iter().rev().take_while(|&&byte| byte == b'\\').count();
    &line[..line.len().min(end + backslashes % 2)]
}
