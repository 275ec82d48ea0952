//! The closed queueing network of Marín, "Asynchronous (time-warp) versus synchronous
//! (event-horizon) simulation time advance in BSP".

use warpline::limits::MAX_LPS;
use warpline::{Context, Model, Simulation, Time};

use crate::parameter::{self, ParameterError, positive, within};

/// The network's parameters.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct QueueingConfig {
    /// The number of servers, one LP each.
    pub servers: usize,
    /// The jobs at each server to begin with.
    pub jobs: u64,
    /// The mean service time, lookahead included.
    pub service_mean: f64,
    /// The least service time.
    pub lookahead: f64,
}

impl Default for QueueingConfig {
    fn default() -> Self {
        Self { servers: 1024, jobs: 8, service_mean: 1.0, lookahead: 0.0 }
    }
}

/// A fully connected network of single FIFO servers.
///
/// Nothing preempts a job, so its departure is known when it arrives, and a visit is one event.
#[derive(Clone, Debug)]
pub struct Queueing(QueueingConfig);

/// One server's state.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Server {
    free_at: Time,
    /// Service given or promised.
    work: f64,
}

impl Queueing {
    /// [`Simulation::new`], with the engines that have been compiled in this crate.
    #[inline(never)]
    pub fn simulation(&self) -> Simulation<'_, Self> {
        Simulation::new(self)
    }

    /// # Errors
    /// If a parameter is out of range.
    pub fn new(config: QueueingConfig) -> Result<Self, ParameterError> {
        within("servers", config.servers, 1..=MAX_LPS)?;
        within("jobs", config.jobs, 0..=1 << 40)?;
        positive("service-mean", config.service_mean)?;
        parameter::lookahead(config.lookahead, "service-mean", config.service_mean)?;
        Ok(Self(config))
    }

    /// The share of the time before `end` that the servers were busy, given their states at `end`.
    pub fn utilization(servers: &[Server], end: f64) -> Option<f64> {
        let busy = |server: &Server| server.work - (server.free_at - Time::new(end)).max(0.0);
        (end > 0.0).then(|| servers.iter().map(busy).sum::<f64>() / (servers.len() as f64 * end))
    }
}

impl Model for Queueing {
    type State = Server;
    type Event = ();

    fn lp_count(&self) -> usize {
        self.0.servers
    }

    fn lookahead(&self) -> f64 {
        self.0.lookahead
    }

    fn initial_events(&self) -> u64 {
        self.0.jobs.saturating_mul(self.0.servers as u64)
    }

    fn init(&self, ctx: &mut Context<()>) -> Server {
        let mut server = Server::default();
        (0..self.0.jobs).for_each(|_| self.handle(&mut server, &(), ctx));
        server
    }

    #[inline]
    fn handle(&self, server: &mut Server, (): &(), ctx: &mut Context<()>) {
        let service = self.0.lookahead + ctx.exponential(self.0.service_mean - self.0.lookahead);
        server.free_at = server.free_at.max(ctx.now()) + service;
        server.work += service;
        let next = ctx.random_lp();
        ctx.send_at(next, server.free_at, ());
    }
}
