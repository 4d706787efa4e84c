//! Every scalar operator and built-in function of gSQL++, in one registry.
//!
//! [`lookup`] finds a [`Function`], which gives the type of a call and prepares a [`Kernel`] to run it on columns.
//! Each function is written once, for one row; the adaptors in `adapt` give it its loop and the rules for unknowns.
//! This crate knows neither syntax nor DataFusion.

mod adapt;
mod calendar;
mod families;
mod function;
mod operators;
mod registry;
mod sum;
#[cfg(test)]
mod tests;

pub use adapt::check_size;
pub use function::{Context, Function, Kernel, Volatility};
pub use registry::{all, lookup};
pub use sum::Sum;
