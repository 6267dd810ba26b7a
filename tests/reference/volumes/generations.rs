//! Which generation is the current one, and that the others do no harm.

use super::files::{Files, Generation};
use crate::container::header::Format;
use crate::refusal::{Refusal, Result, must};

pub fn current<'a>(files: &'a Files<'a>) -> Result<&'a Generation<'a>> {
    let candidates: Vec<(&str, &Generation)> = files
        .generations
        .iter()
        .map(|(&name, generation)| (name, generation))
        .filter(|(name, _)| !is_pending(files, name) && !is_upgraded(files, name))
        .collect();
    let with_head = candidates.iter().find(|(_, generation)| generation.head.is_some());
    let &(current_name, current) = with_head.or(candidates.last()).ok_or(Refusal::NotAnArchive)?;

    let replaced = current.head.as_ref().and_then(|head| head.replaces);
    if let Some((head, replaced)) =
        current.head.as_ref().zip(replaced.and_then(|name| files.generations.get(name)))
    {
        let volumes: usize = current.packs.values().map(|volumes| volumes.len()).sum();
        let lacks_volumes = has_only_its_creator(current) && (volumes as u64) < head.volumes;
        must(!lacks_volumes || replaced.packs.is_empty(), "a mirror is not half filled")?;
    }
    for (name, other) in candidates {
        let is_dead = replaced == Some(name) && other.head.is_none();
        must(name == current_name || is_dead, "no generation is a rival")?;
    }
    Ok(current)
}

/// The other rules leave these out.
pub fn remove_outrun(files: &mut Files) {
    let is_outrun = |name: &str| {
        is_all_undone(files, &files.generations[name])
            && files.generations.values().any(|other| {
                other.head.as_ref().is_some_and(|head| head.replaces != Some(name))
                    && !is_all_undone(files, other)
            })
    };
    let outrun = Vec::from_iter(files.generations.keys().copied().filter(|name| is_outrun(name)));
    files.generations.retain(|name, _| !outrun.contains(name));
}

fn is_all_undone(files: &Files, generation: &Generation) -> bool {
    (generation.head.is_none() || files.is_undone(generation.creator, 0))
        && generation.packs.keys().all(|&(serial, writer)| files.is_undone(writer, serial))
}

fn is_pending(files: &Files, name: &str) -> bool {
    let generation = &files.generations[name];
    let lower: Vec<_> = files.generations.range(..name).map(|(_, lower)| lower).collect();
    let is_before_switch =
        generation.head.is_none() || lower.iter().any(|lower| lower.head.is_some());
    !lower.is_empty()
        && has_only_its_creator(generation)
        && (files.is_undone(generation.creator, 0)
            || files.has_open_claim(generation.creator) && is_before_switch)
}

fn is_upgraded(files: &Files, name: &str) -> bool {
    let generation = &files.generations[name];
    let last_volume = generation.packs.values().flatten().last();
    let length = last_volume.map(|(offset, bytes)| offset + bytes.len() as u64);
    generation.format == Format::One
        && files.generations.iter().any(|(other_name, other)| {
            let head = other.head.as_ref().filter(|_| !is_pending(files, other_name));
            head.is_some_and(|head| head.replaces == Some(name) && Some(head.upgrades) == length)
        })
}

fn has_only_its_creator(generation: &Generation) -> bool {
    generation.packs.keys().all(|&(_, writer)| writer == generation.creator)
}
