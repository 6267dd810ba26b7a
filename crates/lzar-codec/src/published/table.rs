//! Clears the tables that a coder keeps from one block to the next.

/// Makes `table` hold `length` zeros, keeping its allocation.
#[inline]
pub(super) fn zero<T: Clone + Default>(table: &mut Vec<T>, length: usize) {
    table.clear();
    table.resize(length, T::default());
}
