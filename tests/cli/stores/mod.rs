//! Archives in volumes and on servers. The tests that need a server start a real one on 127.0.0.1.
#![cfg(target_os = "linux")]

mod checkpoints;
mod copying;
mod erasing;
mod everywhere;
mod faults;
mod http;
mod names;
pub mod place;
mod privacy;
pub mod proxy;
mod races;
mod s3;
mod servers;
mod sftp;
mod volumes;
