//! Whether a transform is being applied or undone.

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Apply,
    Undo,
}

impl Direction {
    /// What to add to a relative address that stands at `position`.
    #[inline]
    pub(super) fn shift(self, position: usize) -> u32 {
        match self {
            Self::Apply => position as u32,
            Self::Undo => (position as u32).wrapping_neg(),
        }
    }
}
