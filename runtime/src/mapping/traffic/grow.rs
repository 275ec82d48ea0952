//! Partitions a graph without METIS, by halving it again and again.
//!
//! One half, the *inside*, is grown from a single LP. Each step adds the neighbouring LP that adds
//! least to the traffic between the halves, until the inside has its share of the load.
//!
//! The boundary is then straightened. The inside grows beyond its share, and what remains of the
//! outside grows back to its own share. The new boundary is kept if less traffic crosses it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::graph::Graph;

/// Each halving tries up to this many starting LPs, and keeps the best result.
const MOST_TRIES: usize = 8;
/// A large graph gets fewer tries: this number divided by the graph's LPs, but at least one.
const LPS_OVER_ALL_TRIES: usize = 1 << 18;
/// For each attempt to straighten the boundary, the fraction by which the inside outgrows its share
/// of the load.
const OVERSHOOTS: [f64; 8] = [0.8, 0.6, 0.45, 0.3, 0.15, 0.08, 0.04, 0.02];
/// The value in [`Grower::gains`] of an LP that has joined the inside.
const TAKEN: i64 = i64::MIN;

/// A set of LPs, divided in two.
#[derive(Default)]
struct Division {
    /// The traffic between the two sides.
    across: i64,
    inside: Vec<usize>,
    outside: Vec<usize>,
}

/// The working state of one partitioning.
struct Grower<'a> {
    graph: &'a Graph,
    /// For each LP, the lowest-numbered part that it may still end up in. LPs with equal values
    /// have not been separated yet.
    part_of: Vec<i32>,
    /// For each LP, how much less traffic would cross the boundary if the LP joined the inside.
    gains: Vec<i64>,
}

/// Divides `graph` into `count` parts of about equal load, and returns each LP's part.
pub(super) fn divide(graph: &Graph, count: usize) -> Vec<i32> {
    let lps = graph.loads.len();
    let mut grower = Grower { graph, part_of: vec![0; lps], gains: vec![0; lps] };
    grower.divide((0..lps).collect(), count);
    grower.part_of
}

impl Grower<'_> {
    /// Divides `lps` into `count` parts, by halving them and then dividing each half.
    fn divide(&mut self, lps: Vec<usize>, count: usize) {
        if count == 1 || lps.is_empty() {
            return;
        }
        let (first, load) = (count / 2, lps.iter().map(|&lp| self.load(lp)).sum::<i64>());
        let target = load * first as i64 / count as i64;
        let tries = (LPS_OVER_ALL_TRIES / self.gains.len()).clamp(1, MOST_TRIES);
        let mut best = Division { across: i64::MAX, ..Division::default() };
        for turn in 0..tries {
            let mut cut = self.grow(&lps, &[lps[turn * lps.len() / tries]], target);
            for overshoot in OVERSHOOTS {
                let larger =
                    self.grow(&lps, &cut.inside, (target as f64 * (1.0 + overshoot)) as i64);
                let Division { across, inside, outside } =
                    self.grow(&lps, &larger.outside, load - target);
                if across < cut.across && !outside.is_empty() {
                    cut = Division { across, inside: outside, outside: inside };
                }
            }
            best = std::cmp::min_by_key(best, cut, |cut| cut.across);
        }
        best.outside.iter().for_each(|&lp| self.part_of[lp] += first as i32);
        self.divide(best.inside, first);
        self.divide(best.outside, count - first);
    }

    /// Divides `lps` so that the inside contains all of `start`, and has a load of about `target`.
    fn grow(&mut self, lps: &[usize], start: &[usize], mut target: i64) -> Division {
        for &lp in lps {
            self.gains[lp] = -links(self.graph, &self.part_of, lp).map(|it| it.1).sum::<i64>();
        }
        let (mut border, mut inside, mut across) = (BinaryHeap::new(), Vec::new(), 0);
        // `border` holds the neighbours of the inside, the greatest gain first. If it runs out,
        // growth goes on from any other LP, which is in another component of the graph.
        let (mut first, mut any) = (start.iter().copied(), lps.iter().copied());
        while let Some(lp) =
            first.next().or_else(|| border.pop().map(|(_, _, lp)| lp)).or_else(|| any.next())
        {
            if self.gains[lp] == TAKEN {
                continue;
            } else if self.load(lp) > 2 * target && inside.len() >= start.len() {
                break;
            }
            across -= std::mem::replace(&mut self.gains[lp], TAKEN);
            target -= self.load(lp);
            inside.push(lp);
            for (other, weight) in links(self.graph, &self.part_of, lp) {
                if self.gains[other] != TAKEN {
                    self.gains[other] += 2 * weight;
                    border.push((self.gains[other], Reverse(inside.len()), other));
                }
            }
        }
        let outside = lps.iter().copied().filter(|&lp| self.gains[lp] != TAKEN).collect();
        Division { across, inside, outside }
    }

    fn load(&self, lp: usize) -> i64 {
        self.graph.loads[lp].into()
    }
}

/// Returns the neighbours that have not been separated from `lp` yet, each with its traffic.
fn links(graph: &Graph, part_of: &[i32], lp: usize) -> impl Iterator<Item = (usize, i64)> {
    let row = graph.starts[lp] as usize..graph.starts[lp + 1] as usize;
    row.map(|at| (graph.neighbours[at] as usize, i64::from(graph.weights[at])))
        .filter(move |&(other, _)| part_of[other] == part_of[lp])
}
