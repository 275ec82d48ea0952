//! Large state and committed output: warehouses with 64 KiB of stock each, which log their shortages.
//!
//! The model needs no change for its size: the runtime checkpoints now and then, and replays. It
//! also implements the optional undo records, and shows that both ways write the same log.

use std::sync::Mutex;

use warpline::rand::RngExt;
use warpline::{Context, LpId, Model, Reversible, Simulation, Time};

const WAREHOUSES: usize = 32;
const PRODUCTS: usize = 8192;
const FULL_SHELF: u64 = 100;

#[derive(Clone, Debug, PartialEq)]
enum Event {
    Order {
        product: usize,
        amount: u64,
    },
    /// Sent by a warehouse to itself, to carry a value from its state to the commit hook.
    Shortage {
        product: usize,
        missing: u64,
    },
}

#[derive(Default)]
struct Warehouses {
    log: Mutex<Vec<String>>,
}

fn place_order(to: LpId, ctx: &mut Context<Event>) {
    let (product, amount) = (ctx.rng().random_range(0..PRODUCTS), ctx.rng().random_range(1..=60));
    let delay = ctx.exponential(1.0);
    ctx.send(to, delay, Event::Order { product, amount });
}

impl Model for Warehouses {
    type State = Vec<u64>;
    type Event = Event;

    fn lp_count(&self) -> usize {
        WAREHOUSES
    }

    fn init(&self, ctx: &mut Context<Event>) -> Vec<u64> {
        (0..4).for_each(|_| place_order(ctx.lp(), ctx));
        vec![FULL_SHELF; PRODUCTS]
    }

    fn handle(&self, stock: &mut Vec<u64>, event: &Event, ctx: &mut Context<Event>) {
        let Event::Order { product, amount } = *event else { return };
        if stock[product] < amount {
            ctx.send(ctx.lp(), 0.0, Event::Shortage { product, missing: amount - stock[product] });
            stock[product] += FULL_SHELF;
        }
        stock[product] -= amount;
        place_order(ctx.random_lp(), ctx);
    }

    fn commit(&self, lp: LpId, time: Time, event: &Event) {
        if let Event::Shortage { product, missing } = event {
            let line =
                format!("{time:10.4} warehouse {lp:2} is short of {missing} of product {product}");
            self.log.lock().expect("nothing panics while logging").push(line);
        }
    }

    fn state_heap_bytes(&self, stock: &Vec<u64>) -> usize {
        size_of_val(&stock[..])
    }
}

impl Reversible for Warehouses {
    /// The shelf that the event touches, and what was on it.
    type Undo = Option<(usize, u64)>;

    fn handle_reversibly(
        &self,
        stock: &mut Vec<u64>,
        event: &Event,
        ctx: &mut Context<Event>,
        undo: &mut Self::Undo,
    ) {
        if let Event::Order { product, .. } = *event {
            *undo = Some((product, stock[product]));
        }
        self.handle(stock, event, ctx);
    }

    fn undo(&self, stock: &mut Vec<u64>, _: &Event, undo: Self::Undo) {
        if let Some((product, amount)) = undo {
            stock[product] = amount;
        }
    }
}

fn main() -> Result<(), warpline::Error> {
    let model = Warehouses::default();
    let automatic = Simulation::new(&model).end(1000.0).threads(2);
    let by_hand = automatic.clone().undo_records();
    println!("the undo records are right for {} events", by_hand.clone().end(50.0).check()?);

    let mut logs = Vec::new();
    for (name, simulation) in [("checkpoints", automatic), ("undo records", by_hand)] {
        let stats = simulation.run()?.stats;
        // Each warehouse's lines come in order, but different warehouses' interleave freely.
        let mut log = std::mem::take(&mut *model.log.lock().expect("the run has ended"));
        log.sort();
        println!(
            "{name}: {} shortages, {} events rolled back",
            log.len(),
            stats.events_rolled_back
        );
        logs.push(log);
    }
    assert_eq!(logs[0], logs[1]);
    logs[0].iter().take(3).for_each(|line| println!("{line}"));
    Ok(())
}
