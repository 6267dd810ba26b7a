//! Makes a key from a password, with Argon2id.

use std::io;

use argon2::{Algorithm, Argon2, Block, Params, Version};
use rayon_core::ThreadPoolBuilder;
use zeroize::Zeroizing;

use crate::codec::pages::Pages;
use crate::format::key::{Derivation, KEY_LENGTH};

pub(super) type Key = Zeroizing<[u8; KEY_LENGTH]>;

pub(super) fn derive(
    password: &[u8],
    Derivation { memory_kib, passes, lanes, salt }: &Derivation,
) -> io::Result<Key> {
    let failure = |error: argon2::Error| io::Error::other(error.to_string());
    // Fuzzing tests the parsers, and real costs would only slow it down.
    let (memory_kib, passes, lanes) =
        if cfg!(fuzzing) { (8, 1, 1) } else { (*memory_kib, *passes, *lanes) };
    let params = Params::new(memory_kib, passes, lanes, Some(KEY_LENGTH)).map_err(failure)?;
    // Huge pages save a third of the time.
    let bytes = params.block_count().checked_mul(Block::SIZE);
    let mut pages = bytes.and_then(Pages::zeroed).ok_or(io::ErrorKind::OutOfMemory)?;
    let (argon2, mut key) =
        (Argon2::new(Algorithm::Argon2id, Version::V0x13, params), Key::default());
    with_threads_for(lanes, || {
        argon2.hash_password_into_with_memory(password, salt, &mut *key, as_blocks(&mut pages))
    })
    .map_err(failure)?;
    Ok(key)
}

#[allow(unsafe_code)]
fn as_blocks(pages: &mut Pages) -> &mut [Block] {
    const { assert!(size_of::<Block>() == Block::SIZE) };
    // SAFETY: a block holds `Block::SIZE` bytes of integers and, as its size shows, nothing else. So any bytes are a
    // block, and any block is bytes.
    unsafe { pages.align_to_mut().1 }
}

/// Runs `work` where Argon2 finds threads for its lanes. By default it would start a pool that never ends,
/// and panic if the system refused that.
fn with_threads_for<T: Send>(lanes: u32, work: impl FnOnce() -> T + Send) -> T {
    let threads =
        std::thread::available_parallelism().map_or(1, usize::from).min(lanes as usize).max(1);
    let builder = |threads| ThreadPoolBuilder::new().num_threads(threads);
    match builder(threads).build().or_else(|_| builder(1).use_current_thread().build()) {
        Ok(pool) => pool.install(work),
        // This thread belongs to a pool already.
        Err(_) => work(),
    }
}
