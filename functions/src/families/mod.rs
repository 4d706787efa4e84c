//! The built-in functions, a module for each section of the reference.

pub mod aggregate;
pub mod binary;
pub mod bits;
pub mod collection;
pub mod conditional;
pub mod conversion;
mod decimal;
pub mod numeric;
pub mod object;
pub mod regexp;
mod rounding;
mod sets;
pub mod string;
pub mod temporal;
pub mod type_tests;
