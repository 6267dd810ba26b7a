//! A list that is built once, and then read by position, by name or in order.

use std::collections::VecDeque;
use std::ops::{Deref, Range};
use std::sync::{Arc, Mutex};

use super::packing::Pageable;
use super::page_store::{PackedPage, PageStore};
use super::{HAS_TINY_LIMITS, ITEMS_IN_MEMORY, PAGE_ITEMS};
use crate::common::name;
use crate::common::threads::pool::lock;

/// So many pages of a long list stay unpacked after they were used.
const CACHED_PAGES: usize = if HAS_TINY_LIMITS { 2 } else { 64 };

/// The place of an item in its list, counted from 0.
pub(crate) type Position = usize;

/// Any number of threads may share it. To look items up by name, they must be in the order of [`name::compare`].
pub(crate) struct PagedList<T> {
    /// All but the last have [`PAGE_ITEMS`].
    pages: Vec<Page<T>>,
    length: usize,
    store: PageStore,
    /// With the index of each page. The most recently used is first.
    cache: Mutex<VecDeque<(usize, Arc<Vec<T>>)>>,
}

enum Page<T> {
    InMemory(Arc<Vec<T>>),
    /// With the name of its first item.
    Packed(PackedPage, Box<[u8]>),
}

/// An item of a list. It keeps its whole page in memory, so a caller that holds many should [detach](Self::detached) them.
pub(crate) struct Held<T> {
    page: Arc<Vec<T>>,
    /// Meaningless for an item that is [alone](Self::alone).
    pub(crate) position: Position,
    index: u32,
    was_packed: bool,
}

impl<T> Held<T> {
    /// An item of no list.
    pub(crate) fn alone(item: T) -> Self {
        Self { page: Arc::new(vec![item]), position: 0, index: 0, was_packed: false }
    }
}

impl<T: Clone> Held<T> {
    /// The same item, which keeps no page in memory that would not be there anyway.
    pub(crate) fn detached(self) -> Self {
        match self.was_packed {
            true => Self { position: self.position, ..Self::alone(self.cloned()) },
            false => self,
        }
    }

    pub(crate) fn cloned(&self) -> T {
        T::clone(self)
    }
}

impl<T> Clone for Held<T> {
    fn clone(&self) -> Self {
        Self { page: self.page.clone(), ..*self }
    }
}

impl<T> Deref for Held<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.page[self.index as usize]
    }
}

impl<T> Default for PagedList<T> {
    fn default() -> Self {
        Self { pages: Vec::new(), length: 0, store: PageStore::default(), cache: Mutex::default() }
    }
}

impl<T: Pageable> PagedList<T> {
    pub(crate) fn len(&self) -> usize {
        self.length
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.length == 0
    }

    pub(crate) fn at(&self, position: Position) -> Held<T> {
        let (page, index) = (position / PAGE_ITEMS, (position % PAGE_ITEMS) as u32);
        let was_packed = matches!(self.pages[page], Page::Packed(..));
        Held { page: self.open(page), position, index, was_packed }
    }

    fn open(&self, index: usize) -> Arc<Vec<T>> {
        let packed = match &self.pages[index] {
            Page::InMemory(items) => return items.clone(),
            Page::Packed(packed, _) => packed,
        };
        let mut cache = lock(&self.cache);
        let found = cache.iter().position(|(each, _)| *each == index);
        let items = match found.and_then(|found| cache.remove(found)) {
            Some((_, items)) => items,
            None => Arc::new(self.store.get(packed)),
        };
        cache.truncate(CACHED_PAGES - 1);
        cache.push_front((index, items.clone()));
        items
    }

    pub(crate) fn iter(&self) -> Cursor<'_, T> {
        self.range(0..self.length)
    }

    pub(crate) fn range(&self, positions: Range<Position>) -> Cursor<'_, T> {
        Cursor { list: self, positions, last: None }
    }

    /// The position of the first item whose name is not `is_before`.
    fn partition_point(&self, is_before: impl Fn(&[u8]) -> bool) -> Position {
        let starts_before = |page: &Page<T>| match page {
            Page::InMemory(items) => is_before(items[0].name()),
            Page::Packed(_, first) => is_before(first),
        };
        self.pages.partition_point(starts_before).checked_sub(1).map_or(0, |page| {
            page * PAGE_ITEMS + self.open(page).partition_point(|item| is_before(item.name()))
        })
    }

    pub(crate) fn get(&self, name: &[u8]) -> Option<Held<T>> {
        let end = self.partition_point(|each| name::compare(each, name).is_le());
        Some(self.at(end.checked_sub(1)?)).filter(|item| item.name() == name)
    }

    /// The item `name`, if there is one, and all below it.
    pub(crate) fn within(&self, name: &[u8]) -> Cursor<'_, T> {
        self.range(self.partition_point(|it| name::compare(it, name).is_lt())..self.end_of(name))
    }

    pub(crate) fn below(&self, name: &[u8]) -> Cursor<'_, T> {
        self.range(self.partition_point(|it| name::compare(it, name).is_le())..self.end_of(name))
    }

    /// The position that follows `name` and all below it.
    pub(crate) fn end_of(&self, name: &[u8]) -> Position {
        self.partition_point(|it| name::compare(it, name).is_lt() || name::is_within(it, name))
    }
}

impl<T: Pageable + Clone> PagedList<T> {
    pub(crate) fn retain(&mut self, is_kept: impl Fn(&T) -> bool) {
        *self = self.iter().filter(|item| is_kept(item)).map(|item| item.cloned()).collect();
    }
}

/// Goes through the items at some positions in a row.
pub(crate) struct Cursor<'a, T> {
    list: &'a PagedList<T>,
    pub(crate) positions: Range<Position>,
    /// It saves asking the list for its page again.
    last: Option<Held<T>>,
}

impl<T> Clone for Cursor<'_, T> {
    fn clone(&self) -> Self {
        Self { list: self.list, positions: self.positions.clone(), last: None }
    }
}

impl<T: Pageable> Cursor<'_, T> {
    pub(crate) fn is_empty(&self) -> bool {
        self.positions.is_empty()
    }

    /// Passes over all up to the end of what lies within `folder`.
    pub(crate) fn skip_within(&mut self, folder: &[u8]) {
        self.positions.start = self.list.end_of(folder).max(self.positions.start);
    }

    /// The item at any position of the list.
    pub(super) fn visit(&mut self, position: Position) -> Held<T> {
        match &self.last {
            Some(last) if last.position / PAGE_ITEMS == position / PAGE_ITEMS => {
                Held { position, index: (position % PAGE_ITEMS) as u32, ..last.clone() }
            }
            _ => self.last.insert(self.list.at(position)).clone(),
        }
    }
}

impl<T: Pageable> Iterator for Cursor<'_, T> {
    type Item = Held<T>;

    fn next(&mut self) -> Option<Held<T>> {
        self.positions.next().map(|position| self.visit(position))
    }

    fn count(self) -> usize {
        self.positions.len()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.positions.size_hint()
    }
}

impl<T: Pageable> DoubleEndedIterator for Cursor<'_, T> {
    fn next_back(&mut self) -> Option<Held<T>> {
        self.positions.next_back().map(|position| self.visit(position))
    }
}

/// Makes a [`PagedList`] from its items in order.
pub(crate) struct ListBuilder<T> {
    list: PagedList<T>,
    open: Vec<T>,
    /// How many pages have been packed, as far as they can be.
    settled: usize,
}

impl<T> Default for ListBuilder<T> {
    fn default() -> Self {
        Self { list: PagedList::default(), open: Vec::new(), settled: 0 }
    }
}

impl<T: Pageable> ListBuilder<T> {
    pub(crate) fn push(&mut self, item: T) {
        self.open.push(item);
        self.list.length += 1;
        if self.open.len() == PAGE_ITEMS {
            self.end_page();
            self.open.reserve_exact(PAGE_ITEMS);
        }
    }

    fn end_page(&mut self) {
        let PagedList { pages, store, length, .. } = &mut self.list;
        pages.push(Page::InMemory(Arc::new(std::mem::take(&mut self.open))));
        if *length <= ITEMS_IN_MEMORY {
            return;
        }
        for page in &mut pages[self.settled..] {
            if let Page::InMemory(items) = page
                && let Some(packed) = store.put(items)
            {
                *page = Page::Packed(packed, items[0].name().into());
            }
        }
        self.settled = pages.len();
    }

    pub(crate) fn finish(mut self) -> PagedList<T> {
        if !self.open.is_empty() {
            self.end_page();
        }
        self.list
    }
}

impl<T: Pageable> FromIterator<T> for PagedList<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut builder = ListBuilder::default();
        items.into_iter().for_each(|item| builder.push(item));
        builder.finish()
    }
}
