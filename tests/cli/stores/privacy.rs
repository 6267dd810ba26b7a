//! What is written is no more open than what it holds.

use super::place::Place;

fn printed(place: &Place, script: &str) -> String {
    place.run(&format!("umask 022; {script}")).succeeds().lines().join(" ")
}

#[test]
fn a_copy_is_as_open_as_its_source_and_the_umask_allow() {
    let place = Place::local();
    place.run("lzar c a.lza d").succeeds();
    for (mode, copied) in [("666", "644"), ("640", "640"), ("604", "600"), ("600", "600")] {
        let script = format!(
            "chmod {mode} a.lza; rm -rf to; mkdir to; lzar copy a.lza to/file; lzar copy a.lza - > to/stream
            lzar copy a.lza to/folder --volume-size 100K; lzar copy to/folder to/back
            find to -type f -printf '%m\\n' | sort -u"
        );
        assert_eq!(printed(&place, &script), copied, "{mode}");
    }
}

#[test]
fn an_open_copy_is_closed_when_it_is_added_to_or_replaced_and_never_opened_again() {
    for flags in ["", "--volume-size 100K"] {
        for change in ["lzar a a.lza d", "lzar c a.lza d/sub --force"] {
            let script = format!(
                "lzar c a.lza d; chmod 644 a.lza; lzar copy a.lza b.lza {flags}
                {change}; chmod 600 a.lza; lzar copy a.lza b.lza --force
                lzar a a.lza d; chmod 644 a.lza; lzar copy a.lza b.lza
                find b.lza -perm /077"
            );
            assert_eq!(printed(&Place::local(), &script), "", "{flags} {change}");
        }
    }
}

#[test]
fn a_closed_folder_of_volumes_and_a_pipe_count_as_private() {
    let script =
        "lzar c a.lza d --volume-size 1M; chmod 644 a.lza/*; chmod 700 a.lza; lzar copy a.lza b.lza
        cat a.lza/*.vol | lzar copy - c.lza; stat -c %a b.lza c.lza";
    assert_eq!(printed(&Place::local(), script), "600 600");
}

#[test]
fn new_volumes_are_as_closed_as_the_most_private_one() {
    let script = "lzar c a.lza d --volume-size 100K; chmod 644 a.lza/*; chmod 600 $(ls a.lza/*.vol | tail -1)
        ls a.lza/*.vol > old; rm d/noise; lzar a a.lza d --sync; lzar prune a.lza --keep-last 1
        stat -c %a $(ls a.lza/*.vol | grep -vFf old) | uniq";
    assert_eq!(printed(&Place::local(), script), "600");
}

#[test]
fn a_file_is_private_while_it_is_written() {
    let script =
        "lzar c a.lza --stdin-name s --from-command 'stat -c %a .lzar-*.tmp'; lzar cat a.lza s";
    assert_eq!(printed(&Place::local(), script), "600");
}

#[test]
#[ignore = "needs setfacl"]
fn a_default_acl_reaches_only_what_all_may_read() {
    let script = "lzar c a.lza d; mkdir to; setfacl -dm u:1500:rw,o::- to
        for mode in 644 640; do chmod $mode a.lza; lzar copy a.lza to/$mode; done
        chmod 644 a.lza; setfacl -m u:1500:- a.lza; lzar copy a.lza denied; stat -c %a to/644 to/640 denied";
    assert_eq!(printed(&Place::local(), script), "660 600 600");
}

#[test]
#[ignore = "needs root, to be another user"]
fn nothing_private_is_added_to_an_open_file_of_somebody_else() {
    let place = Place::local();
    let prepare = r#"chmod 777 .; cp "$(which lzar)" program; lzar c a.lza d; lzar copy a.lza b.lza; cp b.lza before
        lzar a a.lza d; chown 1500 a.lza; chmod 600 a.lza; chmod 666 b.lza"#;
    place.run(prepare).succeeds();
    place
        .run("setpriv --reuid 1500 --regid 1500 --clear-groups ./program copy a.lza b.lza")
        .exits(2)
        .says("only its owner");
    place.run("cmp b.lza before").succeeds();
}

#[test]
#[ignore = "needs sshd, and root"]
fn private_volumes_stay_so_over_sftp() {
    let script = "lzar c one d; chmod 600 one; mkdir far/a.lza; lzar copy one $A; stat -c %a far/a.lza far/a.lza/*.vol | uniq
        chmod 755 far/a.lza; lzar delete $A d/noise; lzar prune $A --keep-last 1; lzar copy $A back
        stat -c %a far/a.lza/*.vol back | uniq";
    assert_eq!(printed(&Place::sftp(), script), "700 600 600");
}
