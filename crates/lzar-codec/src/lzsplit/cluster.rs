//! Groups the contexts of a stream so that those with like statistics share a table.
//!
//! The busiest contexts seed the groups. Contexts then move to the group that codes them best, as
//! in k-means, and groups are joined for as long as that saves more in tables than it costs.

use super::context::{ContextMap, MAX_GROUPS};
use super::cpu::dispatch;
use super::entropy::histogram::{Histogram, log2};

/// The symbols of a stream, counted by context.
pub(super) struct Counts {
    by_context: Vec<Histogram>,
}

impl Default for Counts {
    fn default() -> Self {
        Self { by_context: vec![Histogram::default(); 256] }
    }
}

/// A context that occurs, and the symbols that occur in it with their counts.
struct Row {
    context: usize,
    total: u32,
    cells: Vec<(u8, f32)>,
}

impl Counts {
    /// Starts over with pairs of context and symbol.
    #[inline(always)]
    pub(super) fn count(&mut self, pairs: impl Iterator<Item = (u8, u8)>) {
        let by_context = &mut self.by_context[..256];
        by_context.fill(Histogram::default());
        pairs.for_each(|(context, symbol)| {
            by_context[usize::from(context)].0[usize::from(symbol)] += 1
        });
    }

    /// A map with at most `most_groups` groups, and the bits that the stream takes with it. Has
    /// one group unless more save at least `penalty` bits.
    pub(super) fn cluster(&self, most_groups: usize, penalty: f32) -> (ContextMap, f32) {
        let mut whole = Histogram::default();
        let mut rows = Vec::new();
        for (context, histogram) in self.by_context.iter().enumerate() {
            let total = histogram.total();
            if total > 0 {
                whole.add(histogram);
                rows.push(Row { context, total, cells: cells(histogram) });
            }
        }
        let single = (ContextMap::default(), whole.cost());
        if rows.len() < 2 {
            return single;
        }
        rows.sort_by_key(|row| std::cmp::Reverse(row.total));
        let seeds = rows.iter().take(most_groups);
        let mut groups: Vec<_> = seeds.map(|row| self.by_context[row.context].clone()).collect();
        let mut map = ContextMap::default();
        self.assign(&rows, &mut groups, &mut map);
        self.assign(&rows, &mut groups, &mut map);
        join(&mut groups);
        self.assign(&rows, &mut groups, &mut map);
        let cost = map.cost() + groups.iter().map(Histogram::cost).sum::<f32>() + penalty;
        if map.group_count > 1 && cost < single.1 { (map, cost) } else { single }
    }

    /// Puts each context in the group that suits it best, and counts the groups again.
    fn assign(&self, rows: &[Row], groups: &mut Vec<Histogram>, map: &mut ContextMap) {
        let mut choices = [None; 256];
        dispatch(
            #[inline(always)]
            |_| {
                let mut prices = [[0.0; MAX_GROUPS]; 256];
                for (index, group) in groups.iter().enumerate() {
                    let log_total = log2(group.total() as f32 + 32.0);
                    let own = group.0.map(|count| log_total - log2(count as i32 as f32 + 0.125));
                    for (prices, price) in prices.iter_mut().zip(own) {
                        prices[index] = price;
                    }
                }
                for row in rows {
                    let mut costs = [0.0f32; MAX_GROUPS];
                    for &(symbol, count) in &row.cells {
                        for (cost, price) in costs.iter_mut().zip(&prices[usize::from(symbol)]) {
                            *cost += count * price;
                        }
                    }
                    choices[row.context] =
                        (0..groups.len()).min_by(|&a, &b| costs[a].total_cmp(&costs[b]));
                }
            },
        );
        // Numbering groups as they appear drops the empty ones. A context that never occurs
        // repeats its neighbour, which is cheapest to write.
        groups.clear();
        let mut numbers = [None; MAX_GROUPS];
        let mut last = 0;
        for (context, choice) in choices.into_iter().enumerate() {
            if let Some(choice) = choice {
                last = *numbers[choice].get_or_insert_with(|| {
                    groups.push(Histogram::default());
                    groups.len() - 1
                });
                groups[last].add(&self.by_context[context]);
            }
            map.groups[context] = last as u8;
        }
        map.group_count = groups.len();
    }
}

fn cells(histogram: &Histogram) -> Vec<(u8, f32)> {
    let mut cells = [(0, 0.0); 256];
    let mut present = 0;
    for (symbol, &count) in histogram.0.iter().enumerate() {
        cells[present % 256] = (symbol as u8, count as i32 as f32);
        present += usize::from(count > 0);
    }
    cells[..present].to_vec()
}

/// Joins the pair of groups that gains most, until none gains.
fn join(groups: &mut Vec<Histogram>) {
    let mut costs: Vec<f32> = groups.iter().map(Histogram::cost).collect();
    let gain = |groups: &[Histogram], costs: &[f32], a: usize, b: usize| {
        (costs[a] + costs[b] - groups[a].joint_cost(&groups[b]), a, b)
    };
    let mut live: Vec<usize> = (0..groups.len()).collect();
    let mut pairs: Vec<_> = (0..groups.len())
        .flat_map(|a| (0..a).map(move |b| (a, b)))
        .map(|(a, b)| gain(groups, &costs, a, b))
        .collect();
    while let Some(&(saved, kept, gone)) = pairs.iter().max_by(|a, b| a.0.total_cmp(&b.0)) {
        if saved <= 0.0 {
            break;
        }
        let joined = std::mem::take(&mut groups[gone]);
        groups[kept].add(&joined);
        costs[kept] += costs[gone] - saved;
        live.retain(|&group| group != gone);
        pairs.retain(|(_, a, b)| ![kept, gone].contains(a) && ![kept, gone].contains(b));
        let others = live.iter().filter(|&&other| other != kept);
        pairs.extend(others.map(|&other| gain(groups, &costs, kept, other)));
    }
    groups.retain(|group| group.total() > 0);
}
