//! `lzar bench`, through the real binary.

use crate::common::{Random, Sandbox};
use lzar::codec::{Codec, Method, compress};
use serde_json::json;

/// A folder `data` with 30,000 bytes of text in two files, and an empty one.
fn sandbox() -> Sandbox {
    let (sandbox, mut random) = (Sandbox::new(), Random::new(1));
    sandbox.write("data/a", random.text(20_000));
    sandbox.write("data/deep/b", random.text(10_000));
    sandbox.write("data/empty", "");
    sandbox
}

fn size_under(method: &str, data: &[u8]) -> usize {
    compress(&Method::parse(method, 3).unwrap(), data).len()
}

/// The method and level of each row.
fn methods(sandbox: &Sandbox, options: &str) -> Vec<String> {
    let rows = sandbox.lzar(&format!("bench data --json {options}")).succeeds().json();
    rows.iter().map(|row| format!("{} {}", row["method"].as_str().unwrap(), row["level"])).collect()
}

#[test]
fn every_codec_and_level_is_measured_by_default() {
    let rows = sandbox().lzar("bench data --json").succeeds().json();
    let expected: Vec<_> =
        Codec::all().flat_map(|codec| codec.levels().map(|_| codec.name())).collect();
    assert_eq!(rows.iter().map(|row| &row["codec"]).collect::<Vec<_>>(), expected);
    for row in rows {
        assert_eq!(json!([row["kind"], row["files"], row["bytes"]]), json!(["total", 3, 30_000]));
        let number = |field: &str| row[field].as_f64().unwrap();
        assert!((number("bits_per_byte") - number("compressed") * 8.0 / 30_000.0).abs() < 1e-9);
        assert!(number("compress_mb_per_second") > 0.0 && number("decode_mb_per_second") > 0.0);
    }
}

#[test]
fn files_share_blocks_unless_each_is_measured_on_its_own() {
    let sandbox = sandbox();
    let (a, b) = (sandbox.read("data/a"), sandbox.read("data/deep/b"));
    let together = sandbox.lzar("bench data --codec lzw --json").succeeds().json();
    assert_eq!(together[0]["compressed"], size_under("lzw", &[&a[..], &b].concat()));
    let apart = sandbox.lzar("bench data --codec lzw --json --per-file").succeeds().json();
    let (a, b) = (size_under("lzw", &a), size_under("lzw", &b));
    let path = |path: &str| path.replace('/', std::path::MAIN_SEPARATOR_STR);
    assert_eq!(
        apart
            .iter()
            .map(|row| json!([row["kind"], row["path"], row["compressed"]]))
            .collect::<Vec<_>>(),
        [
            json!(["file", path("data/a"), a]),
            json!(["file", path("data/deep/b"), b]),
            json!(["file", path("data/empty"), 0]),
            json!(["total", null, a + b])
        ]
    );
    assert!(apart[2]["bits_per_byte"].is_null() && apart[2]["decode_mb_per_second"].is_null());
}

#[test]
fn data_longer_than_a_block_is_measured_in_blocks() {
    let (sandbox, block) = (Sandbox::new(), vec![0; 4 << 20]);
    sandbox.write("data/a", [&block[..], &[0; 100]].concat());
    sandbox.write("data/b", &block[100..]);
    let rows = sandbox.lzar("bench data --codec lzw --json").succeeds().json();
    assert_eq!(
        json!([rows[0]["bytes"], rows[0]["compressed"]]),
        json!([8 << 20, 2 * size_under("lzw", &block)])
    );
}

#[test]
fn noise_is_stored_unless_the_bare_codec_is_asked_for() {
    let (sandbox, noise) = (Sandbox::new(), Random::new(2).bytes(5000));
    sandbox.write("noise", &noise);
    let size = |flag| {
        sandbox
            .lzar(&format!("bench noise --codec lz77 --json {flag}"))
            .succeeds()
            .json()[0]["compressed"]
            .clone()
    };
    assert_eq!([size(""), size("--bare")], [5000, size_under("lz77", &noise)]);
}

#[test]
fn the_table_has_aligned_columns() {
    let sandbox = sandbox();
    let lines =
        sandbox.lzar("bench data/a --codec store --codec lzss:window=1024").succeeds().lines();
    assert_eq!(
        lines[0],
        "Codec           Level   Bytes  Compressed   Share  Bits/byte  Compress MB/s  Decode MB/s"
    );
    assert!(
        lines[1].starts_with("store               0   20000       20000  100.0%      8.000 "),
        "{lines:?}"
    );
    let size = size_under("lzss:window=1k", &sandbox.read("data/a"));
    assert!(
        lines[2].starts_with(&format!("lzss:window=1k      -   20000  {size:10} ")),
        "{lines:?}"
    );
    assert!(lines.iter().all(|line| line.len() == lines[0].len()));
}

#[test]
fn levels_select_codecs_as_they_do_for_create() {
    let sandbox = sandbox();
    assert_eq!(methods(&sandbox, "--level 0,2 --level 9"), ["store 0", "lzsplit 2", "lzmix 9"]);
    assert_eq!(
        methods(&sandbox, "--level 1,2 --codec lzsplit --codec lzw"),
        ["lzsplit 1", "lzsplit 2", "lzw null"]
    );
}

#[test]
fn sweeps_take_lists_and_ranges_and_combine() {
    let sandbox = sandbox();
    assert_eq!(methods(&sandbox, "--sweep entropy"), ["lzp:entropy=0 null", "lzp:entropy=1 null"]);
    assert_eq!(methods(&sandbox, "--sweep bits=12"), ["lz78:bits=12 null", "lzw:bits=12 null"]);
    let rows = sandbox
        .lzar(
            "bench data/a --json --codec lzss:depth=2 --sweep window=1k..4k --sweep lookahead=8,32",
        )
        .succeeds()
        .json();
    let settings = [1024, 2048, 4096].into_iter().flat_map(|window| {
        [8, 32].map(|lookahead| json!({"window": window, "lookahead": lookahead, "depth": 2}))
    });
    assert!(rows.iter().map(|row| row["options"].clone()).eq(settings));
    for row in rows {
        assert_eq!(
            row["compressed"],
            size_under(row["method"].as_str().unwrap(), &sandbox.read("data/a"))
        );
    }
}

#[test]
fn a_bad_request_fails_before_any_work() {
    let sandbox = sandbox();
    for (arguments, message) in [
        ("data --codec zip", "the codecs are store, lzsplit"),
        ("data --codec lzw --sweep window", "its options are: bits"),
        ("data --sweep colour", "no codec has \"colour\" to sweep; the options are bits,"),
        ("data --sweep bits=8..12", "from 9 to 20"),
        ("data --sweep bits=12..9", "the range 12..9 is empty"),
        ("data --sweep bits=9 --sweep bits=10", "bits is swept twice"),
        ("data/empty", "nothing to measure"),
        ("data missing", "missing: cannot read"),
        ("--plot data/a data/deep", "must end in .svg"),
        ("data --plot missing/plot.svg", "missing/plot.svg: cannot write"),
    ] {
        assert_eq!(sandbox.lzar(&format!("bench {arguments}")).exits(2).says(message).stdout(), "");
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs the tools of Linux")]
fn links_are_followed_only_when_named_and_a_fifo_is_never_opened() {
    let sandbox = sandbox();
    sandbox.shell("mkfifo data/pipe; ln -s a data/link; ln -s deep data/folder").succeeds();
    let bytes = |paths: &str, code| {
        sandbox.lzar(&format!("bench --level 0 --json {paths}")).exits(code).json()[0]["bytes"]
            .clone()
    };
    assert_eq!(
        [bytes("data", 0), bytes("data/link", 0), bytes("data/folder", 0)],
        [30_000, 20_000, 10_000]
    );
    sandbox.lzar("bench --level 0 data/a data/pipe").exits(1).says("data/pipe: skipped");
}

/// The heights of the dots in a plot, those of the legend last.
fn dots(sandbox: &Sandbox) -> Vec<f64> {
    let svg = String::from_utf8(sandbox.read("plot.svg")).unwrap();
    assert!(svg.starts_with("<svg ") && svg.ends_with("</svg>\n") && !svg.contains("NaN"));
    svg.split("cy=\"")
        .skip(1)
        .map(|rest| rest.split('"').next().unwrap().parse().unwrap())
        .collect()
}

#[test]
fn a_plot_puts_smaller_sizes_lower() {
    let sandbox = sandbox();
    sandbox.lzar("bench data --codec store --codec lzw --plot plot.svg").succeeds();
    let [store, lzw, store_again, lzw_again, _, _] = dots(&sandbox)[..] else {
        panic!("two panels and a legend have two dots each")
    };
    assert!(store < lzw && (store, lzw) == (store_again, lzw_again));
    sandbox.lzar("bench data --codec lzss --sweep window=4k,16,256 --plot plot.svg").succeeds();
    let [narrow, middle, wide, _] = dots(&sandbox)[..] else {
        panic!("the line has three dots and the legend one")
    };
    assert!(narrow < middle && middle < wide);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs the tools of Linux")]
fn names_stay_text_in_the_table_the_json_and_the_plot() {
    let sandbox = Sandbox::new();
    sandbox.write(lzar::text::path_from_bytes(b"d/<b>&\x1b[2J\n\xff\xef\xbf\xbf"), "some text");
    let command = "bench d --codec lzw --sweep bits=9 --per-file --plot plot.svg";
    let lines = sandbox.lzar(command).succeeds().lines();
    assert!(
        lines.len() == 3 && lines[1].contains("d/<b>&") && !lines[1].contains('\x1b'),
        "{lines:?}"
    );
    let svg = String::from_utf8(sandbox.read("plot.svg")).unwrap();
    assert!(svg.contains("d/&lt;b&gt;&amp;") && !svg.contains(['\x1b', '\u{FFFF}']), "{svg}");
    let rows = sandbox.lzar(&format!("{command} --json")).succeeds().json();
    assert_eq!(rows[0]["path_hex"], "642f3c623e261b5b324a0affefbfbf");
}
