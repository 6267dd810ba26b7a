//! What is particular to SFTP.

use super::place::Place;
use crate::common::Random;

/// An `ssh` that only writes down its arguments.
fn with_false_ssh(rest: &str) -> Place {
    let place = Place::local();
    place
        .sandbox
        .write("bin/ssh", format!("#!/bin/sh\nprintf '%s\\n' \"$@\" >> arguments\n{rest}\n"));
    place.run("chmod +x bin/ssh").succeeds();
    place
}

#[test]
fn neither_a_host_nor_a_user_nor_a_path_can_be_an_option_of_ssh() {
    let place = with_false_ssh("printf 'no such \\033host\\n' >&2; exit 255");
    for url in [
        "-oProxyCommand=x/a.lza",
        "-l@host/a.lza",
        "ann@-x/a.lza",
        "[-x]/a.lza",
        "a;b/a.lza",
        "ann:hush@host/a.lza",
        "host",
        "host:x/a",
    ] {
        assert!(!place.run(&format!("lzar l 'sftp://{url}'")).exits(2).stderr().contains("hush"));
        assert!(!place.sandbox.path("arguments").exists(), "{url}");
    }
    place
        .run("lzar l 'sftp://ann@[::1]:2222/-x.lza'")
        .exits(2)
        .says(r"ssh has ended: no such \x1bhost");
    let arguments = String::from_utf8(place.sandbox.read("arguments")).unwrap();
    assert!(
        arguments.ends_with("-p\n2222\n-l\nann\n-s\n--\n::1\nsftp\n")
            && arguments.matches("sftp").count() == 1
    );
}

#[test]
fn a_login_that_prints_something_else_is_an_error() {
    let place = with_false_ssh("echo Welcome to the machine; cat > /dev/null");
    place.run("lzar l sftp://host/a.lza").exits(2).says("not SFTP");
}

#[test]
#[ignore = "needs sshd, and root"]
fn a_connection_that_is_lost_at_any_point_is_made_again() {
    let place = Place::sftp();
    place.sandbox.write("d/more", Random::new(9).bytes(1 << 20));
    place.run("mv bin/ssh bin/real; lzar c first.lza d/sub").succeeds();
    // The first connection ends after so many bytes from the server, whose later requests are carried out unheard.
    place.sandbox.write("bin/ssh", "#!/bin/bash\nif rm cut 2> /dev/null; then exec real \"$@\" > >(dd bs=1 count=$CUT status=none; kill $$); else exec real \"$@\"; fi\n");
    for cut in (400..4400).step_by(170) {
        let script = "rm -rf far/a.lza; lzar copy first.lza far/a.lza --volume-size 400K; touch cut; lzar a $A d; lzar t far/a.lza; lzar diff far/a.lza";
        place.run(&format!("chmod +x bin/ssh; export CUT={cut}; {script}")).succeeds();
        assert!(place.files().iter().all(|name| !name.starts_with('.')), "{cut}");
    }
}

#[test]
#[ignore = "needs sshd, and root"]
fn a_failed_write_or_login_leaves_nothing() {
    let place = Place::sftp();
    place.run("lzar c $A d").succeeds();
    place.sandbox.write("large", Random::new(3).bytes(40 << 20));
    let before = place.files();
    place.run("lzar a $A -0 -j1 --stdin-name s --from-command 'cat large; exit 1'").exits(2);
    place.run("lzar c ${AT}no/such/a.lza d").exits(2).says("no such file or folder");
    place.run("rm ssh.pids user.key; lzar a $A d").exits(2).says("Permission denied");
    assert_eq!((place.files(), place.run("cat ssh.pids").lines().len()), (before, 1));
}
