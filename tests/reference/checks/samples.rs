//! Seeded data of the kinds that lead the encoders to their different modes and filters.

use crate::common::Random;

/// One to three stretches, each of one kind.
pub fn mixture(random: &mut Random, length: usize) -> Vec<u8> {
    let stretch_length = length / (1 + random.below(3)) + 1;
    let mut data = Vec::new();
    while data.len() < length {
        let stretch = match random.below(7) {
            0 => random.bytes(stretch_length),
            1 => machine_code(random, stretch_length),
            2 => table(random, stretch_length),
            3 => repeats(random, stretch_length),
            4 => {
                random.bytes(stretch_length).iter().map(|byte| byte.leading_zeros() as u8).collect()
            }
            _ => random.text(stretch_length),
        };
        data.extend(&stretch[..stretch_length]);
    }
    data.truncate(length);
    data
}

/// x86-64 instructions, among them calls to a few places.
fn machine_code(random: &mut Random, length: usize) -> Vec<u8> {
    const STARTS: [&[u8]; 6] = [
        b"\x48\x8b\x45",
        b"\x48\x89\x44\x24",
        b"\x85\xc0\x74",
        b"\x48\x83\xec",
        b"\x0f\xb6\x47",
        b"\x41\x5c\xc3\x6a",
    ];
    let mut code = Vec::new();
    while code.len() < length {
        if random.below(4) == 0 {
            let displacement = 512 * random.below(12) as i32 - code.len() as i32;
            code.push(0xE8);
            code.extend(displacement.to_le_bytes());
        } else {
            code.extend(STARTS[random.below(STARTS.len())]);
            code.push(8 * random.below(12) as u8);
        }
    }
    code
}

/// Rows of numbers that change slowly.
fn table(random: &mut Random, length: usize) -> Vec<u8> {
    let width = 1 << random.below(3);
    let mut row = vec![0_u32; 1 + random.below(4)];
    let mut table = Vec::new();
    while table.len() < length {
        for number in &mut row {
            *number += random.below(7) as u32;
            table.extend(&number.to_le_bytes()[..width]);
        }
    }
    table
}

/// Copies at every scale, with a new byte after each.
fn repeats(random: &mut Random, length: usize) -> Vec<u8> {
    let mut data = random.bytes(16);
    while data.len() < length {
        let (distance, scale) = (1 + random.below(data.len()), random.below(13));
        for _ in 0..random.below(1 << scale) {
            data.push(data[data.len() - distance]);
        }
        data.extend(random.bytes(1));
    }
    data
}
