//! Mapping by traffic, on a torus whose ids say nothing of its shape.

use warpline::rand::RngExt;
use warpline::rand::seq::SliceRandom;
use warpline::*;

struct Torus {
    side: usize,
    /// The LP at each place, and the place of each LP.
    lps: Vec<usize>,
    places: Vec<usize>,
    /// The rate that it gives for each link, if it gives its graph.
    rate: Option<f64>,
    /// How many tiles across and down it places by hand, if it does.
    tiles: Option<(usize, usize)>,
}

impl Torus {
    fn new(side: usize) -> Self {
        let mut lps: Vec<_> = (0..side * side).collect();
        lps.shuffle(&mut Stream::new(1, 0));
        let mut places = lps.clone();
        lps.iter().enumerate().for_each(|(place, &lp)| places[lp] = place);
        Self { side, lps, places, rate: None, tiles: None }
    }

    fn neighbours(&self, lp: LpId) -> [LpId; 4] {
        let (side, place) = (self.side, self.places[lp.index()]);
        [(1, 0), (side - 1, 0), (0, 1), (0, side - 1)].map(|(x, y)| {
            LpId::new(self.lps[(place / side + y) % side * side + (place + x) % side])
        })
    }
}

impl Model for Torus {
    type State = u64;
    type Event = u64;

    fn lp_count(&self) -> usize {
        self.lps.len()
    }

    fn traffic_from(&self, lp: LpId) -> Option<Vec<(LpId, f64)>> {
        self.rate.map(|rate| self.neighbours(lp).map(|to| (to, rate)).into())
    }

    fn worker_of(&self, lp: LpId, _: usize) -> Option<usize> {
        let (side, place) = (self.side, self.places[lp.index()]);
        self.tiles.map(|(across, down)| {
            place / side * down / side * across + place % side * across / side
        })
    }

    fn init(&self, ctx: &mut Context<u64>) -> u64 {
        let delay = ctx.exponential(1.0);
        ctx.send(ctx.lp(), delay, 0);
        0
    }

    fn handle(&self, state: &mut u64, event: &u64, ctx: &mut Context<u64>) {
        *state = state.rotate_left(7) ^ event.wrapping_add(1);
        let (to, delay) =
            (self.neighbours(ctx.lp())[ctx.rng().random_range(0..4)], ctx.exponential(1.0));
        ctx.send(to, delay, *state);
    }
}

#[test]
#[ignore = "slow; CI runs it"]
fn a_pilot_maps_a_shuffled_torus_nearly_as_well_as_by_hand() {
    compare_with_mapping_by_hand(None);
}

#[test]
#[ignore = "slow; CI runs it"]
fn a_graph_maps_a_shuffled_torus_nearly_as_well_as_by_hand() {
    compare_with_mapping_by_hand(Some(0.25));
}

/// The model gives its graph if it has a `rate`.
fn compare_with_mapping_by_hand(rate: Option<f64>) {
    let predict = |model: &Torus, mapping, workers, end| {
        Simulation::new(model)
            .end(end)
            .seed(2)
            .mapping(mapping)
            .predict(&[workers])
            .unwrap()
            .remove(0)
    };
    for (across, down) in [(2, 1), (2, 2), (3, 2), (4, 2), (4, 4), (8, 8)] {
        let by_hand = Torus { tiles: Some((across, down)), ..Torus::new(64) };
        let best = predict(&by_hand, Mapping::Block, across * down, 80.0).remote_share.unwrap();
        // Ten times as long as the pilot, whose own events the partition fits too well.
        let found =
            predict(&Torus { rate, ..Torus::new(64) }, Mapping::Traffic, across * down, 320.0);
        let ratio = found.remote_share.unwrap() / best;
        println!("{} workers, graph given: {}: {ratio:.2}", across * down, rate.is_some());
        assert!(ratio < 1.5 && found.load_balance.unwrap() > 0.8, "{found:?} against {best}");
    }
}

#[test]
fn a_run_follows_the_partition_with_any_number_of_workers() {
    let model = Torus::new(32);
    let oracle = Simulation::new(&model).engine(Engine::Sequential).end(30.0).run().unwrap();
    let simulation = Simulation::new(&model).end(30.0).threads(4).mapping(Mapping::Traffic);
    let mut paused = simulation.start().unwrap();
    paused.advance(10.0).unwrap();
    for outcome in
        [simulation.run(), internals::restless(simulation.clone(), 5).run(), paused.finish()]
    {
        let outcome = outcome.unwrap();
        assert!(outcome.stats.digest == oracle.stats.digest && outcome.states == oracle.states);
        assert!(outcome.stats.events_remote < outcome.stats.events_committed / 4);
    }
    for rate in [-1.0, f64::NAN] {
        let model = Torus { rate: Some(rate), ..Torus::new(4) };
        let refused = Simulation::new(&model).end(1.0).threads(2).mapping(Mapping::Traffic).run();
        assert!(matches!(refused, Err(Error::Invalid { setting: Setting::Mapping, .. })));
    }
}
