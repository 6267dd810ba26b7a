//! The commands of the guide, in order, on a machine that lies in a sandbox.

use super::{BLOCK, damage_frame};
use crate::common::Sandbox;

const GUIDE: &str = include_str!("../../../docs/guides/nightly-backups.md");

/// The programs that the guide uses besides lzar.
const STAND_INS: &str = r#"
    mkdir -p bin mnt/backup mnt/second root usr/local/sbin etc/cron.d etc/systemd/system etc/nginx
    printf '#!/bin/sh\necho "dump of $1"\n' > bin/pg_dump
    printf '#!/bin/sh\ncat > "$1"\n' > bin/psql
    printf '#!/bin/sh\ntest -f "etc/systemd/system/$3"\n' > bin/systemctl
    chmod +x bin/*"#;

struct Machine {
    sandbox: Sandbox,
    sections: std::str::Split<'static, &'static str>,
}

impl Machine {
    fn run(&self, script: &str) -> crate::common::Run {
        let root = self.sandbox.root().display();
        let moved = script
            .replace(" /", &format!(" {root}/"))
            .replace("=/", &format!("={root}/"))
            .replace(&format!("{root}/dev/"), "/dev/");
        let password = "export LZAR_PASSWORD=$(cat root/backup.password 2>/dev/null)";
        self.sandbox.shell(&format!("PATH=$PWD/bin:$PATH; {password}\n{moved}"))
    }

    /// Runs the next section, which must have this heading, and returns what it printed.
    fn follow(&mut self, heading: &str) -> String {
        let section = self.sections.next().unwrap();
        assert_eq!(section.lines().next(), Some(heading));
        let blocks = section.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
        self.run(&blocks.collect::<String>()).succeeds().stdout()
    }

    fn snapshots(&self) -> usize {
        let info = self.run("lzar info mnt/backup/machine.lza --json").json().remove(0);
        info["snapshots"].as_array().unwrap().len()
    }
}

#[test]
fn the_guide_does_what_it_says() {
    let mut machine = Machine { sandbox: Sandbox::new(), sections: GUIDE.split("\n## ") };
    machine.sections.next();
    machine.sandbox.shell(STAND_INS).succeeds();
    for name in ["home/ann/thesis.txt", "etc/nginx/nginx.conf"] {
        machine.sandbox.write(name, "first\n");
    }
    machine.sandbox.write("home/ann/secret.key", "secret\n");
    assert!(machine.follow("A first backup").contains("machine.lza: OK"));

    machine.sandbox.write("home/ann/thesis.txt", "good\n");
    let printed = machine.follow("Every night");
    assert!(
        printed.contains("M home/ann/thesis.txt")
            && printed.contains("keep: daily, monthly, label")
    );
    let by_cron = "$(cut -d' ' -f7- etc/cron.d/backup)";
    let by_timer = "$(sed -n 's|^ExecStart=||p' etc/systemd/system/backup.service)";
    let quiet = machine.run(&format!("unset LZAR_PASSWORD; {by_cron}; {by_timer}"));
    assert_eq!(quiet.succeeds().stdout() + &quiet.stderr(), "");
    let before = machine.snapshots();
    machine.run(&format!("mv home away; mkdir home; {by_cron}")).exits(1).says("empty now");
    machine
        .run(&format!("rmdir home; mv away home; mv mnt/backup disk; mkdir mnt/backup; {by_cron}"))
        .exits(1);
    machine.run("rmdir mnt/backup; mv disk mnt/backup").succeeds();
    assert_eq!(machine.snapshots(), before);

    machine.follow("Databases");
    assert_eq!(machine.sandbox.read("shop_restored"), b"dump of shop\n");

    assert!(machine.follow("A second copy elsewhere").ends_with("second/machine.lza: OK\n"));

    let add = "lzar add mnt/backup/machine.lza home etc";
    machine
        .run(&format!(
            "{add} --time '2026-03-01 03:15:02'; : > home/ann/thesis.txt; {add} --time 2026-03-02"
        ))
        .succeeds();
    assert!(machine.follow("Getting one file back").ends_with("(content, mtime)\nfirst\n"));
    assert_eq!(machine.sandbox.read("home/ann/thesis.txt"), b"good\n");

    machine.sandbox.write("etc/nginx/stray.conf", "");
    assert_eq!(machine.follow("Restoring a machine"), "- etc/nginx/stray.conf\n");
    assert_eq!(machine.sandbox.tree("mnt/new/etc"), machine.sandbox.tree("etc"));

    machine.follow("When a password or a secret has leaked");
    machine
        .run("lzar list mnt/backup/machine.lza --password-file root/backup.password.~1~")
        .exits(2);
    machine.run("lzar log mnt/backup/machine.lza '*secret*'").exits(2).says("not in the archive");

    let sound = machine.sandbox.read("mnt/backup/machine.lza");
    machine.sandbox.write("a.lza", &sound);
    damage_frame(&machine.sandbox, BLOCK, 0);
    machine.run("mv a.lza mnt/backup/machine.lza").succeeds();
    assert!(
        machine.follow("When an archive is damaged").ends_with("DAMAGED, repairable\nexit 3\n")
    );
    assert!(machine.sandbox.read("mnt/backup/machine.lza") == sound);
    assert_eq!(machine.sections.next(), None);
}
