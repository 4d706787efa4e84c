//! What a gSQL++ value is, alone ([`Value`]) and many at a time ([`Column`]).
//!
//! Every column has a static [`Type`]: a real Arrow type where the data is uniform, and [`Kind::Any`] where it is
//! mixed. This crate knows neither DataFusion nor I/O.

pub mod any;
mod column;
mod error;
pub mod export;
mod import;
pub mod iso;
pub mod json;
pub mod key;
mod number;
pub mod temporal;
mod types;
mod value;
pub mod vector;
pub mod wire;

pub use column::Column;
pub use error::{Error, Place, Result, Status, did_you_mean};
pub use number::{Decimal, Number};
pub use types::{Field, Kind, Type};
pub use value::{Object, Value};
