//! Both readers give the same verdict on bytes that are changed at random.

mod filters;
mod folders;
mod streams;
mod structures;

use super::listing::{assert_lzar_shows, lzar};
use super::making::Stored;
use super::view;
use crate::common::{Random, Sandbox};

fn assert_judged_alike(rounds: usize, changed: impl Fn(&mut Random, usize) -> Stored) {
    let sandbox = Sandbox::new();
    let (path, random) = (&sandbox.path("changed.lza"), &mut Random::new(2));
    let (mut verdicts, mut differences) = ([0; 4], Vec::new());
    for round in 0..rounds {
        changed(random, round).write(path);
        let (verdict, run) = (view::read(path), lzar(&sandbox, "test", path, &[]));
        let (expected, found) = (view::exit_code(&verdict), run.output.status.code());
        // A reader may check a writer's duties or not.
        let breaks_duty = verdict.as_ref().is_ok_and(|archive| !archive.broken_duties.is_empty());
        if found == Some(expected) || found == Some(1) && expected == 0 {
            verdicts[expected as usize] += 1;
            if let (Ok(archive), false) = (verdict, breaks_duty) {
                assert_lzar_shows(&sandbox, path, &view::listing(&archive));
            }
        } else if !(breaks_duty && found == Some(3)) {
            let refusal = verdict.err();
            differences.push(format!("round {round}: {refusal:?}, but {found:?} {}", run.stderr()));
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n"));
    assert!(verdicts[0] > rounds / 10 && verdicts[3] > rounds / 10, "{verdicts:?}");
}
