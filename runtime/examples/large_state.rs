//! This example shows large states and committed output. Each warehouse is a logical process (LP)
//! with 64 KiB of stock levels, and logs every shortage that it has.
//!
//! A large state needs no special code: the runtime copies the state now and then, and after a
//! rollback it replays the events since the copy. A model may instead supply *undo records*, which
//! hold just enough to reverse one event. This model supports both ways, and `main` checks that
//! they write the same log. Output is *committed*: it is delivered only when its event can no
//! longer be rolled back.

use std::sync::mpsc;

use warpline::rand::RngExt;
use warpline::{Context, LpId, Model, Output, OutputOrder, Reversible, Simulation};

const WAREHOUSES: usize = 32;
const PRODUCTS: usize = 8192;
/// The initial stock of each product, and the amount that is added after a shortage.
const FULL_SHELF: u64 = 100;

/// The model's only event, which takes an amount of one product from a warehouse.
#[derive(Clone, Debug, PartialEq)]
struct Order {
    product: usize,
    amount: u64,
}

/// The output that a warehouse emits when an order exceeds its stock.
#[derive(Debug, PartialEq)]
struct Shortage {
    product: usize,
    missing: u64,
}

struct Warehouses;

/// Sends a random order to warehouse `to`, after a random delay.
fn place_order(to: LpId, ctx: &mut Context<Order>) {
    let (product, amount) = (ctx.rng().random_range(0..PRODUCTS), ctx.rng().random_range(1..=60));
    let delay = ctx.exponential(1.0);
    ctx.send(to, delay, Order { product, amount });
}

impl Model for Warehouses {
    type State = Vec<u64>;
    type Event = Order;

    fn lp_count(&self) -> usize {
        WAREHOUSES
    }

    fn init(&self, ctx: &mut Context<Order>) -> Vec<u64> {
        (0..4).for_each(|_| place_order(ctx.lp(), ctx));
        vec![FULL_SHELF; PRODUCTS]
    }

    fn handle(&self, stock: &mut Vec<u64>, order: &Order, ctx: &mut Context<Order>) {
        let Order { product, amount } = *order;
        if stock[product] < amount {
            ctx.emit(Shortage { product, missing: amount - stock[product] });
            stock[product] += FULL_SHELF;
        }
        stock[product] -= amount;
        place_order(ctx.random_lp(), ctx);
    }

    /// Declares the stock's heap memory, so that it counts towards the run's memory limit.
    fn state_heap_bytes(&self, stock: &Vec<u64>) -> usize {
        size_of_val(&stock[..])
    }
}

impl Reversible for Warehouses {
    /// The product that the event changes, and the product's stock before the event.
    type Undo = Option<(usize, u64)>;

    fn handle_reversibly(
        &self,
        stock: &mut Vec<u64>,
        order: &Order,
        ctx: &mut Context<Order>,
        undo: &mut Self::Undo,
    ) {
        *undo = Some((order.product, stock[order.product]));
        self.handle(stock, order, ctx);
    }

    fn undo(&self, stock: &mut Vec<u64>, _: &Order, undo: Self::Undo) {
        if let Some((product, amount)) = undo {
            stock[product] = amount;
        }
    }
}

fn main() -> Result<(), warpline::Error> {
    let model = Warehouses;
    let automatic = Simulation::new(&model).end(1000.0).threads(2);
    let by_hand = automatic.clone().undo_records();
    println!("the undo records are right for {} events", by_hand.clone().end(50.0).check()?);

    let mut logs = Vec::new();
    for (name, simulation) in [("copies", automatic), ("undo records", by_hand)] {
        let (sender, log) = mpsc::channel::<Output<Shortage>>();
        let stats =
            simulation.on_output(OutputOrder::Global, move |it| sender.send(it)).run()?.stats;
        let log = logs.push_mut(Vec::from_iter(log));
        println!(
            "{name}: {} shortages, {} events rolled back",
            log.len(),
            stats.events_rolled_back
        );
    }
    assert_eq!(logs[0], logs[1]);
    for Output { time, lp, value: Shortage { product, missing }, .. } in logs[0].iter().take(3) {
        println!("{time:10.4} warehouse {lp:2} is short of {missing} of product {product}");
    }
    Ok(())
}
