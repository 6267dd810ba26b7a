//! The sizes that the codecs reach on the Calgary and Canterbury corpora, each file on its own.
//!
//! The corpora are not in the repository. Unpack them into `calgary` and `canterbury` under one
//! folder, and run `LZAR_CORPORA=FOLDER cargo test --release --test library corpora -- --ignored`.
//!
//! Each codec is held to the sizes that its page in `docs/` gives, and some also to those of their
//! papers. The figures for LZPP, LZSS, WinZip and RK are from Tables 1 and 2 of Paweł Pylak, "Efficient
//! modification of LZSS compression algorithm".

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex, OnceLock};
use std::{env, fs};

use lzar::codec::{Codec, Method, compress, decompress};

struct Corpus {
    folder: &'static str,
    /// Each file's name, its size, and its size under Pylak's LZPP.
    files: &'static [(&'static str, usize, usize)],
}

const CALGARY: Corpus = Corpus {
    folder: "calgary",
    files: &[
        ("bib", 111_261, 32_659),
        ("book1", 768_771, 278_018),
        ("book2", 610_856, 185_356),
        ("geo", 102_400, 61_815),
        ("news", 377_109, 125_811),
        ("obj1", 21_504, 10_054),
        ("obj2", 246_814, 75_750),
        ("paper1", 53_161, 18_026),
        ("paper2", 82_199, 28_436),
        ("paper3", 46_526, 17_515),
        ("paper4", 13_286, 5_394),
        ("paper5", 11_954, 4_919),
        ("paper6", 38_105, 12_996),
        ("pic", 513_216, 50_126),
        ("progc", 39_611, 13_082),
        ("progl", 71_646, 15_929),
        ("progp", 49_379, 10_857),
        ("trans", 93_695, 18_030),
    ],
};

const CANTERBURY: Corpus = Corpus {
    folder: "canterbury",
    files: &[
        ("alice29.txt", 152_089, 51_015),
        ("asyoulik.txt", 125_179, 46_388),
        ("cp.html", 24_603, 7_781),
        ("fields.c", 11_150, 3_125),
        ("grammar.lsp", 3_721, 1_256),
        ("kennedy.xls", 1_029_744, 86_624),
        ("lcet10.txt", 426_754, 128_129),
        ("plrabn12.txt", 481_861, 175_874),
        ("ptt5", 513_216, 50_126),
        ("sum", 38_240, 12_091),
        ("xargs.1", 4_227, 1_742),
    ],
};

impl Corpus {
    /// The compressed size of each file, which is measured once for all tests.
    fn sizes(&self, codec: &'static str, level: u8) -> Vec<usize> {
        type Measured = BTreeMap<(&'static str, &'static str, u8), Arc<OnceLock<Vec<usize>>>>;
        static MEASURED: Mutex<Measured> = Mutex::new(BTreeMap::new());
        let sizes =
            MEASURED.lock().unwrap().entry((self.folder, codec, level)).or_default().clone();
        sizes.get_or_init(|| self.measure(codec, level)).clone()
    }

    /// Also checks the round trip.
    fn measure(&self, codec: &str, level: u8) -> Vec<usize> {
        let root = env::var_os("LZAR_CORPORA")
            .expect("LZAR_CORPORA must name the folder that holds calgary/ and canterbury/");
        let method = Method::parse(codec, level).unwrap();
        let size = |&(name, length, _): &(&str, usize, usize)| {
            let path = Path::new(&root).join(self.folder).join(name);
            let data =
                fs::read(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
            assert_eq!(data.len(), length, "{name} is not the corpus's file");
            let stream = compress(&method, &data);
            assert!(
                decompress(method.codec(), &stream, length) == Ok(data),
                "{codec} does not restore {name}"
            );
            stream.len()
        };
        self.files.iter().map(size).collect()
    }

    #[track_caller]
    fn assert_total(&self, codec: &'static str, limit: usize) {
        let total: usize = self.sizes(codec, 9).iter().sum();
        assert!(total <= limit, "{codec} takes {total} bytes on {}, over {limit}", self.folder);
    }
}

/// The numbers in `column` of the first table on a page of the docs that has a row for `key`, by row.
fn documented(page: &str, key: &str, column: &str) -> BTreeMap<String, usize> {
    let text =
        fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("docs/internals").join(page));
    let numbers_in = |table: &str| {
        let mut rows = table.lines().map(|line| {
            line.split('|')
                .skip(1)
                .map(|cell| cell.trim_matches([' ', '*', '`']))
                .collect::<Vec<_>>()
        });
        let index = rows.next()?.iter().position(|heading| *heading == column)?;
        let number = |row: Vec<&str>| {
            Some((row.first()?.to_string(), row.get(index)?.replace(',', "").parse().ok()?))
        };
        Some(rows.filter_map(number).collect::<BTreeMap<_, _>>())
    };
    let table =
        text.unwrap().split("\n\n").filter_map(numbers_in).find(|rows| rows.contains_key(key));
    table.unwrap_or_else(|| panic!("{page} gives no size for {key} under {column}"))
}

#[track_caller]
fn assert_within_one_percent(size: usize, documented: usize, what: &str) {
    assert!(
        size.abs_diff(documented) * 100 <= documented,
        "{what} takes {size} bytes, and the docs say {documented}"
    );
}

fn assert_each_file_as_documented(codec: &'static str, page: &str, last_row: &str) {
    for corpus in [CALGARY, CANTERBURY] {
        let (sizes, table) = (corpus.sizes(codec, 9), documented(page, corpus.files[0].0, codec));
        for (size, (name, ..)) in sizes.iter().zip(corpus.files) {
            assert_within_one_percent(*size, table[*name], &format!("{name} with {codec}"));
        }
        let what = format!("{} with {codec}", corpus.folder);
        assert_within_one_percent(sizes.iter().sum(), table[last_row], &what);
    }
}

/// A new codec counts as published, and so fails here until it has figures.
#[test]
#[ignore = "needs LZAR_CORPORA"]
fn the_published_codecs_are_within_one_percent_of_their_documented_sizes() {
    for codec in Codec::all().map(Codec::name) {
        if !["store", "lzsplit", "lzmix"].contains(&codec) {
            assert_each_file_as_documented(codec, "published-codecs.md", "Sum");
        }
    }
}

#[test]
#[ignore = "needs LZAR_CORPORA"]
fn lzmix_is_within_one_percent_of_its_documented_sizes() {
    assert_each_file_as_documented("lzmix", "lzmix.md", "Total");
}

#[test]
#[ignore = "needs LZAR_CORPORA"]
fn each_level_of_lzsplit_is_within_one_percent_of_its_documented_sizes() {
    for (corpus, column) in [(CALGARY, "Calgary"), (CANTERBURY, "Canterbury")] {
        for level in Codec::by_name("lzsplit").unwrap().levels() {
            let row = level.to_string();
            assert_within_one_percent(
                corpus.sizes("lzsplit", level).iter().sum(),
                documented("lzsplit.md", &row, column)[&row],
                &format!("{column} at level {level}"),
            );
        }
    }
}

fn plus_percent(size: usize, percent: usize) -> usize {
    size * (100 + percent) / 100
}

#[test]
#[ignore = "needs LZAR_CORPORA"]
fn lzpp_is_within_one_percent_of_pylaks_totals() {
    CALGARY.assert_total("lzpp", plus_percent(964_773, 1));
    CANTERBURY.assert_total("lzpp", plus_percent(564_151, 1));
}

#[test]
#[ignore = "needs LZAR_CORPORA"]
fn lzpp_is_within_three_percent_of_pylak_on_each_file() {
    for corpus in [CALGARY, CANTERBURY] {
        for (size, &(name, _, published)) in corpus.sizes("lzpp", 9).into_iter().zip(corpus.files) {
            assert!(
                size <= plus_percent(published, 3),
                "{name} takes {size} bytes against {published}"
            );
        }
    }
}

#[test]
#[ignore = "needs LZAR_CORPORA"]
fn lzss_is_no_larger_than_pylaks() {
    CALGARY.assert_total("lzss", 1_275_148);
    CANTERBURY.assert_total("lzss", 950_125);
}

#[test]
#[ignore = "needs LZAR_CORPORA"]
fn lzw_is_within_one_percent_of_compress() {
    CALGARY.assert_total("lzw", plus_percent(1_300_681, 1));
    CANTERBURY.assert_total("lzw", plus_percent(890_548, 1));
}

#[test]
#[ignore = "needs LZAR_CORPORA"]
fn lzp_takes_at_most_three_and_a_half_bits_a_byte() {
    CALGARY.assert_total("lzp", 1_422_528);
}

/// This is under the 3.5 bits a byte that its paper reports, too.
#[test]
#[ignore = "needs LZAR_CORPORA"]
fn lzka_draws_level_with_zip() {
    CALGARY.assert_total("lzka", 1_059_011);
}

#[test]
#[ignore = "needs LZAR_CORPORA"]
fn lzmix_beats_rk() {
    CALGARY.assert_total("lzmix", 747_460 - 1);
    CANTERBURY.assert_total("lzmix", 378_100 - 1);
}
