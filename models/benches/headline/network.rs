//! A mesh of store-and-forward routers, whose states hold queues and a set of packets under way.

use std::collections::{BTreeSet, VecDeque};

use crate::heap::{Host, Rules};

const WIRE: f64 = 2.0;
const SENDING: f64 = 0.5;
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
        let (me, side) = (host.me(), self.side);
        let port = match (to % side).cmp(&(me % side)) {
            std::cmp::Ordering::Less => 0,
            std::cmp::Ordering::Greater => 1,
            _ if to == me => return router.delivered += 1,
            _ => 2 + usize::from(to > me),
        };
        router.ports[port].push_back(to);
        if router.ports[port].len() == 1 {
            host.emit(me, SENDING, (port as u64) << 8 | SENT);
        }
    }
}

impl Rules for Mesh {
    type State = Router;

    fn lps(&self) -> usize {
        self.side * self.side
    }

    fn least_delay(&self) -> f64 {
        WIRE
    }

    fn begin(&self, host: &mut impl Host) -> Router {
        let gap = host.pause(MEAN_GAP);
        host.emit(host.me(), gap, CREATE);
        Router::default()
    }

    fn react(&self, router: &mut Router, event: u64, host: &mut impl Host) {
        let (me, value) = (host.me(), event >> 8);
        match event & 0xff {
            CREATE => {
                let (to, gap) = (host.pick(self.lps()), host.pause(MEAN_GAP));
                router.created += 1;
                router.under_way.insert(router.created);
                host.emit(me, LIFETIME, router.created << 8 | EXPIRE);
                host.emit(me, gap, CREATE);
                self.forward(router, to, host);
            }
            ARRIVE => self.forward(router, value as usize, host),
            SENT => {
                let neighbour =
                    [me.wrapping_sub(1), me + 1, me.wrapping_sub(self.side), me + self.side];
                let queue = &mut router.ports[value as usize];
                let to = queue.pop_front().expect("a port sends only what it has");
                host.emit(neighbour[value as usize], WIRE, (to as u64) << 8 | ARRIVE);
                if !queue.is_empty() {
                    host.emit(me, SENDING, event);
                }
            }
            _ => _ = router.under_way.remove(&value),
        }
    }
}
