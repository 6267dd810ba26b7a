//! One session of SFTP, version 3, through the user's `ssh`. Any number of requests may be in flight.

use std::collections::HashMap;
use std::io::{self, BufReader, Read, Write};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU32, AtomicU64};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use openssh_sftp_protocol::file_attrs::FileAttrs;
use openssh_sftp_protocol::request::{Hello, Request, RequestInner};
use openssh_sftp_protocol::response::{
    Extensions, Response, ResponseInner, ServerVersion, StatusCode,
};
use openssh_sftp_protocol::{ErrorCode, ssh_format};

use super::retry::RequestError;
use crate::common::error::describe;
use crate::common::name::Escaped;
use crate::common::threads::pool::lock;

/// The longest packet accepted from the server. Anything longer is some other program's output.
const LONGEST_PACKET: usize = 1 << 20;
/// Logging in may take this many timeouts, since the user may have to type a passphrase or check a host
/// key.
const LOGIN_FACTOR: u32 = 4;

/// The server and user for `ssh`. Neither name starts with a dash.
pub(super) struct Login {
    pub(super) user: Option<String>,
    pub(super) host: String,
    pub(super) port: Option<u16>,
}

/// The channel for the reply to each pending request, by its id. None once the session has ended.
type ReplySenders = Mutex<Option<HashMap<u32, Sender<Vec<u8>>>>>;

pub(super) struct SshSession {
    child: Mutex<Child>,
    outbox: Sender<Vec<u8>>,
    reply_senders: Arc<ReplySenders>,
    /// Counts the answers, so that a long queue is not taken for a silent server.
    answers: Arc<AtomicU64>,
    next_id: AtomicU32,
    /// Collects what `ssh` says on standard error, and gives the last lines of that when it ends.
    stderr_reader: Mutex<Option<JoinHandle<String>>>,
    timeout: Duration,
    pub(super) can_sync: bool,
}

/// The server's reply to one request.
pub(super) enum Reply {
    Data(Vec<u8>),
    End,
    Other(ResponseInner),
}

/// A request that has been sent.
pub(super) struct PendingReply<'a>(&'a SshSession, Receiver<Vec<u8>>);

impl Login {
    fn command(&self) -> Command {
        let mut command = Command::new("ssh");
        // Turn off the forwardings and commands that the user's settings may enable for interactive
        // logins.
        command.args([
            "-T",
            "-oForwardX11=no",
            "-oForwardAgent=no",
            "-oClearAllForwardings=yes",
            "-oPermitLocalCommand=no",
            "-oRemoteCommand=none",
        ]);
        self.port.iter().for_each(|port| _ = command.args(["-p", &port.to_string()]));
        self.user.iter().for_each(|user| _ = command.args(["-l", user]));
        command.args(["-s", "--", &self.host, "sftp"]).env_remove("LZAR_PASSWORD");
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }
}

impl SshSession {
    pub(super) fn open(login: &Login, timeout: Duration) -> io::Result<Self> {
        let cannot_run =
            |error| io::Error::other(format!("ssh cannot be run: {}", describe(&error)));
        let mut child = login.command().spawn().map_err(cannot_run)?;
        let pipes = (child.stdin.take(), child.stdout.take(), child.stderr.take());
        let (Some(mut input), Some(output), Some(errors)) = pipes else {
            return Err(io::ErrorKind::BrokenPipe.into());
        };
        let ((outbox, packets), (greeter, greeting)) =
            (crossbeam_channel::unbounded::<Vec<u8>>(), crossbeam_channel::bounded(1));
        let mut session = Self {
            child: Mutex::new(child),
            outbox,
            reply_senders: Arc::new(Mutex::new(Some(HashMap::new()))),
            answers: Arc::default(),
            next_id: AtomicU32::new(0),
            stderr_reader: Mutex::new(None),
            timeout,
            can_sync: false,
        };
        // On a thread of its own, so that a server which stops reading cannot block the caller.
        thread::Builder::new()
            .spawn(move || packets.iter().try_for_each(|packet| input.write_all(&packet)))?;
        let (reply_senders, answers) = (session.reply_senders.clone(), session.answers.clone());
        thread::Builder::new().spawn(move || deliver(output, greeter, &reply_senders, &answers))?;
        session.stderr_reader =
            Mutex::new(Some(thread::Builder::new().spawn(move || last_lines(errors))?));
        let _ = session
            .outbox
            .send(ssh_format::to_bytes(&Hello { version: 3 }).map_err(io::Error::other)?);
        let packet: Vec<u8> = greeting
            .recv_timeout(LOGIN_FACTOR * timeout)
            .map_err(|silence| session.end(silence))?;
        let version =
            ServerVersion::deserialize(&mut ssh_format::Deserializer::from_bytes(&packet)).ok();
        let version = version.filter(|server| server.version == 3).ok_or_else(not_sftp)?;
        session.can_sync = version.extensions.contains(Extensions::FSYNC);
        Ok(session)
    }

    pub(super) fn is_open(&self) -> bool {
        lock(&self.reply_senders).is_some()
    }

    pub(super) fn send(&self, inner: RequestInner) -> PendingReply<'_> {
        let (request_id, (mailbox, reply)) =
            (self.next_id.fetch_add(1, Relaxed), crossbeam_channel::bounded(1));
        if let (Some(reply_senders), Ok(packet)) =
            (&mut *lock(&self.reply_senders), ssh_format::to_bytes(&Request { request_id, inner }))
        {
            reply_senders.insert(request_id, mailbox);
            let _ = self.outbox.send(packet);
        }
        PendingReply(self, reply)
    }

    /// Ends the session, and returns an error with the cause.
    fn end(&self, silence: RecvTimeoutError) -> io::Error {
        lock(&self.reply_senders).take();
        let mut stderr_reader = lock(&self.stderr_reader);
        // Wait briefly for ssh's last error message. The wait is bounded, since a child of ssh may keep
        // the pipe open.
        for _ in 0..20 {
            if silence.is_disconnected()
                && stderr_reader.as_ref().is_some_and(|thread| !thread.is_finished())
            {
                thread::sleep(Duration::from_millis(10));
            }
        }
        let _ = lock(&self.child).kill();
        let words = stderr_reader
            .take_if(|thread| thread.is_finished())
            .and_then(|thread| thread.join().ok());
        io::Error::other(match words.filter(|words| !words.is_empty()) {
            _ if silence.is_timeout() => "the server has not answered in time".into(),
            Some(words) => format!("ssh has ended: {words}"),
            None => "ssh has ended, or what it passed on was not SFTP".into(),
        })
    }
}

impl Drop for SshSession {
    fn drop(&mut self) {
        let mut child = lock(&self.child);
        let _ = child.kill().and_then(|()| child.wait());
    }
}

impl PendingReply<'_> {
    /// For a request that changes something. Only a plain success counts as one.
    pub(super) fn confirm(self) -> Result<(), RequestError> {
        match self.wait()? {
            Reply::Other(ResponseInner::Status { status_code: StatusCode::Success, .. }) => Ok(()),
            _ => Err(RequestError::permanent("the server has not confirmed the request")),
        }
    }

    /// For a request that asks for a file's attributes.
    pub(super) fn attributes(self) -> Result<FileAttrs, RequestError> {
        match self.wait()? {
            Reply::Other(ResponseInner::Attrs(found)) => Ok(found),
            _ => Err(RequestError::Permanent(not_sftp())),
        }
    }

    /// A failure that the server reports is permanent. A lost connection is transient.
    pub(super) fn wait(self) -> Result<Reply, RequestError> {
        let Self(session, mailbox) = self;
        let mut packet = loop {
            let answers = session.answers.load(Relaxed);
            match mailbox.recv_timeout(session.timeout) {
                Ok(packet) => break packet,
                Err(RecvTimeoutError::Timeout) if session.answers.load(Relaxed) != answers => {}
                Err(silence) => return Err(RequestError::Transient(session.end(silence), None)),
            }
        };
        if Response::is_data(packet[0]) {
            // Its type, the request's id and the length come first.
            return Ok(Reply::Data(packet.split_off(packet.len().min(9))));
        }
        let (response, _) = ssh_format::from_bytes::<Response>(&packet)
            .map_err(|_| RequestError::Permanent(not_sftp()))?;
        let ResponseInner::Status { status_code, .. } = response.response_inner else {
            return Ok(Reply::Other(response.response_inner));
        };
        let (kind, cause) = match status_code {
            StatusCode::Success => return Ok(Reply::Other(response.response_inner)),
            StatusCode::Eof => return Ok(Reply::End),
            StatusCode::Failure(ErrorCode::NoSuchFile) => {
                (io::ErrorKind::NotFound, "there is no such file or folder on the server")
            }
            StatusCode::Failure(ErrorCode::PermDenied) => {
                (io::ErrorKind::PermissionDenied, "the server denies permission")
            }
            StatusCode::Failure(ErrorCode::OpUnsupported | ErrorCode::BadMessage) => {
                (io::ErrorKind::Unsupported, "the server does not support that")
            }
            StatusCode::Failure(_) => (
                io::ErrorKind::Other,
                "the server reports a failure without a reason, as it does for a full disk",
            ),
        };
        Err(RequestError::Permanent(io::Error::new(kind, cause)))
    }
}

pub(super) fn not_sftp() -> io::Error {
    io::Error::other("the server's answer is not SFTP, version 3")
}

/// Sends the first packet to `greeter`, and each later one to the request with its id, until the session
/// ends.
fn deliver(
    output: impl Read,
    greeter: Sender<Vec<u8>>,
    reply_senders: &ReplySenders,
    answers: &AtomicU64,
) {
    let (mut output, mut greeter) = (BufReader::with_capacity(256 << 10, output), Some(greeter));
    let mut next = || {
        let mut length = [0; 4];
        output.read_exact(&mut length).ok()?;
        let length = Some(u32::from_be_bytes(length) as usize)
            .filter(|length| (5..=LONGEST_PACKET).contains(length))?;
        let mut packet = vec![0; length];
        output.read_exact(&mut packet).ok().map(|()| packet)
    };
    while let Some(packet) = next() {
        let id = u32::from_be_bytes([packet[1], packet[2], packet[3], packet[4]]);
        let mailbox = greeter.take().or_else(|| lock(reply_senders).as_mut()?.remove(&id));
        answers.fetch_add(1, Relaxed);
        let _ = mailbox.map(|mailbox| mailbox.send(packet));
    }
    lock(reply_senders).take();
}

fn last_lines(mut errors: impl Read) -> String {
    let (mut kept, mut buffer) = (Vec::new(), [0; 1024]);
    while let Ok(length @ 1..) = errors.read(&mut buffer) {
        kept.extend_from_slice(&buffer[..length]);
        kept.drain(..kept.len().saturating_sub(4096));
    }
    let lines =
        kept.split(|byte| *byte == b'\n').map(<[u8]>::trim_ascii).filter(|line| !line.is_empty());
    let lines = Vec::from_iter(lines.map(|line| Escaped(line).to_string()));
    lines[lines.len().saturating_sub(2)..].join(" ")
}
