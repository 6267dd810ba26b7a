//! A name or a proxy setting that speaks of a server never quietly means something else.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use super::place::Place;
use super::servers::free_port;

#[test]
fn what_looks_like_a_place_on_a_server_is_not_written_here() {
    let place = Place::local();
    place.run("lzar c a.lza d; mkdir -p s3:/bucket; cp a.lza host:old.lza").succeeds();
    let before = place.sandbox.tree(".");
    for name in ["host:b.lza", "ann@host:b.lza", "ann@host", "s3:/bucket/b.lza", "host:old.lza"] {
        for command in [
            "create NAME d --force",
            "create NAME d --volume-size 1M --dry-run",
            "add NAME d",
            "copy a.lza NAME",
            "repair a.lza -o NAME --force",
            "export a.lza NAME --force",
        ] {
            let run = place.run(&format!("lzar {}", command.replace("NAME", name)));
            run.exits(2).says(if name == "host:old.lza" && command.contains("1M") {
                "not a folder"
            } else {
                "put ./ in front"
            });
        }
    }
    assert!(place.sandbox.tree(".") == before);
    place
        .run("lzar t host:old.lza; lzar a ./host:old.lza d; lzar c home-2025-01-31T23:59.lza d")
        .succeeds();
}

#[test]
fn a_proxy_that_cannot_be_used_is_not_passed_by() {
    let place = Place::local();
    let list =
        format!("AWS_ENDPOINT_URL=http://127.0.0.1:{} lzar l s3://bucket/a.lza", free_port());
    for variable in ["ALL_PROXY", "all_proxy", "http_proxy", "HTTPS_PROXY"] {
        for value in ["socks5h://ann:hush@127.0.0.1:1", "ftp://127.0.0.1:1", "'http://no such'"] {
            let run = place.run(&format!("{variable}={value} no_proxy=other {list}"));
            assert!(!run.exits(2).says(&format!("{variable} is not")).stderr().contains("hush"));
        }
    }
    place
        .run(&format!("ALL_PROXY=socks5://127.0.0.1:1 NO_PROXY='a, 127.0.0.1' {list}"))
        .says("Connection refused");
    let over_ssh =
        format!("ALL_PROXY=socks5://127.0.0.1:1 lzar l sftp://127.0.0.1:{}/a.lza", free_port());
    place.run(&over_ssh).exits(2).says("ssh would ignore");
}

/// A server that gives every request the same answer.
fn answering(answer: String) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            BufReader::new(&client).lines().map_while(Result::ok).find(String::is_empty);
            let _ = write!(
                client,
                "HTTP/1.1 {answer}\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
            );
        }
    });
    port
}

#[test]
fn each_server_of_a_redirect_has_its_own_proxy() {
    let first = answering(format!("302 Found\r\nLocation: http://127.0.0.1:{}/a.lza", free_port()));
    let list = format!("no_proxy=127.0.0.1:{first} lzar l http://127.0.0.1:{first}/a.lza");
    let (place, proxy) = (Place::local(), answering("403 Forbidden".into()));
    place
        .run(&format!("http_proxy=127.0.0.1:{proxy} {list}"))
        .exits(2)
        .says("the proxy has made no");
    place
        .run(&format!("all_proxy=socks5://127.0.0.1:{proxy} {list}"))
        .exits(2)
        .says("all_proxy is not");
}
