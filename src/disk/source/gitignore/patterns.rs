//! The patterns of gitignore(5), which work on bytes.

use std::sync::Arc;

use gix_ignore::glob::Pattern;
use gix_ignore::glob::pattern::Case;
use gix_ignore::glob::wildmatch::Mode;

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
        let patterns = gix_ignore::parse(text, false).map(|(pattern, ..)| pattern).collect();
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
