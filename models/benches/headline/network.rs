//! A mesh of store-and-forward routers, whose states hold queues and a set of packets under way.

use std::collections::{BTreeSet, VecDeque};

use crate::heap::{Host, Rules};

const LINK_DELAY: f64 = 2.0;
const TRANSMISSION_TIME: f64 = 0.5;
const MEAN_GAP: f64 = 5.0;
/// A source forgets a packet after this long, so most pending events are far timers.
const LIFETIME: f64 = 400.0;

/// An event has its kind in the low byte, and a destination, a port or a number above it.
const CREATE: u64 = 0;
const ARRIVE: u64 = 1;
const SENT: u64 = 2;
const EXPIRE: u64 = 3;

pub struct Mesh {
    pub side: usize,
}

#[derive(Clone, Default)]
pub struct Router {
    /// The destinations of the packets for each neighbour. The first is being sent.
    ports: [VecDeque<usize>; 4],
    under_way: BTreeSet<u64>,
    created: u64,
    delivered: u64,
}

impl Mesh {
    /// Along the row first, and then along the column.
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
