//! Large zeroed arrays on huge pages.
//!
//! Blocks and hash tables are read at random, so with 4 KiB pages they miss the TLB on most
//! accesses and cost a fault for each page when first touched.

use std::ops::{Deref, DerefMut};

use bytemuck::Pod;

use crate::pages::Pages;

/// Under this many bytes, clearing a whole huge page costs more than it saves.
const HUGE_THRESHOLD: usize = 512 << 10;

/// A fixed-length array that starts out zeroed. Dereferencing branches, so hot loops should take
/// the slice once.
pub struct Buffer<T>(Storage<T>);

enum Storage<T> {
    Heap(Vec<T>),
    Mapped(Pages),
}

impl<T: Pod> Buffer<T> {
    pub fn zeroed(length: usize) -> Self {
        Self(
            Self::map(length * size_of::<T>())
                .unwrap_or_else(|| Storage::Heap(bytemuck::zeroed_vec(length))),
        )
    }

    fn map(bytes: usize) -> Option<Storage<T>> {
        (bytes >= HUGE_THRESHOLD).then(|| Pages::zeroed(bytes))?.map(Storage::Mapped)
    }

    /// Makes the buffer start with `length` zeros. One that has to grow for that is left untouched.
    pub fn zero_first(&mut self, length: usize) {
        match self.get_mut(..length) {
            Some(items) => bytemuck::fill_zeroes(items),
            None => self.ensure(length),
        }
    }

    /// Makes the buffer at least `length` long. Growing discards the content.
    pub fn ensure(&mut self, length: usize) {
        if self.len() < length {
            *self = Self::default();
            *self = Self::zeroed(length);
        }
    }
}

impl<T> Default for Buffer<T> {
    fn default() -> Self {
        Self(Storage::Heap(Vec::new()))
    }
}

impl<T: Pod> Deref for Buffer<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        match &self.0 {
            Storage::Heap(items) => items,
            Storage::Mapped(pages) => bytemuck::cast_slice(pages),
        }
    }
}

impl<T: Pod> DerefMut for Buffer<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        match &mut self.0 {
            Storage::Heap(items) => items,
            Storage::Mapped(pages) => bytemuck::cast_slice_mut(pages),
        }
    }
}
