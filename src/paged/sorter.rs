//! Sorts any number of items in bounded memory: runs that fit are sorted and packed, and merged in the end.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::vec::IntoIter;

use super::list::PagedList;
use super::packing::Pageable;
use super::page_store::{PackedPage, PageStore};
use super::{ITEMS_IN_MEMORY, PAGE_ITEMS};

/// How the items of a [`Sorter`] are to be ordered. Those that are equal stay in the order in which they came.
pub(crate) trait Sortable: Pageable {
    fn order(&self, other: &Self) -> Ordering;
}

pub(crate) struct Sorter<T> {
    /// None of them is None, until they are taken out in their order.
    pending: Vec<Option<T>>,
    runs: Vec<Vec<RunPage<T>>>,
    store: PageStore,
}

enum RunPage<T> {
    InMemory(Vec<T>),
    Packed(PackedPage),
}

impl<T> Default for Sorter<T> {
    fn default() -> Self {
        Self { pending: Vec::new(), runs: Vec::new(), store: PageStore::default() }
    }
}

impl<T: Sortable> Sorter<T> {
    pub(crate) fn push(&mut self, item: T) {
        if self.pending.len() == ITEMS_IN_MEMORY {
            self.end_run(true);
        }
        self.pending.push(Some(item));
    }

    pub(crate) fn extend(&mut self, items: impl IntoIterator<Item = T>) {
        items.into_iter().for_each(|item| self.push(item));
    }

    /// Items are large, so their indexes are sorted and each moves once.
    fn end_run(&mut self, packs: bool) {
        let Self { pending, runs, store } = self;
        let mut order = Vec::from_iter(0..pending.len() as u32);
        order.sort_by(|left, right| match (&pending[*left as usize], &pending[*right as usize]) {
            (Some(left), Some(right)) => left.order(right),
            _ => Ordering::Equal,
        });
        let page = |indexes: &[u32]| {
            let mut items = Vec::with_capacity(indexes.len());
            items.extend(indexes.iter().filter_map(|index| pending[*index as usize].take()));
            let packed = packs.then(|| store.put(&items)).flatten();
            packed.map_or(RunPage::InMemory(items), RunPage::Packed)
        };
        runs.push(order.chunks(PAGE_ITEMS).map(page).collect());
        pending.clear();
    }

    /// Leaves out each item that `yields_to` the last one that is kept.
    pub(crate) fn into_list(self, yields_to: impl Fn(&T, &T) -> bool) -> PagedList<T> {
        let mut sorted = self.sorted().peekable();
        let next = || {
            let kept = sorted.next()?;
            while sorted.next_if(|item| yields_to(item, &kept)).is_some() {}
            Some(kept)
        };
        std::iter::from_fn(next).collect()
    }

    pub(crate) fn sorted(mut self) -> Sorted<T> {
        self.end_run(!self.runs.is_empty());
        let Self { runs, store, .. } = self;
        let start = |(number, pages): (usize, Vec<RunPage<T>>)| {
            let mut run = Run { number, items: IntoIter::default(), pages: pages.into_iter() };
            run.refill(&store).then_some(run)
        };
        Sorted { runs: runs.into_iter().enumerate().filter_map(start).collect(), store }
    }
}

/// The items of a [`Sorter`], in order.
pub(crate) struct Sorted<T> {
    runs: BinaryHeap<Run<T>>,
    store: PageStore,
}

/// What is left of a run. The one whose next item comes first is the greatest.
struct Run<T> {
    number: usize,
    /// Never empty while the run is in the heap.
    items: IntoIter<T>,
    pages: IntoIter<RunPage<T>>,
}

impl<T: Pageable> Run<T> {
    /// Says whether any item is left.
    fn refill(&mut self, store: &PageStore) -> bool {
        if self.items.len() == 0 {
            self.items = match self.pages.next() {
                Some(RunPage::InMemory(items)) => items.into_iter(),
                Some(RunPage::Packed(page)) => store.get(&page).into_iter(),
                None => return false,
            };
        }
        true
    }
}

impl<T: Sortable> Iterator for Sorted<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        let mut run = self.runs.peek_mut()?;
        let item = run.items.next();
        if run.items.len() == 0 {
            let mut run = PeekMut::pop(run);
            self.runs.extend(run.refill(&self.store).then_some(run));
        }
        item
    }
}

impl<T: Sortable> Ord for Run<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        let first = other.items.as_slice()[0].order(&self.items.as_slice()[0]);
        first.then(other.number.cmp(&self.number))
    }
}

impl<T: Sortable> PartialOrd for Run<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T: Sortable> PartialEq for Run<T> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<T: Sortable> Eq for Run<T> {}
