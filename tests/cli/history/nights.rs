//! An archive that gets a snapshot each night, and the trees that those must restore.

use serde_json::Value;

use crate::common::Run;
use crate::stores::place::Place;

/// The flags for an archive in one file, and for one in volumes.
pub const LAYOUTS: [&str; 2] = ["", "--volume-size 1M"];

/// `night N...` changes 100 kB of `d` for each N, and backs it up with the label `night-N`.
const NIGHT: &str = r#"night() { for label; do
    head -c 100000 /dev/urandom > d/changing; cp -a d tree-$label; lzar add $A d -0 --sync --label night-$label $V
done; }"#;

/// Its scripts have the function `night`, the flags in `$V`, and a second archive in the same place as `$B`.
pub struct Nights {
    pub place: Place,
    flags: String,
}

impl Nights {
    pub fn at(place: Place, flags: &str) -> Self {
        Self { place, flags: flags.into() }
    }

    pub fn local(flags: &str) -> Self {
        Self::at(Place::local(), flags)
    }

    /// Over SFTP, with a server in the place of `ssh`, so that no connection is made.
    /// Its flags come from `$RIGHTS`, and the requests pass through the command in `$RELAY`.
    pub fn piped_sftp() -> Self {
        let mut place = Place::local();
        let server = "${RELAY:-cat} | $(ls /usr/lib*/{openssh/,ssh/,}sftp-server 2> /dev/null | head -1) $RIGHTS";
        place.sandbox.write("bin/ssh", format!("#!/bin/bash\n{server}\n"));
        place.run("chmod +x bin/ssh").succeeds();
        place.prefix = format!("sftp://127.0.0.1{}/", place.sandbox.root().display());
        Self::at(place, "")
    }

    pub fn run(&self, script: &str) -> Run {
        self.place.run(&format!("{NIGHT}; B=${{AT}}b.lza; V='{}'; {script}", self.flags))
    }

    /// What the last command of a script that must succeed prints with `--json`.
    #[track_caller]
    pub fn json(&self, script: &str) -> Value {
        self.run(&format!("{script} --json")).succeeds().json().pop().unwrap()
    }

    #[track_caller]
    pub fn written(&self, script: &str) -> u64 {
        self.json(script)["written"].as_u64().unwrap()
    }

    /// The bytes of a file of the sandbox, or of all files in a folder.
    pub fn size(&self, name: &str) -> u64 {
        let sizes = self.run(&format!("find {name} -type f -printf '%s\\n'")).succeeds().lines();
        sizes.iter().map(|size| size.parse::<u64>().unwrap()).sum()
    }

    /// The archive is sound, has exactly the snapshots with these labels (less `night-`), and restores each.
    /// One without a label goes by its number.
    #[track_caller]
    pub fn assert_holds(&self, archive: &str, labels: &str) {
        let info = self.json(&format!("lzar info {archive}"));
        let all = info["snapshots"].as_array().unwrap().iter().filter(|it| !it["time"].is_null());
        let name = |it: &Value| match it["label"].as_str() {
            Some(label) => label.trim_start_matches("night-").to_owned(),
            None => it["number"].to_string(),
        };
        let all = Vec::from_iter(all.map(|it| (name(it), &it["number"])));
        let found = Vec::from_iter(all.iter().map(|(label, _)| label.as_str()));
        assert_eq!(found.join(" "), labels, "{archive} {}", self.flags);
        let restores = all.iter().map(|(label, number)| {
            format!("rm -rf out; lzar x {archive} --snapshot {number} -C out; diff -r tree-{label} out/d\n")
        });
        self.run(&format!("{}lzar test {archive}", String::from_iter(restores))).succeeds();
    }
}
