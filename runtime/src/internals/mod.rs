//! Ways in to private parts, for this project's own benchmarks and tests. Not part of the API.

mod benchmarks;
mod testing;

pub use benchmarks::*;
pub use testing::*;
