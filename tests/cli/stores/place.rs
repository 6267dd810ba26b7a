//! A sandbox with a place for archives.

use std::process::Command;

use super::proxy::Proxy;
use super::servers::{BUCKET, KEY, SECRET, Server};
use crate::common::{Random, Run, Sandbox};

/// In its scripts, `$A` is the archive `a.lza` there, and `$AT` what comes before any such name.
pub struct Place {
    // First, so that it has ended before its folder goes.
    _server: Option<Server>,
    pub proxy: Option<Proxy>,
    pub sandbox: Sandbox,
    pub prefix: String,
    /// The folder of the sandbox in which the archives can be seen as files.
    pub folder: Option<&'static str>,
}

impl Place {
    /// It has the tree `d`, with 300 kB in it that do not compress.
    fn new(
        sandbox: Sandbox,
        server: Option<Server>,
        proxy: Option<Proxy>,
        prefix: String,
        folder: Option<&'static str>,
    ) -> Self {
        sandbox.write("d/noise", Random::new(1).bytes(300_000));
        sandbox.write("d/sub/text", Random::new(2).text(50_000));
        Self { _server: server, proxy, sandbox, prefix, folder }
    }

    pub fn local() -> Self {
        Self::new(Sandbox::new(), None, None, String::new(), Some("."))
    }

    pub fn s3s_fs() -> Self {
        let sandbox = Sandbox::new();
        let server = Server::s3s_fs(sandbox.root());
        let proxy = Proxy::start(server.port);
        Self::new(sandbox, Some(server), Some(proxy), format!("s3://{BUCKET}/"), Some("s3/bucket"))
    }

    pub fn moto() -> Self {
        let sandbox = Sandbox::new();
        let server = Server::moto(sandbox.root());
        let proxy = Proxy::start(server.port);
        Self::new(sandbox, Some(server), Some(proxy), format!("s3://{BUCKET}/"), None)
    }

    pub fn sftp() -> Self {
        let sandbox = Sandbox::new();
        sandbox.write("far/.keep", "");
        let server = Server::sshd(sandbox.root());
        let prefix = format!("sftp://127.0.0.1:{}{}/far/", server.port, sandbox.root().display());
        Self::new(sandbox, Some(server), None, prefix, Some("far"))
    }

    pub fn http() -> Self {
        let sandbox = Sandbox::new();
        let server = Server::nginx(sandbox.root(), false);
        let proxy = Proxy::start(server.port);
        let prefix = format!("http://127.0.0.1:{}/", proxy.port);
        Self::new(sandbox, Some(server), Some(proxy), prefix, Some("www"))
    }

    pub fn proxy(&self) -> &Proxy {
        self.proxy.as_ref().unwrap()
    }

    pub fn command(&self, script: &str) -> Command {
        let mut command = self.sandbox.command("bash");
        command.args(["-euo", "pipefail", "-c", &format!("PATH=$PWD/bin:$PATH; {script}")]);
        command.env("HOME", self.sandbox.root()).env_remove("XDG_CACHE_HOME");
        command.env("AT", &self.prefix).env("A", format!("{}a.lza", self.prefix));
        let port = self.proxy.as_ref().map_or(1, |proxy| proxy.port);
        command.env("AWS_ENDPOINT_URL", format!("http://127.0.0.1:{port}"));
        command.env("AWS_ACCESS_KEY_ID", KEY).env("AWS_SECRET_ACCESS_KEY", SECRET);
        command
    }

    pub fn run(&self, script: &str) -> Run {
        Run::of(&mut self.command(script))
    }

    /// The names in the folder of `a.lza`, in order.
    pub fn files(&self) -> Vec<String> {
        self.run(&format!("LC_ALL=C ls -A {}/a.lza", self.folder.unwrap())).succeeds().lines()
    }

    /// The labels of the complete snapshots of `$A`.
    pub fn labels(&self) -> Vec<String> {
        let run = self.run("lzar info $A --json");
        let info = run.json().pop().unwrap_or_else(|| panic!("{}", run.stderr()));
        let complete =
            info["snapshots"].as_array().unwrap().iter().filter(|each| !each["time"].is_null());
        complete.filter_map(|each| Some(each["label"].as_str()?.to_owned())).collect()
    }
}
