//! Some items of a list, at one bit for each.

use fixedbitset::FixedBitSet;

use super::list::{Cursor, Held, PagedList, Position};
use super::packing::Pageable;

pub(crate) struct Subset<'a, T> {
    list: &'a PagedList<T>,
    members: FixedBitSet,
}

impl<'a, T: Pageable> Subset<'a, T> {
    pub(crate) fn empty(list: &'a PagedList<T>) -> Self {
        Self { list, members: FixedBitSet::with_capacity(list.len()) }
    }

    /// Each item that is handed to a subset must come from its list.
    pub(crate) fn of(list: &'a PagedList<T>, items: impl IntoIterator<Item = Held<T>>) -> Self {
        let mut subset = Self::empty(list);
        subset.extend(items);
        subset
    }

    pub(crate) fn extend(&mut self, items: impl IntoIterator<Item = Held<T>>) {
        items.into_iter().for_each(|item| self.members.insert(item.position));
    }

    /// The same without reading them.
    pub(crate) fn include(&mut self, items: Cursor<T>) {
        self.members.insert_range(items.positions);
    }

    pub(crate) fn insert(&mut self, position: Position) {
        self.members.insert(position);
    }

    pub(crate) fn retain(&mut self, mut is_kept: impl FnMut(&Held<T>) -> bool) {
        *self = Self::of(self.list, self.iter().filter(|item| is_kept(item)));
    }

    pub(crate) fn contains(&self, position: Position) -> bool {
        self.members.contains(position)
    }

    /// Whether it has an item of this name.
    pub(crate) fn has(&self, name: &[u8]) -> bool {
        self.list.get(name).is_some_and(|item| self.contains(item.position))
    }

    /// In the order of the list.
    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = Held<T>> + use<'_, 'a, T> {
        let mut cursor = self.list.iter();
        self.members.ones().map(move |position| cursor.visit(position))
    }

    pub(crate) fn into_items(self) -> impl Iterator<Item = Held<T>> + Clone + use<'a, T> {
        let mut cursor = self.list.iter();
        let positions = (0..self.list.len()).filter(move |position| self.members[*position]);
        positions.map(move |position| cursor.visit(position))
    }

    /// All at once, for a caller that must go back and forth among them.
    pub(crate) fn to_vec(&self) -> Vec<Held<T>>
    where
        T: Clone,
    {
        self.iter().map(Held::detached).collect()
    }
}
