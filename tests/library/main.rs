//! The public API, beyond the examples in its documentation.

mod operations;
mod reading;
mod release_1_0_0;
