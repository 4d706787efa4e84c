//! Which edges a search may use, and what each costs.
//!
//! Costs are ranked as unsigned words: integers as they are, and other numbers as the bits of a double, which are in
//! the order of its value when it is not negative.

use std::sync::Arc;

use quiver_functions::Sum;
use quiver_model::{Error, Kind, Number, Result, Value};

use super::budget::{Charge, Ledger};
use super::graph::Edge;
use super::question::Length;

/// What may be wrong with a cost. The weight of an edge that is not allowed is its place in this list.
const FAULTS: [&str; 4] = ["", "negative", "null or missing", "not a number"];

pub(super) struct EdgeCosts {
    /// One bit for each edge.
    allowed: Vec<u64>,
    /// Empty if there are no costs.
    weights: Vec<Length>,
    is_float: bool,
    /// Empty unless the weights lose something: the costs are decimals, or mix integers with other numbers.
    values: Vec<Value>,
    has_faults: bool,
    _charge: Charge,
}

impl EdgeCosts {
    /// Allows none of `edges`. `kind` is that of a path's cost.
    pub fn new(edges: usize, kind: Option<&Kind>, ledger: &Arc<Ledger>) -> Result<Self> {
        let (weights, values) = (kind.map_or(0, |_| edges), if kind == Some(&Kind::Any) { edges } else { 0 });
        Ok(Self {
            _charge: ledger.charge(edges / 8 + size_of::<Length>() * weights + size_of::<Value>() * values)?,
            allowed: vec![0; edges.div_ceil(64)],
            weights: vec![0; weights],
            is_float: kind == Some(&Kind::Double),
            values: vec![Value::Missing; values],
            has_faults: false,
        })
    }

    pub fn allow(&mut self, edge: Edge) {
        self.allowed[edge as usize / 64] |= 1 << (edge % 64);
    }

    /// Allows `edge`, or notes why `cost` is none.
    #[inline]
    pub fn allow_at(&mut self, edge: Edge, cost: Value) {
        let weight = match cost.as_number() {
            Some(Number::Integer(integer)) => u64::try_from(integer).map_err(|_| 1),
            Some(number) if number.to_f64() < 0.0 => Err(1),
            Some(number) if !number.to_f64().is_nan() => Ok(number.to_f64().abs().to_bits()),
            _ => Err(if cost.is_unknown() { 2 } else { 3 }),
        };
        self.weights[edge as usize] = weight.unwrap_or_else(|fault| fault);
        self.has_faults |= weight.is_err();
        if weight.is_ok() {
            self.allow(edge);
            if let Some(value) = self.values.get_mut(edge as usize) {
                *value = cost;
            }
        }
    }

    /// Puts costs of mixed types on one scale, once all are known.
    pub fn finish(mut self) -> Self {
        if self.values.iter().all(|value| value.is_unknown() || value.as_integer().is_some()) {
            return Self { values: Vec::new(), ..self };
        }
        for (weight, value) in self.weights.iter_mut().zip(&self.values) {
            *weight = value.as_integer().map_or(*weight, |integer| (integer as f64).to_bits());
        }
        Self { is_float: true, ..self }
    }

    #[inline]
    pub fn allows(&self, edge: Edge) -> bool {
        self.allowed[edge as usize / 64] >> (edge % 64) & 1 == 1
    }

    pub fn has_faults(&self) -> bool {
        self.has_faults
    }

    pub fn fault(&self, edge: Edge) -> Option<Error> {
        let fault = (!self.allows(edge)).then(|| self.weight(edge)).filter(|fault| *fault > 0)?;
        let fault = FAULTS[fault as usize];
        Some(Error::invalid(format!("COST must be a number of at least 0, but that of an edge is {fault}")))
    }

    #[inline]
    pub fn weight(&self, edge: Edge) -> Length {
        self.weights[edge as usize]
    }

    /// Integers saturate, far above the largest bigint: only a path that is returned makes its overflow an error.
    #[inline]
    pub fn add(&self, left: Length, right: Length) -> Length {
        if self.is_float {
            (f64::from_bits(left) + f64::from_bits(right)).to_bits()
        } else {
            left.saturating_add(right)
        }
    }

    pub fn lengths_are_costs(&self) -> bool {
        self.values.is_empty()
    }

    pub fn cost_of_length(&self, length: Length) -> Result<Value> {
        if self.is_float {
            return Ok(Value::Double(f64::from_bits(length)));
        }
        i64::try_from(length).map(Value::BigInt).map_err(|_| Error::invalid("integer overflow: the cost of a path"))
    }

    /// The sum in the order walked, so that rounding does not depend on how the path was found.
    pub fn cost_of_path(&self, edges: impl Iterator<Item = Edge>) -> Result<Value> {
        if self.lengths_are_costs() {
            return self.cost_of_length(edges.fold(0, |length, edge| self.add(length, self.weight(edge))));
        }
        let mut sum = Sum::default();
        sum.add(&Value::BigInt(0))?;
        for edge in edges {
            sum.add(&self.values[edge as usize])?;
        }
        sum.finish()
    }
}
