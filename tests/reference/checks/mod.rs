//! The tests that hold lzar and the reference reader against each other.

mod changed;
mod examples;
mod extracted;
mod goldens;
mod listing;
mod making;
mod methods;
mod overtaken;
#[cfg(target_os = "linux")]
mod random_archives;
mod samples;
mod testdata;
mod view;
