//! Both readers give the same verdict on catalogs and commits that are changed under valid CRCs.

use std::path::Path;

use super::changed_streams::change;
use super::listing::{assert_lzar_shows, lzar};
use super::view;
use super::writer::{archive, stored_body};
use crate::common::{Random, Sandbox};
use crate::container::frame::{self, Head};
use crate::container::{header, packed_body};

/// It has one snapshot, with every type of entry, in a block and a catalog.
const ARCHIVE: &[u8] = include_bytes!("../../../testdata/valid/crafted-entries.lza");

#[test]
#[ignore = "takes long"]
fn readers_accept_the_same_catalogs_and_commits() {
    let (sandbox, random, path) = (Sandbox::new(), &mut Random::new(2), Path::new("changed.lza"));
    let block = Head::read(ARCHIVE, header::LENGTH).unwrap();
    let intact =
        packed_body::unpack(Head::read(ARCHIVE, block.end()).unwrap().payload(ARCHIVE).unwrap())
            .unwrap()
            .bytes;
    let mut verdicts = [0; 4];
    for round in 0..1000 {
        let (mut catalog, changes_catalog) = (intact.clone(), round % 5 > 0);
        if changes_catalog {
            change(random, &mut catalog);
        }
        let catalog = stored_body(0, &catalog, &catalog);
        let frames = [(frame::BLOCK, block.payload(ARCHIVE).unwrap()), (frame::CATALOG, &catalog)];
        let file = archive(&frames, |commit| {
            if !changes_catalog {
                change(random, commit);
            }
        });
        sandbox.write(path, &file);

        let (verdict, run) = (view::read(&sandbox.path(path)), lzar(&sandbox, "test", path, &[]));
        let exit_code = view::exit_code(&verdict);
        assert_eq!(
            run.output.status.code(),
            Some(exit_code),
            "round {round}: {:?} against {}",
            verdict.err(),
            run.stderr()
        );
        verdicts[exit_code as usize] += 1;
        if let Ok(listing) = verdict {
            assert_lzar_shows(&sandbox, path, &listing);
        }
    }
    assert!(verdicts[0] > 100 && verdicts[3] > 100, "{verdicts:?}");
}
