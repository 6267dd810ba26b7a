//! Makes a key from a password, with Argon2id.

use std::io;

use argon2::{Algorithm, Argon2, Block, Params, Version};
use rayon_core::ThreadPoolBuilder;
use unicode_normalization::UnicodeNormalization;

use crate::codec::pages::Pages;
use crate::common::password::Secret;
use crate::common::random::random;
use crate::format::key::{Derivation, KEY_LENGTH, Key};

/// RFC 9106's second recommended setting. Unit tests derive hundreds of keys and take the least.
const COSTS: (u32, u32, u32) = if cfg!(test) { (8, 1, 1) } else { (64 << 10, 3, 4) };

pub(super) fn new_derivation() -> io::Result<Derivation> {
    let (memory_kib, passes, lanes) = COSTS;
    Ok(Derivation { memory_kib, passes, lanes, salt: random()? })
}

/// The bytes that a password may stand for, since keyboards differ in how they send an accented letter.
/// A new key is wrapped under the first, which is the composed form. An older one may be under any.
pub(super) fn spellings(password: &[u8]) -> Vec<Secret> {
    let Ok(text) = str::from_utf8(password) else { return vec![Secret::new(password.into())] };
    let collect = |characters: &mut dyn Iterator<Item = char>| {
        // No form is over three times as long. Reserving that avoids a reallocation, which would leave a copy
        // in memory.
        let mut form = String::with_capacity(3 * text.len());
        form.extend(characters);
        Secret::new(form.into_bytes())
    };
    let mut forms =
        vec![collect(&mut text.nfc()), collect(&mut text.chars()), collect(&mut text.nfd())];
    forms.dedup();
    forms
}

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
