//! Functions on dates, times, datetimes and durations. None of these values has a zone.

mod constructors;
mod epoch;
mod format;
mod parts;

use quiver_model::{Kind, Type};

use crate::registry::Registry;

pub fn register(registry: &mut Registry) {
    constructors::register(registry);
    parts::register(registry);
    epoch::register(registry);
}

/// The type of a datetime, or NULL, made from `source`: it keeps digits below the microsecond if that may have any.
fn datetime_from(source: &Type) -> Type {
    let is_finer = matches!(source.kind, Kind::DateTimeNanos | Kind::Any);
    Type::known(if is_finer { source.kind.clone() } else { Kind::DateTime }).or_null()
}
