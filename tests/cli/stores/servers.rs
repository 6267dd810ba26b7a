//! Real servers on 127.0.0.1, with dummy credentials. Each ends when it is dropped.
#![allow(dead_code, reason = "the benchmark uses only a part")]

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

pub const KEY: &str = "dummy-key-id";
pub const SECRET: &str = "dummy-secret-key";
pub const BUCKET: &str = "bucket";

pub struct Server {
    pub port: u16,
    child: Child,
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

fn run(folder: &Path, script: &str) {
    let output = Command::new("sh").args(["-ec", script]).current_dir(folder).output().unwrap();
    assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
}

/// A port on which nothing listens.
pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

impl Server {
    /// `script` runs in `folder`, with the port in `$PORT`.
    fn start(folder: &Path, script: &str) -> Self {
        let (port, log) = (free_port(), folder.join("server.log"));
        let mut command = Command::new("sh");
        command.args(["-ec", script]).current_dir(folder).env("PORT", port.to_string());
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(fs::File::create(&log).unwrap());
        let mut server = Self { port, child: command.spawn().unwrap() };
        while TcpStream::connect(("127.0.0.1", port)).is_err() {
            assert!(
                server.child.try_wait().unwrap().is_none(),
                "{script}: {}",
                fs::read_to_string(log).unwrap()
            );
            std::thread::sleep(Duration::from_millis(20));
        }
        server
    }

    /// It checks signatures, and keeps its objects as files in `folder/s3/bucket`.
    pub fn s3s_fs(folder: &Path) -> Self {
        let flags =
            format!("--host 127.0.0.1 --port $PORT --access-key {KEY} --secret-key {SECRET}");
        Self::start(folder, &format!("mkdir -p s3/{BUCKET}; exec s3s-fs {flags} s3"))
    }

    /// Its conditional PUT is atomic.
    pub fn moto(folder: &Path) -> Self {
        let server = Self::start(folder, "exec moto_server -H 127.0.0.1 -p $PORT");
        let (mut connection, mut answer) =
            (TcpStream::connect(("127.0.0.1", server.port)).unwrap(), String::new());
        let lines =
            format!("Host: 127.0.0.1:{}\r\nContent-Length: 0\r\nConnection: close", server.port);
        write!(connection, "PUT /{BUCKET} HTTP/1.1\r\n{lines}\r\n\r\n").unwrap();
        connection.read_to_string(&mut answer).unwrap();
        assert!(answer.contains(" 200 "), "{answer}");
        server
    }

    /// Serves `folder/www` with index pages. `/private/` is the same behind the password `ann:secret`.
    /// With `has_tls`, its certificate is signed by `folder/ca.pem`.
    pub fn nginx(folder: &Path, has_tls: bool) -> Self {
        let tls = if has_tls {
            "ssl; ssl_certificate server.pem; ssl_certificate_key server.key"
        } else {
            ""
        };
        if has_tls {
            let new =
                "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2";
            run(
                folder,
                &format!(
                    "{new} -subj /CN=authority -keyout ca.key -out ca.pem
                {new} -subj /CN=server -keyout server.key -out server.pem -CA ca.pem -CAkey ca.key \
                    -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
                ),
            );
        }
        let config = format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}
            http {{ access_log off; default_type application/octet-stream; absolute_redirect off;
                server {{ listen 127.0.0.1:$PORT {tls}; root www; autoindex on;
                    location /private/ {{ alias www/; auth_basic x; auth_basic_user_file users; }} }} }}"
        );
        Self::start(
            folder,
            &format!(
                "mkdir -p www; echo 'ann:{{PLAIN}}secret' > users; echo \"{config}\" > nginx.conf
            exec /usr/sbin/nginx -p \"$PWD\" -e stderr -c nginx.conf"
            ),
        )
    }

    /// Also writes `folder/bin/ssh`, which is the real one with a key, this host's key and no other settings.
    pub fn sshd(folder: &Path) -> Self {
        run(
            folder,
            r#"
            mkdir -p bin /run/sshd
            for key in host user; do ssh-keygen -q -t ed25519 -N '' -f $key.key; done
            echo "* $(cat host.key.pub)" > known_hosts
            printf 'IdentityFile %s\nUserKnownHostsFile %s\nBatchMode yes\nKexAlgorithms curve25519-sha256\n' "$PWD/user.key" "$PWD/known_hosts" > ssh_config
            printf '#!/bin/sh\necho $$ >> %s/ssh.pids\nexec %s -F %s "$@"\n' "$PWD" "$(command -v ssh)" "$PWD/ssh_config" > bin/ssh
            chmod +x bin/ssh"#,
        );
        Self::start(
            folder,
            r#"exec /usr/sbin/sshd -D -e -f /dev/null -h "$PWD/host.key" -o "ListenAddress 127.0.0.1:$PORT" \
            -o "AuthorizedKeysFile $PWD/user.key.pub" -o "StrictModes no" -o "PidFile none" -o "Subsystem sftp internal-sftp""#,
        )
    }
}
