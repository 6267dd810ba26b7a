//! Two writers at once.

use std::process::Stdio;

use super::place::Place;

/// In each of 40 rounds an `add` races with another `add` or with `prune`, after a head start that varies.
fn race(place: Place) {
    place.run("lzar c $A d/sub --volume-size 1K --label start").succeeds();
    let (mut promised, mut losses) = (vec!["start".to_owned()], 0);
    for round in 0..40 {
        let add = |name: &str| {
            let content = format!("head -c {} /dev/urandom", round % 3 * 900 + 1);
            (
                Some(format!("{name}{round}")),
                format!(
                    "lzar a $A --stdin-name s --from-command '{content}' --label {name}{round}"
                ),
            )
        };
        // It drops only snapshots that have been checked in the round before.
        let rival =
            if round % 2 == 0 { add("b") } else { (None, "lzar prune $A --keep-last 4".into()) };
        let pauses = [0.01 * f64::from(round % 10 / 2 * (round % 7)), 0.0];
        let racers = [add("a"), rival].into_iter().zip(pauses).map(|((label, script), pause)| {
            (
                label,
                place
                    .command(&format!("sleep {pause}; {script}"))
                    .stderr(Stdio::piped())
                    .spawn()
                    .unwrap(),
            )
        });
        for (label, child) in Vec::from_iter(racers) {
            let output = child.wait_with_output().unwrap();
            let said = String::from_utf8_lossy(&output.stderr);
            let is_a_loss = ["another process", "it has gone", "a backup is running"]
                .iter()
                .any(|words| said.contains(words));
            assert!(output.status.success() || is_a_loss, "round {round}: {said}");
            promised.extend(label.filter(|_| output.status.success()));
            losses += usize::from(!output.status.success());
        }
        let labels = place.labels();
        assert!(
            promised.iter().all(|label| labels.contains(label)),
            "round {round}: {promised:?} in {labels:?}"
        );
        promised.drain(..promised.len().saturating_sub(1)).for_each(drop);
        promised.retain(|label| labels.iter().rev().take(2).any(|recent| recent == label));
    }
    assert!(losses > 0, "the writers never met");
    place.run("lzar a $A d/sub; lzar t $A; lzar cat $A d/sub/text | cmp - d/sub/text").succeeds();
}

#[test]
#[ignore = "needs moto"]
fn on_s3() {
    race(Place::moto());
}

#[test]
#[ignore = "needs sshd, and root"]
fn over_sftp() {
    race(Place::sftp());
}
