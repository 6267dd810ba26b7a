//! The steps of writers against each other, on objects in memory: each writer is stopped at each of
//! its requests in turn, and others run there.

use std::collections::BTreeMap;
use std::io;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};

use super::VolumeStore;
use super::names::{FileName, GenerationId, Head};
use crate::common::error::Result;
use crate::store::audience::Audience;
use crate::store::interface::{Intent, Store};
use crate::store::objects::{Object, Objects, PlaceContents, Staging, Uploading, Writing, changed};

type Files = Arc<Mutex<BTreeMap<String, Vec<u8>>>>;

/// Is told the number of each request before and after it is carried out, and may fail it.
type Hook = Box<dyn FnMut(usize, bool) -> io::Result<()> + Send>;

struct Memory {
    files: Files,
    is_staged: bool,
    requests: AtomicUsize,
    hook: Mutex<Hook>,
}

impl Memory {
    fn request<T>(
        &self,
        action: impl FnOnce(&mut BTreeMap<String, Vec<u8>>) -> io::Result<T>,
    ) -> io::Result<T> {
        let mut hook = self.hook.lock().unwrap();
        let number = self.requests.fetch_add(1, SeqCst);
        hook(number, false)?;
        let result = action(&mut self.files.lock().unwrap());
        hook(number, true).and(result)
    }
}

impl Objects for Memory {
    fn contents(&self) -> io::Result<PlaceContents> {
        self.request(|files| {
            Ok(PlaceContents::Folder(
                files.iter().map(|(name, bytes)| Object::new(name, bytes.len() as u64)).collect(),
            ))
        })
    }

    fn read(&self, object: &Object, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.request(|files| {
            let bytes = files.get(&object.name).ok_or(io::ErrorKind::NotFound)?;
            let bytes = Some(bytes)
                .filter(|bytes| bytes.len() as u64 == object.size)
                .ok_or_else(changed)?;
            buffer.copy_from_slice(&bytes[offset as usize..][..buffer.len()]);
            Ok(())
        })
    }

    fn writing(&self) -> Option<Writing<'_>> {
        Some(if self.is_staged { Writing::Staged(self) } else { Writing::AtOnce(self) })
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.request(|files| Ok(files.remove(name))).map(drop)
    }
}

fn insert_new(files: &mut BTreeMap<String, Vec<u8>>, name: &str, bytes: &[u8]) -> io::Result<()> {
    if files.contains_key(name) {
        return Err(io::ErrorKind::AlreadyExists.into());
    }
    files.insert(name.into(), bytes.into());
    Ok(())
}

impl Uploading for Memory {
    fn upload(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        self.request(|files| insert_new(files, name, bytes))
    }
}

impl Staging for Memory {
    fn make_folder(&self) -> io::Result<bool> {
        Ok(false)
    }

    fn remove_folder(&self) -> io::Result<()> {
        Ok(())
    }

    fn restrict(&self, _: Audience) -> io::Result<()> {
        Ok(())
    }

    fn write(&self, name: &str, bytes: &[u8], _: u64, _: bool) -> io::Result<()> {
        self.upload(name, bytes)
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.request(|files| {
            let bytes = files.get(from).ok_or(io::ErrorKind::NotFound)?.clone();
            insert_new(files, to, &bytes).map(|()| drop(files.remove(from)))
        })
    }

    fn sync_names(&self) -> io::Result<()> {
        Ok(())
    }
}

#[derive(Clone)]
struct Place {
    files: Files,
    is_staged: bool,
}

/// Each appends a record of two and a half volumes, or writes all bytes again.
#[derive(Debug, Clone, Copy)]
enum Act {
    Add(u8),
    Rewrite,
}

const RECORD: usize = 2560;

impl Place {
    fn store(&self, hook: Hook) -> VolumeStore {
        let Self { files, is_staged } = self.clone();
        let objects =
            Arc::new(Memory { files, is_staged, requests: 0.into(), hook: Mutex::new(hook) });
        VolumeStore { path: "memory".into(), objects, volume_size: Some(1024) }
    }

    fn play(&self, act: Act, hook: Hook) -> Result<()> {
        let failed = |cause| crate::Error::Io { path: "memory".into(), action: "play", cause };
        let store = self.store(hook);
        let (mut write, bytes) = match (act, store.claim(Intent::Change)?) {
            (Act::Add(byte), None) => (store.create(false, false)?, vec![byte; RECORD]),
            (Act::Add(byte), Some(claim)) => (claim.append(0, false)?, vec![byte; RECORD]),
            (Act::Rewrite, None) => return Ok(()),
            (Act::Rewrite, Some(claim)) => {
                let old = claim.bytes()?;
                let mut bytes = vec![0; old.length() as usize];
                old.read_at(&mut bytes, 0).map_err(failed)?;
                (claim.replace(false)?, bytes)
            }
        };
        write.append(&bytes).map_err(failed)?;
        write.publish()
    }

    fn play_calmly(&self, act: Act) -> Result<()> {
        self.play(act, Box::new(|_, _| Ok(())))
    }

    fn content(&self) -> Vec<u8> {
        let Ok(stored) = self.store(Box::new(|_, _| Ok(()))).open() else { return Vec::new() };
        assert_eq!(stored.missing(), [""; 0]);
        let mut bytes = vec![0; stored.length() as usize];
        stored.read_at(&mut bytes, 0).map(|()| bytes).unwrap()
    }

    /// Each record in `promised` is there, and the next writer leaves nothing but the archive and its head.
    fn check(&self, promised: &[u8], case: &str) {
        for last in [None, Some(99)] {
            last.into_iter().for_each(|byte| self.play_calmly(Act::Add(byte)).expect(case));
            let content = self.content();
            for byte in promised.iter().chain(&last) {
                assert!(
                    memchr::memmem::find(&content, &[*byte; RECORD]).is_some(),
                    "{byte} is lost: {case}"
                );
            }
        }
        let (content, files) = (self.content(), self.files.lock().unwrap().clone());
        let (volumes, others): (Vec<_>, Vec<_>) =
            files.into_iter().partition(|(name, _)| name.ends_with(".vol"));
        assert!(
            volumes.into_iter().flat_map(|(_, bytes)| bytes).eq(content),
            "stray volumes: {case}"
        );
        assert_eq!(others.len(), 1, "{case}");
    }
}

/// Calls `play` with each kind of place, empty and not, each act, and each request until it says
/// that the act never came to that one.
fn for_each_case(mut play: impl FnMut(Place, Vec<u8>, Act, usize, String) -> bool) {
    for (is_staged, promised, act) in [false, true].into_iter().flat_map(|is_staged| {
        [(vec![], Act::Add(2)), (vec![1], Act::Add(2)), (vec![1], Act::Rewrite)]
            .map(|(promised, act)| (is_staged, promised, act))
    }) {
        let reached = (0..).take_while(|request| {
            let place = Place { files: Files::default(), is_staged };
            promised.iter().for_each(|byte| place.play_calmly(Act::Add(*byte)).unwrap());
            play(
                place,
                promised.clone(),
                act,
                *request,
                format!("{act:?} on {promised:?} at {request}, staged {is_staged}"),
            )
        });
        assert!(reached.count() > 5);
    }
}

fn note(promised: &mut Vec<u8>, act: Act, result: Result<()>) {
    if let (Act::Add(byte), Ok(())) = (act, result) {
        promised.push(byte);
    }
}

#[test]
fn whatever_comes_between_two_requests_no_finished_write_is_lost() {
    use Act::{Add, Rewrite};
    for others in [
        &[Add(3)][..],
        &[Rewrite],
        &[Add(3), Rewrite],
        &[Rewrite, Add(3)],
        &[Add(3), Rewrite, Add(4), Rewrite],
    ] {
        // Also with the answer to that request lost.
        for loses_the_answer in [false, true] {
            for_each_case(|place, promised, act, request, case| {
                let (promised, has_struck) =
                    (Arc::new(Mutex::new(promised)), Arc::new(AtomicUsize::new(0)));
                let shared = (place.clone(), promised.clone(), has_struck.clone(), others.to_vec());
                let result = place.play(
                    act,
                    Box::new(move |number, is_done| {
                        let (place, promised, has_struck, others) = &shared;
                        if number != request || is_done != loses_the_answer {
                            return Ok(());
                        }
                        has_struck.store(1, SeqCst);
                        for other in others {
                            place.play_calmly(*other).unwrap();
                            note(&mut promised.lock().unwrap(), *other, Ok(()));
                        }
                        if is_done { Err(io::ErrorKind::ConnectionReset.into()) } else { Ok(()) }
                    }),
                );
                note(&mut promised.lock().unwrap(), act, result);
                place.check(
                    &promised.lock().unwrap(),
                    &format!("{case}, with {others:?}, answer lost {loses_the_answer}"),
                );
                has_struck.load(SeqCst) == 1
            });
        }
    }
}

#[test]
fn a_writer_that_dies_at_any_request_leaves_an_archive_that_the_next_one_tidies() {
    for_each_case(|place, mut promised, act, request, case| {
        let made = Arc::new(AtomicUsize::new(0));
        let counter = made.clone();
        let result = place.play(
            act,
            Box::new(move |number, _| {
                counter.store(number + 1, SeqCst);
                if number < request { Ok(()) } else { Err(io::ErrorKind::ConnectionReset.into()) }
            }),
        );
        note(&mut promised, act, result);
        place.check(&promised, &case);
        made.load(SeqCst) > request
    });
}

#[test]
fn names_and_heads_are_spelt_as_the_spec_shows_them() {
    let generation = GenerationId { count: 2, tag: 0x5e1f_0c9a_77b3_d410 };
    let head = Head { generation, volume_size: 16 << 20, length: 20_000_000 };
    let spec = include_str!("../../../format-spec/volumes.md");
    assert!(
        spec.contains(str::from_utf8(&head.encode()).unwrap()),
        "{}",
        head.encode().escape_ascii()
    );
    assert_eq!(
        (Head::decode(&head.encode()), head.encode().len() as u64),
        (Some(head), Head::LENGTH)
    );
    for name in
        [FileName::Volume(generation, 16 << 20), FileName::Head(2), FileName::Draft(generation)]
    {
        assert!(
            spec.contains(&name.to_string()) && FileName::parse(&name.to_string()) == Some(name)
        );
    }
    assert_eq!(
        ["2.head", "00000002.HEAD", "a.vol", "+0000002.head"].map(FileName::parse),
        [None; 4]
    );
}
