//! The part of a tree that a reader wants.

use crate::common::name;
use crate::format::catalog::bounds::Bounds;

/// Some names, with all below them and the folders above them.
pub(super) struct Scope<'a> {
    /// In order. None lies below another.
    tops: Vec<&'a [u8]>,
    /// Those and the folders above them, in order.
    points: Vec<&'a [u8]>,
}

impl<'a> Scope<'a> {
    pub(super) fn whole() -> Self {
        Self::of([&[][..]])
    }

    pub(super) fn of(names: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let mut tops = Vec::from_iter(names);
        tops.sort_unstable_by(|left, right| name::compare(left, right));
        tops.dedup_by(|below, above| name::is_within(below, above));
        let mut points = Vec::from_iter(tops.iter().flat_map(|top| name::ancestors_to_root(top)));
        points.sort_unstable_by(|left, right| name::compare(left, right));
        points.dedup();
        Self { tops, points }
    }

    pub(super) fn is_whole(&self) -> bool {
        matches!(self.tops[..], [[]])
    }

    pub(super) fn has(&self, name: &[u8]) -> bool {
        let before = self.tops.partition_point(|top| name::compare(top, name).is_le());
        self.tops[..before].last().is_some_and(|top| name::is_within(name, top))
            || self.points.binary_search_by(|point| name::compare(point, name)).is_ok()
    }

    /// Whether a catalog with these bounds may have a name that is wanted.
    pub(super) fn meets(&self, bounds: &Bounds<&[u8]>) -> bool {
        let next = self.points.partition_point(|point| name::compare(point, bounds.first).is_lt());
        self.has(bounds.first) || self.points.get(next).is_some_and(|point| bounds.hold(point))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scope_meets_just_the_bounds_that_hold_one_of_its_names() {
        let names = ["", "a", "a/a", "a/b", "a/b/a", "a/b/b", "a/b.", "a/c", "b", "b/a", "c"];
        let (names, scope) = (names.map(str::as_bytes), Scope::of([&b"a/b"[..], b"b/a", b"a/b/a"]));
        let wanted = names.map(|name| scope.has(name));
        assert_eq!(wanted.map(u8::from), [1, 1, 0, 1, 1, 1, 0, 0, 1, 1, 0]);
        for (start, first) in names.into_iter().enumerate() {
            for (end, last) in names.into_iter().enumerate().skip(start) {
                let bounds = Bounds { catalog: Default::default(), first, last };
                assert_eq!(scope.meets(&bounds), wanted[start..=end].contains(&true));
            }
        }
    }
}
