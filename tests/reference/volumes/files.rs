//! The files of a folder, told apart by their names.

use std::collections::{BTreeMap, BTreeSet};

use super::Folder;
use super::head::{self, Head};
use crate::container::header::Format;
use crate::format_1;
use crate::refusal::Result;

/// By their offsets.
pub type Volumes<'a> = BTreeMap<u64, &'a [u8]>;

pub struct Generation<'a> {
    pub format: Format,
    pub creator: &'a str,
    pub head: Option<Head<'a>>,
    /// By serial and writer. A generation of format 1 is taken for one pack of its creator.
    pub packs: BTreeMap<(u64, &'a str), Volumes<'a>>,
}

#[derive(Default)]
pub struct Files<'a> {
    /// By their names, so the lowest comes first.
    pub generations: BTreeMap<&'a str, Generation<'a>>,
    /// The writer and the serial of each.
    undo_marks: BTreeSet<(&'a str, u64)>,
    claimed: BTreeSet<&'a str>,
    done: BTreeSet<&'a str>,
}

impl<'a> Files<'a> {
    pub fn list(folder: &'a Folder) -> Result<Self> {
        let mut files = Self::default();
        for (name, bytes) in folder {
            let Some((stem, suffix)) = name.split_once('.') else { continue };
            let generation = stem.get(..25).filter(|start| is_generation(start));
            match (generation, &stem.split('-').collect::<Vec<_>>()[..], suffix) {
                (Some(name), &[_, id, serial, writer, offset], "vol")
                    if is_id(id)
                        && is_decimal(serial, 10)
                        && is_id(writer)
                        && is_decimal(offset, 10) =>
                {
                    let packs = &mut files.generation(name, Format::Two).packs;
                    let volumes = packs.entry((serial.parse().unwrap(), writer)).or_default();
                    volumes.insert(offset.parse().unwrap(), bytes);
                }
                (Some(name), &[_, id], "head") if is_id(id) => {
                    let head = head::read(name, bytes).unwrap_or(Head::silent());
                    files.generation(name, Format::Two).head = Some(head);
                }
                (_, &[writer, number, time], "claim")
                    if is_id(writer) && is_number(number) && is_number(time) =>
                {
                    files.claimed.insert(writer);
                }
                (_, &[writer], "done") => {
                    files.done.insert(writer);
                }
                (_, &[writer, serial], "undo") => {
                    files.undo_marks.extend(serial.parse().map(|serial| (writer, serial)));
                }
                (Some(name), &[_, tag, offset], "vol") if is_id(tag) && is_decimal(offset, 16) => {
                    let packs = &mut files.generation(name, Format::One).packs;
                    packs.entry((0, tag)).or_default().insert(offset.parse().unwrap(), bytes);
                }
                (_, &[count], "head") if is_decimal(count, 8) => {
                    let (name, head) = format_1::volumes::read_head(count, bytes)?;
                    files.generation(name, Format::One).head = Some(head);
                }
                _ => {}
            }
        }
        Ok(files)
    }

    pub fn has_open_claim(&self, writer: &str) -> bool {
        self.claimed.contains(writer) && !self.done.contains(writer)
    }

    /// The serial 0 stands for the generation that the writer has created.
    pub fn is_undone(&self, writer: &str, serial: u64) -> bool {
        self.undo_marks.iter().any(|&(marked, first)| marked == writer && first <= serial)
    }

    fn generation(&mut self, name: &'a str, format: Format) -> &mut Generation<'a> {
        let empty = Generation { format, creator: &name[9..], head: None, packs: BTreeMap::new() };
        self.generations.entry(name).or_insert(empty)
    }
}

pub fn is_generation(text: &str) -> bool {
    text.split_once('-').is_some_and(|(count, creator)| is_decimal(count, 8) && is_id(creator))
}

fn is_id(text: &str) -> bool {
    text.len() == 16 && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'))
}

pub fn is_decimal(text: &str, digits: usize) -> bool {
    text.len() == digits && is_number(text)
}

fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}
