use proptest::prelude::*;

use super::direction::Direction;
use super::plan::{Span, Transform};
use super::table::Table;
use super::x86::X86;
use super::{FilterId, Plan, choose};
use crate::lzsplit::cpu::with_portable;
use crate::lzsplit::tests::samples::{Random, prose};
use crate::{DecodeError, Method, compress};

const CALLS: X86 = X86 { data_references: false, jumps: false };

fn transforms() -> impl Strategy<Value = Transform> {
    let x86 = any::<[bool; 2]>()
        .prop_map(|[data_references, jumps]| Transform::X86(X86 { data_references, jumps }));
    let words = prop::sample::select(vec![0, 1, 2, 4, 8]);
    let table = (words, 1..=8usize, 0..40usize, any::<bool>()).prop_map(
        |(word, count, row, transposed)| {
            let row = if word == 0 || row % 2 == 0 { 0 } else { row };
            Transform::Table(Table { record: word.max(1) * count, word, row, transposed })
        },
    );
    prop_oneof![2 => x86, 1 => Just(Transform::Arm64), 4 => table]
}

/// Bytes in which opcodes and plausible operands crowd and overlap.
fn crowded(seed: u64, length: usize) -> Vec<u8> {
    const BYTES: [u8; 14] =
        [0, 0, 0xff, 0xff, 0xe8, 0xe9, 0x0f, 0x8d, 0x8b, 0x05, 0x07, 0xf8, 0x94, 0x90];
    let mut random = Random(seed);
    (0..length).map(|_| BYTES.get(random.below(16)).copied().unwrap_or(random.0 as u8)).collect()
}

/// The x86 scan one byte at a time, as the specification words it.
fn plain_x86(x86: X86, data: &mut [u8], position: usize) {
    let mut at = 0;
    while at + 6 <= data.len() {
        let start = match (data[at], data[at + 1]) {
            (0xe8, _) => at + 1,
            (0xe9, _) if x86.jumps => at + 1,
            (0x0f, 0x80..=0x8f) if x86.jumps => at + 2,
            (0x89 | 0x8b | 0x8d, second) if x86.data_references && second & 0xc7 == 5 => at + 2,
            _ => {
                at += 1;
                continue;
            }
        };
        let value = i32::from_le_bytes(data[start..start + 4].try_into().unwrap());
        at = start + 3;
        if (-(1 << 27)..1 << 27).contains(&value) {
            let moved =
                (value + (position + start + 4) as i32 + (1 << 27)).rem_euclid(1 << 28) - (1 << 27);
            data[start..start + 4].copy_from_slice(&moved.to_le_bytes());
            at += 1;
        }
    }
}

fn applied(transform: Transform, position: usize, data: &[u8]) -> Vec<u8> {
    let mut data = data.to_vec();
    transform.run(&mut data, position, Direction::Apply);
    data
}

proptest! {
    #![proptest_config(crate::seeded(256))]

    #[test]
    fn every_transform_is_undone(transform in transforms(), seed: u64, size in 0..18u32, position in 0..1usize << 28) {
        let data = crowded(seed, Random(seed).below(1 << size));
        let mut filtered = applied(transform, position, &data);
        prop_assert!(with_portable(|| applied(transform, position, &data)) == filtered);
        transform.run(&mut filtered, position, Direction::Undo);
        prop_assert!(filtered == data);
    }

    #[test]
    fn the_x86_scan_agrees_with_a_plain_one(data_references: bool, jumps: bool, seed: u64, length in 0..5000usize) {
        let x86 = X86 { data_references, jumps };
        let mut data = crowded(seed, length);
        let filtered = applied(Transform::X86(x86), 77, &data);
        plain_x86(x86, &mut data, 77);
        prop_assert!(filtered == data);
    }

    #[test]
    fn plans_are_read_back_and_damaged_ones_do_no_harm(
        parts in prop::collection::vec((0..300usize, 1..300usize, transforms()), 1..5),
        damage: (prop::sample::Index, u8),
    ) {
        let (mut plan, mut end) = (Plan::default(), 0);
        for (gap, length, transform) in parts {
            plan.spans.push(Span { range: end + gap..end + gap + length, transform });
            end += gap + length;
        }
        let mut bytes = Vec::new();
        plan.write(&mut bytes);
        bytes.push(9);
        prop_assert_eq!(Plan::read(plan.id(), &bytes, end), Ok((plan, &[9][..])));
        *damage.0.get_mut(&mut bytes) = damage.1;
        if let Ok((plan, _)) = Plan::read(FilterId::SPANS, &bytes, end) {
            let mut data = crowded(1, end);
            plan.undo(&mut data);
            plan.apply(&mut data);
            prop_assert!(data == crowded(1, end));
        }
    }
}

#[test]
fn the_examples_of_the_specification_hold() {
    let calls =
        applied(Transform::X86(CALLS), 16, &[0xe8, 0x0b, 0, 0, 0, 0xe8, 0x06, 0, 0, 0, 0xc3]);
    assert_eq!(calls, [0xe8, 0x20, 0, 0, 0, 0xe8, 0x20, 0, 0, 0, 0xc3]);
    let words = applied(Transform::Arm64, 0x3000, &[0x01, 0, 0, 0x94, 0xe0, 0xff, 0xff, 0xf0]);
    assert_eq!(words, [0x01, 0x0c, 0, 0x94, 0, 0, 0, 0xd0]);
    let table = Transform::Table(Table { record: 2, word: 2, row: 0, transposed: true });
    let samples = applied(table, 0, &[0xfe, 0, 0x01, 0x01, 0xff, 0, 0x55]);
    assert_eq!(samples, [0xfc, 0x06, 0x03, 0x01, 0, 0, 0x55]);
}

#[test]
fn bad_parameters_are_refused_by_name() {
    let error = |id, bytes: &[u8]| Plan::read(FilterId(id), bytes, 100).map(drop).unwrap_err();
    assert_eq!(error(2, &[]), DecodeError::Invalid("unknown filter"));
    assert_eq!(error(1, &[1, 0, 10]), DecodeError::Truncated);
    let rules: [(&str, &[&[u8]]); 5] = [
        ("the number of filter spans is out of range", &[&[0], &[0x81, 0x80, 4]]),
        ("a filter number is padded or too large", &[&[0x81, 0], &[0x80, 0x80, 0x80, 0x80, 2]]),
        ("a filter span is empty or leaves the block", &[&[1, 0, 0, 1], &[1, 1, 100, 1]]),
        ("unknown kind of filter span", &[&[1, 0, 10, 3]]),
        (
            "a filter parameter is out of range",
            &[
                &[1, 0, 10, 0, 4],
                &[1, 0, 10, 2, 0, 1, 0, 0],
                &[1, 0, 10, 2, 65, 1, 0, 0],
                &[1, 0, 10, 2, 6, 4, 0, 0],
                &[1, 0, 10, 2, 6, 3, 0, 0],
                &[1, 0, 10, 2, 6, 0, 1, 0],
                &[1, 0, 10, 2, 6, 2, 0, 2],
            ],
        ),
    ];
    for (rule, inputs) in rules {
        for input in inputs {
            assert_eq!(error(1, input), DecodeError::Invalid(rule), "{input:?}");
        }
    }
}

/// The transforms chosen for `content` when it lies between texts, which must pay.
fn chosen(content: &[u8], level: u8) -> Vec<Transform> {
    let mut data = [&prose(1, 40_001), content, &prose(2, 40_000)].concat();
    let method = Method::from_level(level).unwrap();
    let plan = choose(&data, &method);
    let fast = Method::default();
    let before = compress(&fast, &data).len();
    plan.apply(&mut data);
    assert!(plan.spans.is_empty() || compress(&fast, &data).len() < before * 9 / 10);
    let mut transforms: Vec<_> = plan.spans.iter().map(|span| span.transform).collect();
    transforms.dedup();
    transforms
}

/// Code that calls a few dozen functions between other instructions.
fn code(other: [u8; 4], call: impl Fn(i32) -> Vec<u8>) -> Vec<u8> {
    let (mut random, mut code) = (Random(3), Vec::new());
    while code.len() < 400_000 {
        for _ in 0..random.below(8) {
            code.extend([other[0], other[1], other[2] ^ (random.below(8) << 3) as u8, other[3]]);
        }
        code.extend(call(random.below(40) as i32 * 9000 - code.len() as i32));
    }
    code
}

#[test]
fn machine_code_is_recognised() {
    let x86 = code([0x48, 0x8b, 0x43, 0x08], |distance| {
        [&[0xe8], &(distance - 5).to_le_bytes()[..]].concat()
    });
    assert_eq!(chosen(&x86, 3), [Transform::X86(X86 { data_references: true, ..CALLS })]);
    let arm64 = code([0xe0, 0x03, 0x40, 0xf9], |distance| {
        (0x9400_0000 | (distance / 4) as u32 & 0x03ff_ffff).to_le_bytes().to_vec()
    });
    assert_eq!(chosen(&arm64, 3), [Transform::Arm64]);
}

#[test]
fn a_table_of_rising_addresses_is_recognised() {
    let (mut random, mut address) = (Random(4), 0x1234_5678u64);
    let mut relocations = Vec::new();
    for index in 0..20_000 {
        address += random.skewed(12) as u64;
        relocations
            .extend([0x60_0000 + 8 * index, 8, address].map(u64::to_le_bytes).as_flattened());
    }
    for level in [1, 5] {
        let transforms = chosen(&relocations, level);
        assert!(
            matches!(transforms[..], [Transform::Table(Table { record: 24, word: 1.., .. })]),
            "{transforms:?}"
        );
    }
}

#[test]
fn the_rows_of_an_image_are_found() {
    let mut random = Random(5);
    let mut row: Vec<_> = (0..300).map(|_| 3000 + random.below(400) as u16).collect();
    let mut image = Vec::new();
    for _ in 0..800 {
        for sample in &mut row {
            *sample = *sample + random.below(5) as u16 - 2;
            image.extend(sample.to_le_bytes());
        }
    }
    let transforms = chosen(&image, 3);
    assert!(
        matches!(transforms[..], [Transform::Table(Table { record: 2, row: 300, .. })]),
        "{transforms:?}"
    );
}

/// Columns that resemble their neighbours make a row that is off by one look nearly as good.
#[test]
fn the_rows_of_a_smooth_and_grainy_image_are_found_exactly() {
    for seed in 0..8 {
        let mut random = Random(seed);
        let shade = |column: usize| 3000 + 2 * column.abs_diff(150);
        let image: Vec<u8> = (0..300 * 800)
            .flat_map(|at| ((shade(at % 300) + random.below(24)) as u16).to_le_bytes())
            .collect();
        let row = super::choice::best_row(&image, 2);
        assert!(row.is_some_and(|row| row % 300 == 0), "{row:?}");
    }
}

#[test]
fn text_noise_and_zeros_get_no_filter() {
    for content in [prose(6, 300_000), Random(6).bytes(300_000), vec![0; 300_000]] {
        for level in [1, 5, 8] {
            assert_eq!(chosen(&content, level), []);
        }
    }
}
