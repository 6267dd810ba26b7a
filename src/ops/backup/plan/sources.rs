//! Notices when several machines or folders take turns in one series, so that pruning keeps the snapshots of each.

use std::collections::BTreeSet;
use std::path::Path;

use super::survey::{Request, Survey};
use crate::common::checksum::Crc;
use crate::common::report::{Problem, Remedy};
use crate::format::commit::Source;
use crate::format::limits;
use crate::platform::bytes_of;

/// Whether a snapshot from one would take the place of the other's files.
pub(crate) fn clash(left: &Source, right: &Source) -> bool {
    let stores_anything = |source: &Source| source.names.contains(&Crc::of(b""));
    left.place != right.place
        && (stores_anything(left)
            || stores_anything(right)
            || left.names.iter().any(|name| right.names.contains(name)))
}

fn own_source(request: &Request, survey: &Survey) -> Source {
    let inputs = &request.inputs;
    let is_absolute = inputs.list.iter().all(|input| crate::common::name::is_absolute(&input.path));
    let folder = match is_absolute {
        true => Path::new("/").into(),
        false => inputs.place(b".").canonicalize().unwrap_or_default(),
    };
    let place =
        Crc::of(bytes_of(&gethostname::gethostname())).update(b"\0").update(bytes_of(&folder)).0;
    let names = inputs.list.iter().map(|input| &input.name[..]).chain(survey.streamed());
    let names = BTreeSet::from_iter(
        names.map(|name| Crc::of(name.split(|byte| *byte == b'/').next().unwrap_or(name))),
    );
    // The empty name is that of the root, and so stands for any.
    let names = if names.len() > limits::NAMES_OF_SOURCE {
        vec![Crc::of(b"")]
    } else {
        names.into_iter().collect()
    };
    Source { place, takes_turns: false, names }
}

/// The sources of the new snapshot, given those of its parent. It gives a caution when its own first comes back after another.
pub(crate) fn advance(earlier: &[Source], request: &Request, survey: &Survey) -> Vec<Source> {
    if request.context.options.reproducible {
        return Vec::new();
    }
    let (mut own, mut others) = (own_source(request, survey), earlier.to_vec());
    if let Some(last_turn) = others.iter().position(|it| it.place == own.place) {
        let was_known = others.remove(last_turn).takes_turns;
        own.takes_turns = was_known;
        for between in &mut others[..last_turn] {
            if clash(between, &own) {
                (between.takes_turns, own.takes_turns) = (true, true);
            }
        }
        if own.takes_turns && !was_known {
            let message = "another machine or folder takes turns with this one, and each replaces the other's files in the newest snapshot";
            let caution = Problem::caution_about(
                &crate::store::without_secrets(request.context.archive),
                message,
            );
            request.context.reporter.problem(caution.with_remedy(Remedy::UseSeries));
        }
    }
    [own].into_iter().chain(others).take(limits::SOURCES).collect()
}
