//! The site file.

mod problem;
pub(crate) mod reader;

pub(crate) use problem::suggest;
pub use problem::{Place, Problem};
