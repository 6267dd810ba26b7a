//! An HTTP proxy in front of one local server, which counts requests, delays them and makes them fail.
#![allow(dead_code, reason = "the benchmark uses only a part")]

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

/// What becomes of one request.
#[derive(Clone)]
pub enum Fate {
    Pass,
    /// It is passed on with this text in its head in the place of that.
    Rewrite(&'static str, &'static str),
    /// It gets this status and these further header lines, and does not reach the server.
    Answer(u16, &'static str),
    /// The same with this status and this body.
    Say(u16, &'static str),
    /// The connection is closed before the server has it.
    Reset,
    /// The server carries it out, but its answer is lost.
    LoseAnswer,
    /// The answer breaks off before its last byte.
    CutAnswer,
    /// A byte of its body is changed.
    Corrupt,
    /// It is never answered.
    Stall,
}

/// Is given the number of a request, from 0, and its head.
type Plan = Box<dyn FnMut(usize, &str) -> Fate + Send>;

#[derive(Default)]
struct State {
    plan: Option<Plan>,
    delay: Duration,
    traffic: Traffic,
}

#[derive(Default, Clone)]
pub struct Traffic {
    /// The head of each request.
    pub requests: Vec<String>,
    /// The bytes of the bodies of requests, and of whole answers.
    pub sent: u64,
    pub received: u64,
}

pub struct Proxy {
    pub port: u16,
    state: Arc<Mutex<State>>,
}

impl Proxy {
    pub fn start(upstream: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        let state = proxy.state.clone();
        thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let state = state.clone();
                thread::spawn(move || serve(client, upstream, &state));
            }
        });
        proxy
    }

    /// Starts counting anew.
    pub fn plan(&self, plan: impl FnMut(usize, &str) -> Fate + Send + 'static) {
        let mut state = self.state.lock().unwrap();
        state.plan = Some(Box::new(plan));
        state.traffic = Traffic::default();
    }

    pub fn calm(&self) {
        self.plan(|_, _| Fate::Pass);
    }

    pub fn delay(&self, delay: Duration) {
        self.state.lock().unwrap().delay = delay;
    }

    pub fn traffic(&self) -> Traffic {
        self.state.lock().unwrap().traffic.clone()
    }
}

/// The head of a request or an answer, and the length that it gives its body.
fn read_head(input: &mut impl BufRead) -> io::Result<(String, Option<u64>)> {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        if input.read_line(&mut head)? == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
    }
    let length = head
        .lines()
        .find_map(|line| line.to_lowercase().strip_prefix("content-length:")?.trim().parse().ok());
    Ok((head, length))
}

fn serve(mut client: TcpStream, upstream: u16, state: &Mutex<State>) -> io::Result<()> {
    client.set_nodelay(true)?;
    let mut input = BufReader::new(client.try_clone()?);
    loop {
        let (mut head, length) = read_head(&mut input)?;
        let mut body = vec![0; length.unwrap_or(0) as usize];
        input.read_exact(&mut body)?;
        let (fate, delay) = {
            let State { plan, delay, traffic } = &mut *state.lock().unwrap();
            let fate = plan.as_mut().map_or(Fate::Pass, |plan| plan(traffic.requests.len(), &head));
            traffic.requests.push(head.clone());
            traffic.sent += body.len() as u64;
            (fate, *delay)
        };
        thread::sleep(delay);
        match fate {
            Fate::Answer(status, lines) => {
                write!(client, "HTTP/1.1 {status} X\r\n{lines}Content-Length: 0\r\n\r\n")?;
                continue;
            }
            Fate::Say(status, text) => {
                write!(
                    client,
                    "HTTP/1.1 {status} X\r\nContent-Length: {}\r\n\r\n{text}",
                    text.len()
                )?;
                continue;
            }
            Fate::Reset => return Ok(()),
            Fate::Stall => return io::copy(&mut input, &mut io::sink()).map(drop),
            Fate::Rewrite(old, new) => head = head.replacen(old, new, 1),
            Fate::Corrupt => body.iter_mut().take(1).for_each(|byte| *byte ^= 1),
            _ => {}
        }
        let mut server = TcpStream::connect(("127.0.0.1", upstream))?;
        server.set_nodelay(true)?;
        server.write_all(head.replacen("\r\n", "\r\nConnection: close\r\n", 1).as_bytes())?;
        server.write_all(&body)?;
        let mut output = BufReader::new(server);
        let (head, length) = read_head(&mut output)?;
        let lines = head
            .split_inclusive("\r\n")
            .filter(|line| !line.to_lowercase().starts_with("connection:"));
        let mut answer = lines.collect::<String>().into_bytes();
        output.take(length.unwrap_or(u64::MAX)).read_to_end(&mut answer)?;
        state.lock().unwrap().traffic.received += answer.len() as u64;
        match fate {
            Fate::LoseAnswer => return Ok(()),
            Fate::CutAnswer => return client.write_all(&answer[..answer.len() - 1]),
            _ => client.write_all(&answer)?,
        }
    }
}
