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

/// What may be wrong with a cost. Such an edge is not allowed, so its weight is free to hold one of these.
const NEGATIVE: Length = 1;
const UNKNOWN: Length = 2;
const NOT_A_NUMBER: Length = 3;

pub(super) struct EdgeCosts {
    /// One bit for each edge.
    allowed: Vec<u64>,
    /// Empty if there are no costs.
    weights: Vec<Length>,
    is_float: bool,
    may_be_mixed: bool,
    /// Empty unless the weights lose something: the costs are decimals, or mix integers with other numbers.
    values: Vec<Value>,
    has_faults: bool,
    _charge: Charge,
}

impl EdgeCosts {
    /// Allows none of `edges`. `kind` is that of a path's cost.
    pub fn new(edges: usize, kind: Option<&Kind>, ledger: &Arc<Ledger>) -> Result<Self> {
        let may_be_mixed = kind == Some(&Kind::Any);
        let (weights, values) = (kind.map_or(0, |_| edges), if may_be_mixed { edges } else { 0 });
        Ok(Self {
            _charge: ledger.charge(edges / 8 + size_of::<Length>() * weights + size_of::<Value>() * values)?,
            allowed: vec![0; edges.div_ceil(64)],
            weights: vec![0; weights],
            is_float: kind == Some(&Kind::Double),
            may_be_mixed,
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
            Some(Number::Integer(integer)) => u64::try_from(integer).map_err(|_| NEGATIVE),
            Some(number) if number.to_f64() < 0.0 => Err(NEGATIVE),
            Some(number) if !number.to_f64().is_nan() => Ok(number.to_f64().abs().to_bits()),
            _ => Err(if cost.is_unknown() { UNKNOWN } else { NOT_A_NUMBER }),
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
        let fault = match (self.allows(edge), self.weight(edge)) {
            (false, NEGATIVE) => "negative",
            (false, UNKNOWN) => "null or missing",
            (false, NOT_A_NUMBER) => "not a number",
            _ => return None,
        };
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

    /// Told by the type alone, so that it is the same for every run of one rule.
    pub fn may_be_mixed(&self) -> bool {
        self.may_be_mixed
    }

    pub fn cost_of_length(&self, length: Length) -> Result<Value> {
        if self.is_float {
            return Ok(Value::Double(f64::from_bits(length)));
        }
        i64::try_from(length).map(Value::BigInt).map_err(|_| Error::invalid("integer overflow: the cost of a path"))
    }

    /// The sum in the order walked, so that rounding does not depend on how the path was found.
    pub fn cost_of_path(&self, edges: impl Iterator<Item = Edge>) -> Result<Value> {
        if self.values.is_empty() {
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
