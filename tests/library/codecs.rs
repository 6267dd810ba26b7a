//! What every registered codec must do. A new codec is tested by being in the registry.

use lzar::codec::{Codec, DecodeError, MAX_LENGTH, Method, compress, decompress};

/// A linear congruential generator, so that every run and every platform sees the same data.
struct Seeded(u64);

impl Seeded {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.0 >> 33) as usize % bound
    }

    fn noise(&mut self, length: usize) -> Vec<u8> {
        (0..length).map(|_| self.below(256) as u8).collect()
    }

    /// Words of a small vocabulary, some far more frequent than others.
    fn text(&mut self, length: usize) -> Vec<u8> {
        let words: Vec<Vec<u8>> = (0..300)
            .map(|index| (0..2 + index % 8).map(|_| b'a' + self.below(20) as u8).collect())
            .collect();
        let mut text = Vec::new();
        while text.len() < length {
            let rarest = self.below(words.len());
            text.extend(&words[self.below(rarest + 1)]);
            text.push(b' ');
        }
        text.truncate(length);
        text
    }

    /// Text, noise, runs, counters and copies from anywhere before, in pieces of every scale.
    fn mixture(&mut self, length: usize) -> Vec<u8> {
        let mut data = self.text(length / 4 + 1);
        while data.len() < length {
            let scale = self.below(11);
            let piece = 1 + self.below(1 << scale);
            match self.below(5) {
                0 => data.extend(self.noise(piece)),
                1 => data.extend(vec![self.below(256) as u8; piece]),
                2 => data.extend((0..piece as u32 / 4).flat_map(u32::to_le_bytes)),
                _ => {
                    let start = self.below(data.len());
                    (start..start + piece).for_each(|index| data.push(data[index]));
                }
            }
        }
        data.truncate(length);
        data
    }
}

fn periodic(period: usize, length: usize) -> Vec<u8> {
    Seeded(period as u64).noise(period).into_iter().cycle().take(length).collect()
}

fn every_level() -> impl Iterator<Item = Method> {
    Codec::all().flat_map(|codec| codec.levels().map(move |level| Method::new(codec, level)))
}

fn every_codec() -> impl Iterator<Item = Method> {
    Codec::all().map(|codec| Method::new(codec, 3))
}

/// Each option alone at and beside its limits, and every combination of the limits.
fn option_extremes(codec: &Codec) -> Vec<Method> {
    let (mut alone, mut corners) = (Vec::new(), vec![String::new()]);
    for option in codec.parameters() {
        let (low, high) = (*option.range.start(), *option.range.end());
        let setting = |value: u32| format!("{}={value},", option.name);
        alone.extend([low, high.min(low + 1), low.max(high.saturating_sub(1)), high].map(setting));
        corners = corners
            .iter()
            .flat_map(|corner| [low, high].map(|value| corner.clone() + &setting(value)))
            .collect();
    }
    let mut all = [alone, corners].concat();
    all.sort();
    all.dedup();
    all.iter()
        .map(|options| Method::parse(&format!("{}:{options}", codec.name()), 3).unwrap())
        .collect()
}

#[track_caller]
fn round_trip(method: &Method, what: &str, data: &[u8]) -> Vec<u8> {
    let stream = compress(method, data);
    let outcome = decompress(method.codec(), &stream, data.len()).map(|decoded| decoded == data);
    assert_eq!(
        outcome,
        Ok(true),
        "{method} at level {} on {} bytes of {what}",
        method.level(),
        data.len()
    );
    stream
}

#[test]
#[ignore = "takes long"]
fn every_level_restores_every_kind_of_data() {
    let mut seeded = Seeded(1);
    let mut kinds = vec![
        ("text", seeded.text(80_000)),
        ("noise", seeded.noise(70_000)),
        ("a mixture", seeded.mixture(200_000)),
        ("zeros", vec![0; 140_000]),
        ("ones", vec![0xFF; 3000]),
        ("all bytes", (0..=255).collect()),
        ("two symbols", (0..20_000).map(|_| seeded.below(2) as u8).collect()),
    ];
    kinds.extend(
        [2, 3, 7, 15, 16, 17, 255, 256, 257, 513]
            .map(|period| ("a period", periodic(period, 3000))),
    );
    for method in every_level() {
        for (what, data) in &kinds {
            round_trip(&method, what, data);
        }
    }
}

#[test]
#[ignore = "takes long"]
fn every_level_restores_edge_sizes() {
    let around_powers =
        (5..=9).chain([12, 16]).flat_map(|power| (1 << power) - 1..=(1 << power) + 1);
    for length in (0..=20).chain(around_powers) {
        let mixture = Seeded(length as u64).mixture(length);
        for method in every_level() {
            round_trip(&method, "zeros", &vec![0; length]);
            round_trip(&method, "a mixture", &mixture);
        }
    }
}

#[test]
fn repeats_at_the_edge_of_a_window_come_back() {
    let marker = Seeded(2).noise(40);
    for method in every_codec() {
        // The widest window of a published codec is too long a run for the slowest codec.
        let widest = (method.codec().name() == "lzpp").then_some(21);
        for power in [8, 15, 16].into_iter().chain(widest) {
            for distance in (1 << power) - 1..=(1 << power) + 1 {
                let data = [&marker[..], &vec![0; distance - marker.len()], &marker].concat();
                round_trip(&method, "a distant repeat", &data);
            }
        }
    }
}

#[test]
fn every_codec_but_store_shrinks_what_is_redundant() {
    let (text, zeros) = (Seeded(3).text(50_000), vec![0; 50_000]);
    for method in every_level().filter(|method| method.codec().name() != "store") {
        assert!(compress(&method, &text).len() < text.len() * 2 / 3, "{method}");
        assert!(compress(&method, &zeros).len() < zeros.len() / 10, "{method}");
    }
}

#[test]
#[ignore = "takes long"]
fn options_work_at_their_extremes_and_travel_in_the_stream() {
    let inputs = [vec![], vec![9], vec![0; 70_000], Seeded(4).mixture(40_000)];
    for method in Codec::all().flat_map(option_extremes) {
        for data in &inputs {
            round_trip(&method, "the option inputs", data);
        }
    }
}

#[test]
fn every_option_changes_the_stream() {
    let data = Seeded(5).mixture(40_000);
    for codec in Codec::all() {
        for option in codec.parameters() {
            let [low, high] = [option.range.start(), option.range.end()].map(|value| {
                let method = Method::parse(&format!("{}:{}={value}", codec.name(), option.name), 3);
                compress(&method.unwrap(), &data)
            });
            assert!(low != high, "{codec:?} ignores {}", option.name);
        }
    }
}

#[test]
fn a_cut_or_lengthened_stream_is_refused() {
    let data = Seeded(6).mixture(600);
    for method in every_codec() {
        let stream = compress(&method, &data);
        let decode = |stream: &[u8]| decompress(method.codec(), stream, data.len());
        for kept in (0..stream.len()).filter(|kept| kept % 7 == 0 || kept + 9 > stream.len()) {
            assert!(decode(&stream[..kept]).is_err(), "{method} cut to {kept} bytes");
        }
        for extra in [&[0][..], &[0xFF], &[0; 16]] {
            assert!(decode(&[&stream, extra].concat()).is_err(), "{method} followed by {extra:?}");
        }
    }
}

/// A bare stream has no checksum, so damage may go unnoticed. It must never cause a panic, and
/// it must reach the decoder's checks.
#[test]
#[ignore = "takes long"]
fn damaged_streams_never_cause_a_panic() {
    let mut seeded = Seeded(7);
    let data = seeded.mixture(1500);
    for codec in Codec::all() {
        let methods: Vec<_> = codec
            .levels()
            .map(|level| Method::new(codec, level))
            .chain(option_extremes(codec))
            .collect();
        let mut refused = 0;
        for method in &methods {
            let intact = compress(method, &data);
            for _ in 0..150 {
                let (mut stream, mut length) = (intact.clone(), data.len());
                let place = seeded.below(stream.len());
                match seeded.below(7) {
                    0 => stream[place] ^= 1 << seeded.below(8),
                    1 => stream[place % 8] = seeded.below(256) as u8,
                    2 => stream[place..].fill([0, 0xFF][seeded.below(2)]),
                    3 => stream = [&intact[..place], &seeded.noise(200)].concat(),
                    4 => drop(stream.remove(place)),
                    5 => stream = seeded.noise(place),
                    _ => length = seeded.below(2 * length),
                }
                refused += usize::from(decompress(codec, &stream, length).is_err());
            }
        }
        assert!(refused > 50 * methods.len(), "{codec:?} refused only {refused}");
    }
}

#[test]
fn a_length_over_the_limit_is_refused() {
    for codec in Codec::all() {
        assert_eq!(
            decompress(codec, &[], MAX_LENGTH + 1),
            Err(DecodeError::Invalid("the length is over the limit"))
        );
    }
}

fn error_text(description: &str) -> String {
    Method::parse(description, 3).unwrap_err().to_string()
}

#[test]
fn an_unknown_codec_gets_the_list_of_codecs() {
    let names: Vec<_> = Codec::all().map(Codec::name).collect();
    assert_eq!(
        error_text("zip"),
        format!("there is no codec \"zip\"; the codecs are {}", names.join(", "))
    );
}

#[test]
fn an_unknown_option_gets_the_list_of_options() {
    for codec in Codec::all() {
        let names: Vec<_> = codec.parameters().iter().map(|option| option.name).collect();
        let list = if names.is_empty() { "none".to_owned() } else { names.join(", ") };
        let name = codec.name();
        assert_eq!(
            error_text(&format!("{name}:colour=1")),
            format!("{name} has no option \"colour\"; its options are: {list}")
        );
    }
}

#[test]
fn a_value_out_of_range_gets_the_range() {
    for codec in Codec::all() {
        for option in codec.parameters() {
            let (name, low, high) = (option.name, *option.range.start(), *option.range.end());
            for value in [
                (i64::from(low) - 1).to_string(),
                (i64::from(high) + 1).to_string(),
                "many".into(),
                String::new(),
            ] {
                assert_eq!(
                    error_text(&format!("{}:{name}={value}", codec.name())),
                    format!("option {name} takes a number from {low} to {high}, not {value:?}")
                );
            }
        }
    }
}

/// A change to both ends of a codec passes every round trip, and orphans every archive. The input
/// is long enough to fill each dictionary and history. Renew a checksum only for a change that
/// leaves the decoder alone.
#[test]
fn the_published_bitstreams_stay_as_they_are() {
    let data = Seeded(8).mixture(400_000);
    let pinned: [(&str, u32); _] = [
        ("lz77", 0xEBFB_85A0),
        ("lzss", 0x5172_6ADA),
        ("lz78:bits=12", 0x169F_3A30),
        ("lzw:bits=12", 0xD810_7F5B),
        ("lzp", 0x5532_5BAC),
        ("lzp:order=3,entropy=0", 0xB009_4692),
        ("lzpp", 0x8ED5_4647),
        ("lzka", 0x5BF1_A5CF),
        ("lzka:dictionary=3000,executable=1", 0xF083_90B4),
    ];
    let checksum =
        |name| crc32fast::hash(&round_trip(&Method::parse(name, 3).unwrap(), "a mixture", &data));
    assert_eq!(pinned.map(|(name, _)| (name, checksum(name))), pinned);
}
