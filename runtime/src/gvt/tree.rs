//! The tree up which workers combine what they have to say.
//!
//! Whoever is last at a node speaks for it at the next, so nobody waits for a leader, a worker takes
//! O(log workers) steps, and no word has more than four writers. Workers that share a cache, a NUMA node
//! or a socket meet before the others do.

use crate::machine::{AtomicI64, AtomicU64, Line, Ordering, Padded, PlantedBug};

/// As many lines as a core fetches at once. Under loom, three threads make two levels.
const FAN_IN: usize = if cfg!(loom) { 2 } else { 4 };

/// Where a worker is, from the widest part of the machine to the narrowest.
pub(crate) type Domain = [usize; 3];

/// Workers and nodes have *places*: the workers first, then the nodes, the root last.
pub(crate) struct Node {
    pub place: usize,
    pub children: Box<[usize]>,
}

pub(crate) struct Tree {
    workers: usize,
    nodes: Vec<Node>,
    /// By place. The root has none.
    parents: Vec<Option<usize>>,
}

impl Tree {
    /// It has a domain for each worker.
    pub fn new(domains: &[Domain]) -> Self {
        let workers = domains.len();
        let mut tree = Self { workers, nodes: Vec::new(), parents: vec![None; workers] };
        let mut tops: Vec<(Domain, usize)> = domains.iter().copied().zip(0..).collect();
        tops.sort_unstable();
        // A few workers meet sooner in one step than by their domains.
        let narrowest = if workers > FAN_IN { size_of::<Domain>() / size_of::<usize>() } else { 0 };
        for depth in (0..=narrowest).rev() {
            let neighbours = tops.chunk_by(|a, b| a.0[..depth] == b.0[..depth]);
            tops = neighbours
                .map(|tops| (tops[0].0, tree.join(tops.iter().map(|top| top.1).collect())))
                .collect();
        }
        if workers == 1 {
            tree.add(&[0]);
        }
        tree
    }

    /// All in one domain.
    #[cfg(any(test, feature = "internals"))]
    pub fn flat(workers: usize) -> Self {
        Self::new(&vec![Domain::default(); workers])
    }

    /// Returns the place above them all.
    fn join(&mut self, mut places: Vec<usize>) -> usize {
        while places.len() > 1 {
            let above =
                |children: &[usize]| if let [only] = children { *only } else { self.add(children) };
            places = places.chunks(FAN_IN).map(above).collect();
        }
        places[0]
    }

    fn add(&mut self, children: &[usize]) -> usize {
        let place = self.parents.len();
        children.iter().for_each(|&child| self.parents[child] = Some(place));
        self.parents.push(None);
        self.nodes.push(Node { place, children: children.into() });
        place
    }

    pub fn places(&self) -> usize {
        self.parents.len()
    }

    pub fn root(&self) -> &Node {
        &self.nodes[self.nodes.len() - 1]
    }

    /// From the worker's own node up to the root.
    pub fn above(&self, worker: usize) -> impl Iterator<Item = &Node> {
        let places = std::iter::successors(self.parents[worker], |&place| self.parents[place]);
        places.map(|place| &self.nodes[place - self.workers])
    }

    pub fn for_nodes<T>(&self, new: impl Fn() -> T) -> ByNode<T> {
        ByNode {
            first: self.workers,
            values: self.nodes.iter().map(|_| Line::padded(new())).collect(),
        }
    }
}

/// A shared value for each node of a tree.
pub(crate) struct ByNode<T> {
    first: usize,
    values: Box<[Padded<T>]>,
}

impl<T> std::ops::Index<&Node> for ByNode<T> {
    type Output = Line<T>;

    #[inline]
    fn index(&self, node: &Node) -> &Line<T> {
        &self.values[node.place - self.first]
    }
}

struct NodeCounter {
    arrivals: AtomicU64,
    sum: AtomicI64,
    /// The last round that a worker below has called for.
    called: AtomicU64,
}

/// A combining counter, at which every worker arrives once a round. Rounds count from 1, and nobody may begin one before
/// the last is complete.
pub(super) struct Arrivals(ByNode<NodeCounter>);

pub(super) struct Arrived {
    pub round: u64,
    /// For the last worker of all, the sum of their numbers.
    pub total: Option<i64>,
}

impl Arrivals {
    pub fn new(tree: &Tree) -> Self {
        Self(tree.for_nodes(|| NodeCounter {
            arrivals: AtomicU64::new(0),
            sum: AtomicI64::new(0),
            called: AtomicU64::new(0),
        }))
    }

    /// Arrives with a `number`, and shows `complete` each node at which the worker is last.
    pub fn arrive(
        &self,
        tree: &Tree,
        worker: usize,
        mut number: i64,
        mut complete: impl FnMut(&Node),
    ) -> Arrived {
        let mut round = 0;
        for node in tree.above(worker) {
            let (count, children) = (self.0[node].update(), node.children.len() as u64);
            if number != 0 {
                count.sum.fetch_add(number, Ordering::Relaxed);
            }
            // Release publishes what this worker, and those that it speaks for, did before. Acquire
            // shows the last to arrive, and the load in `is_complete` shows anyone else, what all did.
            let order = if PlantedBug::RelaxedArrival.is_planted() {
                Ordering::Relaxed
            } else {
                Ordering::AcqRel
            };
            let earlier = count.arrivals.fetch_add(1, order);
            round = earlier / children + 1;
            if earlier + 1 < round * children {
                return Arrived { round, total: None };
            }
            number = count.sum.load(Ordering::Relaxed);
            if number != 0 {
                count.sum.store(0, Ordering::Relaxed);
            }
            complete(node);
        }
        Arrived { round, total: Some(number) }
    }

    pub fn is_complete(&self, tree: &Tree, round: u64) -> bool {
        let root = tree.root();
        self.0[root].read().arrivals.load(Ordering::Acquire) >= round * root.children.len() as u64
    }

    /// Lets the others know that `round` has begun. It is only a hint, so Relaxed is enough.
    pub fn call(&self, tree: &Tree, worker: usize, round: u64) {
        for node in tree.above(worker) {
            if self.0[node].update().called.swap(round, Ordering::Relaxed) == round {
                break;
            }
        }
    }

    #[inline]
    pub fn last_called(&self, tree: &Tree) -> u64 {
        self.0[tree.root()].read().called.load(Ordering::Relaxed)
    }
}

#[cfg(all(test, not(loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_tree_is_shallow_and_has_every_worker_once() {
        for workers in [1, 2, 4, 5, 17, 64, 255, 1024] {
            let tree = Tree::flat(workers);
            let depth = (0..workers).map(|worker| tree.above(worker).count()).max().unwrap();
            assert_eq!(depth as u32, workers.next_power_of_two().ilog2().div_ceil(2).max(1));
            assert!(
                (0..workers)
                    .all(|worker| tree.above(worker).last().unwrap().place == tree.root().place)
            );
            assert_eq!(
                tree.nodes.iter().map(|node| node.children.len()).sum::<usize>(),
                tree.places() - 1
            );
        }
    }

    #[test]
    fn only_the_root_joins_two_sockets() {
        let scattered: Vec<Domain> = (0..22).map(|worker| [worker % 2, 0, worker % 6]).collect();
        let tree = Tree::new(&scattered);
        let meeting = |a, b| {
            tree.above(a)
                .find(|node| tree.above(b).any(|its| its.place == node.place))
                .unwrap()
                .place
        };
        for (a, b) in (0..22).flat_map(|a| (0..22).map(move |b| (a, b))) {
            assert_eq!(meeting(a, b) == tree.root().place, a % 2 != b % 2);
        }
    }
}
