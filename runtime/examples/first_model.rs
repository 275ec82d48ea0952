//! A first model: 100 players throw balls to each other, and count their catches.
//!
//! Each player is a logical process (LP), whose state is its number of catches. An event is the
//! arrival of a ball.
use warpline::{Context, Model, Simulation};

struct Catch;

impl Model for Catch {
    type State = u64;
    type Event = ();

    fn lp_count(&self) -> usize {
        100
    }

    fn init(&self, ctx: &mut Context<()>) -> u64 {
        ctx.send(ctx.lp(), 0.5, ());
        0
    }

    fn handle(&self, catches: &mut u64, _: &(), ctx: &mut Context<()>) {
        *catches += 1;
        let (player, flight) = (ctx.random_lp(), ctx.exponential(1.0));
        ctx.send(player, flight, ());
    }
}

fn main() -> Result<(), warpline::Error> {
    let outcome = Simulation::new(&Catch).end(1000.0).run()?;
    println!("player 0 caught {} of {}", outcome.states[0], outcome.stats.events_committed);
    Ok(())
}
