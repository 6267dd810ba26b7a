//! Files that are cut, damaged or made to do harm.

use super::{WRITTEN, with_tree};
use crate::common::{Random, Sandbox};

fn spoil(sandbox: &Sandbox, file: &str) {
    let (whole, mut random) = (sandbox.read(file), Random::new(3));
    let cuts = [40, whole.len() / 2, whole.len() - 5, whole.len() - 1]
        .map(|length| whole[..length].to_vec());
    let flips = [0; 3].map(|_| {
        let mut bytes = whole.clone();
        bytes[20_000 + random.below(600_000)] ^= 0x10;
        bytes
    });
    for (case, bytes) in cuts.into_iter().chain(flips).enumerate() {
        sandbox.write("bad", bytes);
        for command in ["t bad", "x bad -C out", "import new.lza bad"] {
            let run = sandbox.lzar(command);
            assert!(
                matches!(run.output.status.code(), Some(2 | 3)),
                "{file} {case} {command}: {}",
                run.stderr()
            );
        }
        sandbox.shell("test ! -e new.lza; for file in $(find out -type f); do cmp $file ${file#out/}; done; rm -rf out").succeeds();
    }
}

#[test]
fn a_cut_or_a_flipped_bit_is_noticed_and_gives_no_wrong_file() {
    let sandbox = with_tree();
    for file in &WRITTEN[1..] {
        sandbox.lzar(&format!("export a.lza {file}")).succeeds();
        spoil(&sandbox, file);
    }
    sandbox
        .shell("tar c d/sub d/noise > t; head -c 100000 t | lzar x - -C out")
        .exits(3)
        .says("cut short");
    sandbox.shell("echo mine > out/d/sub/small; lzar export a.lza t.gz; head -c -3 t.gz | lzar x - d/sub -C out --overwrite").exits(3).says("replaces no file");
    assert!(sandbox.read("out/d/sub/small") == b"mine\n" && !sandbox.path("out/d/noise").exists());
}

#[test]
#[ignore = "needs 7-Zip"]
fn the_same_holds_for_7z_and_a_missing_method_is_named() {
    let sandbox = with_tree();
    sandbox.shell("7zz a a.7z d; 7zz a -m0=deflate64 b.7z d/noise").succeeds();
    spoil(&sandbox, "a.7z");
    sandbox.lzar("x b.7z -C other").exits(1).says("DEFLATE64");
}

fn seal(header: &mut [u8]) {
    header[148..156].fill(b' ');
    let sum: u32 = header[..512].iter().map(|byte| u32::from(*byte)).sum();
    header[148..155].copy_from_slice(format!("{sum:06o}\0").as_bytes());
}

#[test]
fn nothing_lands_outside_the_target() {
    let sandbox = Sandbox::new();
    let make = "mkdir -p in/out real; echo x > real/f; ln -s .. up; echo y > file; ln file hard
        tar cf t -P --transform 's,^real/,../,;s,^file$,../secret,RS' real/f up file hard
        tar rf t --transform 's,^real,up,' real/f; echo secret > in/secret";
    sandbox.shell(make).succeeds();
    let run = sandbox.lzar("x t -C in/out");
    run.exits(1).says("`..` part").says("below up").says("hard link to ../secret");
    assert_eq!(
        sandbox.shell("ls -A in in/out | xargs").stdout(),
        "in: out secret in/out: file up\n"
    );
    let mut unknown = sandbox.shell("tar c file").output.stdout;
    unknown[156] = b'Z';
    seal(&mut unknown);
    sandbox.write("t", unknown);
    assert_eq!(sandbox.lzar("cat t file").succeeds().stdout(), "y\n");
}

fn refused(sandbox: &Sandbox, bytes: &[u8], code: i32, words: &str) {
    sandbox.write("bad", bytes);
    sandbox.shell("ulimit -v 400000; lzar x bad -C out -j1").exits(code).says(words);
}

#[test]
fn a_zip_whose_directory_lies_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.shell("seq 999 > a; seq 999 > b; lzar c a.lza a b; lzar export a.lza a.zip").succeeds();
    let zip = sandbox.read("a.zip");
    let (second, end) = (memchr::memmem::rfind(&zip, b"PK\x01\x02").unwrap(), zip.len() - 22);
    let with = |at: usize, bytes: &[u8]| [&zip[..at], bytes, &zip[at + bytes.len()..]].concat();
    refused(&sandbox, &with(second + 42, &[0; 4]), 3, "overlap");
    refused(&sandbox, &with(second + 46, b"c"), 3, "different names");
    refused(&sandbox, &with(second + 10, &[97, 0]), 1, "WavPack");
    refused(&sandbox, &with(end + 8, &[1, 0, 1, 0]), 3, "damaged");
    refused(&sandbox, &with(end + 8, &[0xfe, 0xff, 0xfe, 0xff]), 3, "damaged");
    refused(&sandbox, &[&zip[..40], &zip].concat(), 3, "another zip");
}

#[test]
fn a_name_in_code_page_437_becomes_utf_8() {
    let sandbox = Sandbox::new();
    sandbox
        .shell("echo x > $'\\x81ber'; lzar c a.lza $'\\x81ber'; lzar export a.lza a.zip")
        .succeeds();
    assert_eq!(sandbox.lzar("l a.zip").succeeds().stdout(), "\\x81ber\n");
    let mut zip = sandbox.read("a.zip");
    let made_on = memchr::memmem::rfind(&zip, b"PK\x01\x02").unwrap() + 5;
    zip[made_on] = 0;
    sandbox.write("a.zip", zip);
    assert_eq!(sandbox.lzar("l a.zip").succeeds().stdout(), "über\n");
}

#[test]
fn a_dictionary_past_the_limit_is_refused_in_little_memory() {
    let sandbox = Sandbox::new();
    let with_crc = |bytes: &[u8]| [bytes, &crc32fast::hash(bytes).to_le_bytes()].concat();
    let zstd_of_2_gib = b"\x28\xb5\x2f\xfd\x00\xa8\x09\x00\x00x";
    refused(&sandbox, zstd_of_2_gib, 2, "over the limit of 512 MiB");
    let xz_of_3_gib = [
        &b"\xfd7zXZ\0"[..],
        &with_crc(&[0, 1]),
        &with_crc(&[2, 0, 0x21, 1, 39, 0, 0, 0]),
        &[1, 0, 0, 0, 0],
    ]
    .concat();
    refused(&sandbox, &xz_of_3_gib, 2, "over the limit of 512 MiB");
}

#[test]
fn what_only_starts_as_an_empty_archive_does_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.shell("seq 999 > text; tar cf text.tar text").succeeds();
    let zeros = |length| format!("head -c {length} /dev/zero");
    for content in [
        format!("{}; cat text", zeros(512)),
        format!("{}; echo x", zeros(1024)),
        format!("{}; cat text", zeros(32 << 10)),
        format!("{}; cat text", zeros(17 << 20)),
        format!("{}; cat text.tar", zeros(1024)),
        zeros(1 << 20),
        zeros(1000),
        format!(r"printf 'PK\5\6'; {}; cat text", zeros(18)),
    ] {
        sandbox.shell(&format!("({content}) > image; gzip -1 < image > image.gz")).succeeds();
        for file in ["image", "image.gz"] {
            for command in ["l", "t", "x -C out", "import a.lza"] {
                let run = sandbox.lzar(&format!("{command} {file}"));
                assert!(
                    matches!(run.output.status.code(), Some(2 | 3)),
                    "{content}: {command} {file}"
                );
            }
        }
        assert!(!sandbox.path("a.lza").exists());
    }
}

#[test]
fn an_archive_that_is_empty_is_read() {
    let sandbox = Sandbox::new();
    let script = r"tar czf a.tgz -T /dev/null; (printf 'PK\5\6'; head -c 18 /dev/zero) > a.zip
        for file in a.tgz a.zip; do lzar l $file; lzar x $file -C out; lzar import $file.lza $file; done";
    assert_eq!(sandbox.shell(script).succeeds().stdout(), "");
}

#[test]
fn a_wiped_header_does_not_pass_for_the_end_of_a_tar() {
    let sandbox = Sandbox::new();
    let script = "echo a > a; seq 999 > b; tar cf t a b; dd if=/dev/zero of=t bs=512 seek=2 count=2 conv=notrunc";
    sandbox.shell(script).succeeds();
    sandbox.lzar("t t").exits(1).says("other bytes follow the end marker");
}
