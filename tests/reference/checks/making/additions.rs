//! Frames that the sample lacks, built byte by byte from the specification: indexes, bounds, spares, lists of
//! extents and keyrings.

use x25519_dalek::{X25519_BASEPOINT_BYTES, x25519};

use super::sample::{TIME, commit, reference};
use super::writer::{
    ARCHIVE_KEY, Frame, Pack, TAG, bytes, delta, derive, id, id_set, packed, seal_with, varint,
};
use crate::container::frame::{
    self, BLANKED, BLOCK, BOUNDS, CATALOG, COMMIT, EXTENT_LIST, INDEX, KEY, OUTDATED, SPARE,
};
use crate::container::scalars::crc;

/// Puts a frame into the second pack.
pub fn add(packs: &mut [Pack], frame: Frame) {
    packs[1].frames.insert(0, frame);
}

/// For block 1. Each hint is the step to its start, and its length.
pub fn hints(hints: &[(isize, usize)]) -> Vec<u8> {
    let hint = |&(step, length): &(isize, usize)| {
        [delta(step), varint(length), crc(b"hello").to_le_bytes().into()].concat()
    };
    [reference(1), varint(hints.len()), hints.iter().flat_map(hint).collect()].concat()
}

/// It covers more chunk lists and catalogs than there are, and supersedes an index that is gone.
pub fn index(hints: &[u8]) -> Frame {
    Frame::new(INDEX, 2, packed(&[&[3, 3, 1].map(id_set).concat(), hints].concat()))
}

/// Each is the step to the serial of a catalog, and its first and last name.
pub fn bounds(all: &[(isize, &str, &str)]) -> Frame {
    let tags = [TAG].into_iter().chain(std::iter::repeat(0));
    let fields = all.iter().zip(tags).flat_map(|((step, first, last), tag)| {
        [delta(*step), vec![tag], bytes(first.as_bytes()), bytes(last.as_bytes())].concat()
    });
    Frame::new(BOUNDS, 1, packed(&Vec::from_iter(fields)))
}

pub fn add_spare(pack: &mut Pack) {
    let is_member = |it: &&Frame| frame::is_named(it.kind) && ![BLOCK, BLANKED].contains(&it.kind);
    let mut sum = Vec::new();
    for payload in pack.frames.iter().filter(is_member).map(Frame::payload) {
        sum.resize(sum.len().max(payload.len()), 0);
        sum.iter_mut().zip(payload).for_each(|(own, byte)| *own ^= byte);
    }
    pack.frames.push(Frame::new(SPARE, 0, sum));
}

/// A list of extents into block 1, in whose `layouts` a 1 starts an extent and a 2 a run.
pub fn list(serial: usize, base: Option<usize>, layouts: &[u8], lengths: &[u8]) -> Frame {
    let start = base.map_or(vec![0], |base| [vec![1], id(base)].concat());
    let body = [start, vec![1], reference(1), bytes(layouts), bytes(lengths)].concat();
    Frame::new(EXTENT_LIST, serial, packed(&body))
}

/// Has snapshot 4 store `a` again, as a listed file of two extents: a run of list 1, and one of its own in list 2.
/// The first list of the second pack is then list 2.
pub fn list_a_file(packs: &mut [Pack]) {
    let columns = [
        vec![8],
        vec![0],
        b"a\0".into(),
        id(2),
        varint(0o644),
        vec![0],
        delta(TIME),
        delta(0),
        vec![],
        vec![],
        vec![2],
        vec![],
        crc(b"hello").to_le_bytes().into(),
    ];
    let (numbers, owners, no_blocks) = (vec![4, 3], vec![1, 0, 0, 0, 0], vec![0]);
    let catalog = [numbers, owners, no_blocks, columns.map(|it| bytes(&it)).concat()].concat();
    add(packs, Frame::new(CATALOG, 3, packed(&catalog)));
    add(packs, Frame::new(OUTDATED, 3, crc(b"a").to_le_bytes().into()));
    add(packs, list(1, None, &[1, 0], &[5]));
    add(packs, list(2, Some(1), &[2, 0, 1, 4], &[2, 3]));
    packs[1].frame(COMMIT).clear_part =
        [commit(4, 3, [2, 3, 1, 1, 0]).clear_part, id_set(2)].concat();
}

/// What a keyring with one password has in it.
pub struct Keyring {
    pub holders: usize,
    /// The count of data keys, the key, the holder's kind, its public key and its name.
    pub secrets: [Vec<u8>; 5],
}

/// Encrypts the packs under a keyring, after a change to that.
pub fn encrypt_with_keyring(packs: &mut [Pack], change: impl FnOnce(&mut Keyring)) {
    let (derivation, password_key) = derive(1);
    let own = blake3::derive_key("lzar format 2 password identity", &password_key);
    let [public, ephemeral] = [own, [0xEE; 32]].map(|it| x25519(it, X25519_BASEPOINT_BYTES));
    let material = [x25519(own, ephemeral), ephemeral, public].concat();
    let (slot_key, frame_key) =
        (blake3::derive_key("lzar format 2 slot key", &material), [0xFF; 32]);
    let secrets = [vec![1], ARCHIVE_KEY.into(), vec![1], public.into(), bytes(b"password")];
    let mut keyring = Keyring { holders: 1, secrets };
    change(&mut keyring);
    let slots = seal_with(&slot_key, &[0; 24], &[], &frame_key).repeat(keyring.holders);
    let clear = [derivation, vec![0], ephemeral.into(), varint(keyring.holders), slots].concat();
    let sealed = seal_with(&frame_key, &[0; 24], &clear, &keyring.secrets.concat());
    for pack in packs {
        pack.encrypt();
        pack.frame(KEY).body = [&clear[..], &sealed].concat();
    }
}
