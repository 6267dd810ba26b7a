//! The Reed-Solomon code of one stripe, by Lagrange's formula: the polynomial through the points
//! (x[t], y[t]) has at z the value Σ y[t] · Π (z − x[u]) / (x[t] − x[u]), over all u but t.

use std::sync::LazyLock;

use super::field::{Field, element};

static FIELD: LazyLock<Field> = LazyLock::new(Field::new);

pub fn parity_shards(data_shards: &[&[u8]], count: usize) -> Vec<Vec<u8>> {
    let field = &*FIELD;
    let part_length = count.next_power_of_two();
    let mut sums = vec![vec![0; data_shards[0].len() / 2]; count];
    for (part, shards) in data_shards.chunks(part_length).enumerate() {
        let points: Vec<u16> = (0..part_length)
            .map(|index| element(((part + 1) * part_length + index) as u16))
            .collect();
        let product_of_differences = |from: u16| {
            let others = points.iter().filter(|&&point| point != from);
            others.fold(1, |product, point| field.multiply(product, from ^ point))
        };
        let targets: Vec<u16> = (0..count as u16).map(element).collect();
        let numerators: Vec<u16> =
            targets.iter().map(|&target| product_of_differences(target)).collect();
        // The zeros that pad the last part add nothing to the sums.
        for (shard, &point) in shards.iter().zip(&points) {
            let (values, denominator) = (elements(shard), product_of_differences(point));
            for (index, sum) in sums.iter_mut().enumerate() {
                let divisor = field.multiply(denominator, targets[index] ^ point);
                let factor = field.multiply(numerators[index], field.inverse(divisor));
                for (sum, &value) in sum.iter_mut().zip(&values) {
                    *sum ^= field.multiply(factor, value);
                }
            }
        }
    }
    sums.iter().map(|sum| shard(sum)).collect()
}

fn elements(shard: &[u8]) -> Vec<u16> {
    let symbols = shard.chunks(64).flat_map(|bytes| {
        (0..32).map(|index| u16::from_le_bytes([bytes[index], bytes[32 + index]]))
    });
    symbols.map(element).collect()
}

fn shard(elements: &[u16]) -> Vec<u8> {
    let mut shard = Vec::new();
    for elements in elements.chunks(32) {
        for half in 0..2 {
            shard.extend(elements.iter().map(|&element| FIELD.number(element).to_le_bytes()[half]));
        }
    }
    shard
}
