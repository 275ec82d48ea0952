//! Turns the workers' reports into one result for each round.
//!
//! The reports are added up the tree of [`crate::gvt`]. The worker that closes the round, called
//! the *closer*, then makes every decision from that one total, and publishes a result that all
//! workers read. So closing a round takes no longer with more workers.
//!
//! Two terms are used throughout this folder:
//!
//! - The *ceiling* is a key in each result. Until the next round, no worker may execute an event at
//!   or above the ceiling.
//! - A *live event* has been sent by `init` or by a committed event, and is not yet committed
//!   itself. Every engine has to hold the live events, whether or not it speculates.
//!
//! Start reading at [`Rounds::close_round`], which calls most of the other files.
//!
//! | file | job |
//! | --- | --- |
//! | [`report`] | what each worker tells a round |
//! | [`input`] | the total of the reports, and the other facts that decisions depend on |
//! | [`rounds`] | closing a round, and opening a phase |
//! | [`ending`] | whether the run is over |
//! | [`catch_up`] | whether GVT has come far enough for a stop or a migration |
//! | [`standstill`] | noticing that virtual time no longer advances |
//! | [`budget`] | how much memory is left |
//! | [`tuning`] | how many workers should be active |
//! | [`balance`] | whether the workers' loads are uneven enough to move LPs |
//! | [`pace`] | how far workers may run ahead, and how often they hold a round |
//! | [`result`] | what every worker learns from a round |
//! | [`log`] | the run's clock, and the record of each round |
//! | [`notices`] | the queue of records, outputs and warnings for the calling thread |

mod balance;
mod budget;
mod catch_up;
mod ending;
mod input;
mod log;
mod notices;
mod pace;
mod report;
mod result;
mod rounds;
mod standstill;
mod tuning;

pub(crate) use balance::LoadMeter;
pub(crate) use budget::{Budget, MemoryStatus, SENDS_PER_WORK, Shortfall};
pub(crate) use ending::Ending;
pub(crate) use input::{RankLink, RoundInput};
pub(crate) use notices::{Backlog, Backlogs, Emission, Notice, NoticeQueue};
pub(crate) use pace::Pace;
pub(crate) use report::{Report, Reports};
pub(crate) use result::{Migration, Next, RoundResult};
pub(crate) use rounds::{Advance, Decisions, Rounds};
pub(crate) use standstill::Standstill;
