//! Where the workers' reports become one result for each round.
//!
//! The reports are added up a tree, and the round's closer asks each part in turn about their total:
//! whether the run is over ([`ending`]) or can [`catch_up`], what memory is left ([`budget`]), how many
//! workers should go on ([`tuning`]), whether their loads are even ([`balance`]), and how far they may
//! run ([`pace`]). Then it publishes the [`result`], and writes the [`record`]. None of that takes longer
//! with more workers.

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
