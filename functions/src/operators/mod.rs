//! The operators, and the other pieces of syntax that run as functions.

pub mod arithmetic;
pub mod comparison;
pub mod construction;
pub mod exact;
pub mod items;
mod like;
mod logic;
pub mod membership;
mod ordering;

use crate::registry::Registry;

pub fn register(registry: &mut Registry) {
    arithmetic::register(registry);
    comparison::register(registry);
    construction::register(registry);
    items::register(registry);
    like::register(registry);
    logic::register(registry);
    membership::register(registry);
}
