//! This model is a square mesh of store-and-forward routers, each of which is one logical process
//! (LP). Every router creates packets for random destinations.
//!
//! The model tests states that own heap memory, since a router holds queues and a set of packets.
//! It also keeps many events pending far in the future.

use std::collections::{BTreeSet, VecDeque};

use crate::heap::{Host, Rules};

/// The time that a packet takes to cross a link, which is also the model's lookahead.
const LINK_DELAY: f64 = 2.0;
/// The time for which a port is busy sending one packet.
const TRANSMISSION_TIME: f64 = 0.5;
/// The mean time between the packets that one router creates.
const MEAN_GAP: f64 = 5.0;
/// The time after which a router forgets a packet that it created. The time is long, so most
/// pending events are [`EXPIRE`] events in the far future.
const LIFETIME: f64 = 400.0;

/// The router creates a packet. This is one of four kinds of event: an event holds its kind in the
/// low byte, and an argument in the higher bits.
const CREATE: u64 = 0;
/// A packet arrives from a neighbour. The argument is the packet's destination.
const ARRIVE: u64 = 1;
/// A port has finished sending a packet. The argument is the port's index.
const SENT: u64 = 2;
/// A packet's lifetime has ended. The argument is the packet's number.
const EXPIRE: u64 = 3;

/// A mesh of `side × side` routers, numbered in row-major order.
pub struct Mesh {
    pub side: usize,
}

#[derive(Clone, Default)]
pub struct Router {
    /// For each neighbour, a queue with the destinations of the packets that wait to go there. The
    /// packet at the front of a queue is being sent.
    ports: [VecDeque<usize>; 4],
    /// The numbers of the packets that this router has created and that have not yet expired.
    under_way: BTreeSet<u64>,
    created: u64,
    delivered: u64,
}

impl Mesh {
    /// Delivers a packet for router `to` if it has arrived, and otherwise queues it at a port. A
    /// packet travels along its row first, and then along its destination's column.
    fn forward(&self, router: &mut Router, to: usize, host: &mut impl Host) {
        let (me, side) = (host.lp_index(), self.side);
        let port = match (to % side).cmp(&(me % side)) {
            std::cmp::Ordering::Less => 0,
            std::cmp::Ordering::Greater => 1,
            _ if to == me => return router.delivered += 1,
            _ => 2 + usize::from(to > me),
        };
        router.ports[port].push_back(to);
        if router.ports[port].len() == 1 {
            host.schedule(me, TRANSMISSION_TIME, (port as u64) << 8 | SENT);
        }
    }
}

impl Rules for Mesh {
    type State = Router;

    fn lp_count(&self) -> usize {
        self.side * self.side
    }

    fn lookahead(&self) -> f64 {
        LINK_DELAY
    }

    fn init(&self, host: &mut impl Host) -> Router {
        let gap = host.draw_exponential(MEAN_GAP);
        host.schedule(host.lp_index(), gap, CREATE);
        Router::default()
    }

    fn handle(&self, router: &mut Router, event: u64, host: &mut impl Host) {
        let (me, value) = (host.lp_index(), event >> 8);
        match event & 0xff {
            CREATE => {
                let (to, gap) = (host.draw_index(self.lp_count()), host.draw_exponential(MEAN_GAP));
                router.created += 1;
                router.under_way.insert(router.created);
                host.schedule(me, LIFETIME, router.created << 8 | EXPIRE);
                host.schedule(me, gap, CREATE);
                self.forward(router, to, host);
            }
            ARRIVE => self.forward(router, value as usize, host),
            SENT => {
                let neighbour =
                    [me.wrapping_sub(1), me + 1, me.wrapping_sub(self.side), me + self.side];
                let queue = &mut router.ports[value as usize];
                let to = queue.pop_front().expect("a port sends only what it has");
                host.schedule(neighbour[value as usize], LINK_DELAY, (to as u64) << 8 | ARRIVE);
                if !queue.is_empty() {
                    host.schedule(me, TRANSMISSION_TIME, event);
                }
            }
            _ => _ = router.under_way.remove(&value),
        }
    }
}
