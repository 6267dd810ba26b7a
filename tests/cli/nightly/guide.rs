//! The commands of the guides, in order, on a machine that lies in a sandbox.

use super::{BLOCK, damage_frame};
use crate::common::Sandbox;

const NIGHTLY: &str = include_str!("../../../docs/guides/nightly-backups.md");
const PRUNING: &str = include_str!("../../../docs/guides/pruning.md");
const SERVERS: &str = include_str!("../../../docs/guides/servers.md");
const SEVERAL_MACHINES: &str = include_str!("../../../docs/guides/several-machines.md");
const BREAK_IN: &str = include_str!("../../../docs/guides/break-in.md");

/// The programs that the guides use besides lzar.
const STAND_INS: &str = r#"
    mkdir -p bin mnt/backup mnt/second root usr/local/sbin etc/cron.d etc/systemd/system etc/nginx
    printf '#!/bin/sh\necho "dump of $1"\n' > bin/pg_dump
    printf '#!/bin/sh\ncat > "$1"\n' > bin/psql
    printf '#!/bin/sh\ntest -f "etc/systemd/system/$3"\n' > bin/systemctl
    chmod +x bin/*"#;

/// The folders that stand in for the guides' servers.
const PLACES: [(&str, &str); 4] = [
    ("s3://backups/", "bucket/"),
    ("sftp://ann@example.org/~/", "server/"),
    ("sftp://backup@example.org/~/", "server/"),
    ("sftp://reader@machine.example.org/", "./"),
];

struct Machine {
    sandbox: Sandbox,
    sections: std::str::Split<'static, &'static str>,
    /// The lines of the earlier sections that set `$archive`.
    variables: String,
}

impl Machine {
    fn new(guide: &'static str) -> Self {
        let (sandbox, mut sections) = (Sandbox::new(), guide.split("\n## "));
        sections.next();
        sandbox.shell(STAND_INS).succeeds();
        Self { sandbox, sections, variables: String::new() }
    }

    /// For the guides that start from an existing password.
    fn with_password(guide: &'static str) -> Self {
        let machine = Self::new(guide);
        machine.sandbox.write("root/backup.password", "secret\n");
        machine
    }

    fn run(&self, script: &str) -> crate::common::Run {
        let root = self.sandbox.root().display();
        let moved = format!("{}{script}", self.variables)
            .replace(" /", &format!(" {root}/"))
            .replace("=/", &format!("={root}/"))
            .replace(&format!("{root}/dev/"), "/dev/");
        let moved = PLACES.iter().fold(moved, |script, (url, folder)| script.replace(url, folder));
        assert!(!moved.contains("://"), "{moved}");
        let password = "export LZAR_PASSWORD=$(cat root/backup.password 2>/dev/null)";
        self.sandbox.shell(&format!("PATH=$PWD/bin:$PATH; {password}\n{moved}"))
    }

    /// Runs the next section, which must have this heading, and returns what it printed.
    fn follow(&mut self, heading: &str) -> String {
        let section = self.sections.next().unwrap();
        assert_eq!(section.lines().next(), Some(heading));
        let blocks = section.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
        let script = String::from_iter(blocks);
        let printed = self.run(&script).succeeds().stdout();
        let variables =
            script.split_inclusive('\n').filter(|line| line.starts_with("archive=sftp"));
        self.variables.extend(variables);
        printed
    }

    fn snapshots(&self, archive: &str) -> Vec<u64> {
        let info = self.run(&format!("lzar info {archive} --json")).succeeds().json().remove(0);
        let all = info["snapshots"].as_array().unwrap();
        all.iter().map(|each| each["number"].as_u64().unwrap()).collect()
    }
}

#[test]
fn the_guide_to_nightly_backups_does_what_it_says() {
    let mut machine = Machine::new(NIGHTLY);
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
    let before = machine.snapshots("mnt/backup/machine.lza");
    machine.run(&format!("mv home away; mkdir home; {by_cron}")).exits(1).says("empty now");
    machine
        .run(&format!("rmdir home; mv away home; mv mnt/backup disk; mkdir mnt/backup; {by_cron}"))
        .exits(1);
    machine.run("rmdir mnt/backup; mv disk mnt/backup").succeeds();
    assert_eq!(machine.snapshots("mnt/backup/machine.lza"), before);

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
    for disk in ["backup", "second"] {
        let log = machine.run(&format!("lzar log mnt/{disk}/machine.lza '*secret*'"));
        log.exits(2).says("not in the archive");
    }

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

#[test]
fn the_guide_to_pruning_does_what_it_says() {
    let mut machine = Machine::with_password(PRUNING);
    for day in ["01-15", "01-31", "02-27", "02-28", "03-01", "03-02"] {
        machine.sandbox.write("notes/todo.txt", day);
        let label = if day == "01-15" { "--label before-upgrade" } else { "" };
        machine
            .run(&format!("lzar a notes.lza notes --time '2026-{day} 03:15' {label}"))
            .succeeds();
    }
    let table = PRUNING.split("\n\n```\n").nth(1).unwrap().split("```").next().unwrap();
    assert!(machine.follow("Choose what to keep").starts_with(table));
    machine.follow("Drop the rest");
    machine.follow("When the space comes back");
    assert_eq!(machine.snapshots("notes.lza"), [1, 2, 4, 5, 6]);
    assert_eq!(machine.sections.next(), None);
}

#[test]
fn the_guide_to_servers_does_what_it_says() {
    let mut machine = Machine::with_password(SERVERS);
    machine.sandbox.write("home/ann/thesis.txt", "good\n");
    machine.sandbox.write("etc/fstab", "disks\n");
    machine.run("mkdir server bucket; lzar c machine.lza home").succeeds();
    machine.follow("Copy a local archive over SFTP");
    assert_eq!(machine.snapshots("server/machine.lza"), [1]);
    assert_eq!(machine.follow("Back up straight to S3"), "disks\n");
    assert!(machine.follow("Check the copy").ends_with(": OK\n"));
    machine.follow("Split an archive into volumes");
    machine.run("test -d volumes.lza; test -f single.lza; lzar diff single.lza").succeeds();
    assert_eq!(machine.sections.next(), None);
}

#[test]
fn the_guide_to_several_machines_does_what_it_says() {
    let mut machine = Machine::with_password(SEVERAL_MACHINES);
    for name in ["etc/hostname", "srv/index.html", "var/mail/ann"] {
        machine.sandbox.write(name, name);
    }
    machine.run("mkdir server").succeeds();
    let add =
        "lzar add server/office.lza etc --volume-size 16M --series $series --time 2020-01-0$day";
    machine
        .run(&format!("for day in 1 2 3; do for series in web mail; do {add}; done; done"))
        .succeeds();
    machine.follow("Give each machine a series");
    let heading = SEVERAL_MACHINES.lines().find(|line| line.starts_with("Snapshot ")).unwrap();
    assert!(machine.follow("See what is there").contains(heading));
    let log = machine.run("lzar log $archive etc/hostname").succeeds().lines();
    assert!(log[1].starts_with("       1  web     ") && log[2].starts_with("       2  mail    "));
    assert_eq!(machine.run("lzar log $archive var/mail/ann --json").json()[0]["series"], "mail");

    machine.follow("Drop old snapshots");
    assert_eq!(machine.snapshots("server/office.lza --series web"), [3, 5, 7]);
    assert_eq!(machine.snapshots("server/office.lza --series mail"), [2, 4, 6, 8]);

    assert_eq!(machine.follow("Restore"), "etc/hostname");
    assert_eq!(machine.sandbox.tree("mnt/new/srv"), machine.sandbox.tree("srv"));
    assert!(!machine.sandbox.path("mnt/new/var").exists());

    machine.follow("Move a machine to an archive of its own");
    assert_eq!(machine.snapshots("mnt/backup/mail.lza"), [2, 4, 6, 8]);
    machine.run("lzar diff mnt/backup/mail.lza var/mail").succeeds();
    assert_eq!(machine.sections.next(), None);
}

#[test]
fn the_guide_to_surviving_a_break_in_does_what_it_says() {
    let mut machine = Machine::with_password(BREAK_IN);
    machine.sandbox.write("home/ann/thesis.txt", "good\n");
    let first =
        "lzar c bucket/machine.lza home --volume-size 16M; lzar c mnt/backup/machine.lza home";
    machine.run(&format!("mkdir -p bucket srv/vault; {first}")).succeeds();
    machine.run("sha256sum bucket/machine.lza/* > sums").succeeds();
    machine.follow("Back up with an add-only key");
    machine.run("sha256sum --check sums").succeeds();

    machine.sandbox.write("home/ann/thesis.txt", "ruined\n");
    let add = "lzar add bucket/machine.lza home";
    machine
        .run(&format!("{add}; {add} --time 2200-01-01; {add} --time 2001-01-01; {add}"))
        .succeeds();
    machine.follow("Prune from the trusted machine");
    assert_eq!(machine.snapshots("bucket/machine.lza")[..2], [1, 2]);

    machine.follow("Pull a copy");
    machine.run("touch -d 2026-02-28 srv/vault/machine.lza/*").succeeds();
    let pull = BREAK_IN.lines().find(|line| line.starts_with("lzar copy ")).unwrap();
    let local = "mnt/backup/machine.lza";
    machine.run(&format!("lzar add {local} home; lzar prune {local} --keep-last 1")).succeeds();
    machine.run(&format!("unset LZAR_PASSWORD; {pull}")).succeeds();
    machine.run(&format!("lzar create {local} home --force")).succeeds();
    machine.run(pull).exits(2).says("another archive");
    assert_eq!(machine.snapshots("srv/vault/machine.lza"), [1, 2]);

    machine.run("find srv/vault -type f -mmin -60 -exec touch -d 2026-03-02 {} +").succeeds();
    machine.follow("What an intruder can still do");
    machine.follow("After a break-in");
    assert_eq!(machine.sandbox.read("mnt/new/home/ann/thesis.txt"), b"good\n");
    assert_eq!(machine.sections.next(), None);
}
