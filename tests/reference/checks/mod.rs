//! The tests that hold lzar and the reference reader against each other.

mod changed_filters;
mod changed_streams;
mod changed_structures;
mod examples;
mod extracted;
mod goldens;
mod listing;
mod methods;
#[cfg(target_os = "linux")]
mod random_archives;
mod samples;
mod testdata;
mod view;
mod writer;
