//! Which edges a search may use, and what each costs.
//!
//! Costs are ranked as unsigned words: integers as they are, and other numbers as the bits of a double, which are in
//! the order of its value when it is not negative.

use std::sync::Arc;

use arrow::array::{Array, AsArray};
use quiver_functions::Sum;
use quiver_model::any::Encoded;
use quiver_model::{Column, Error, Kind, Number, Result, Value};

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
    /// Then each edge's place in `exact`, as a column and a row.
    places: Vec<[u32; 2]>,
    exact: Vec<Column>,
    /// Until all costs are known: the edges whose weights are integers, and whether there are others.
    integers: Vec<Edge>,
    has_fractions: bool,
    has_faults: bool,
    _charge: Charge,
}

impl EdgeCosts {
    /// Allows none of `edges`. `kind` is that of a path's cost.
    pub fn new(edges: usize, kind: Option<&Kind>, ledger: &Arc<Ledger>) -> Result<Self> {
        let may_be_mixed = kind == Some(&Kind::Any);
        let (weights, values) = (kind.map_or(0, |_| edges), if may_be_mixed { edges } else { 0 });
        Ok(Self {
            _charge: ledger.charge(edges / 8 + size_of::<Length>() * weights + 32 * values)?,
            allowed: vec![0; edges.div_ceil(64)],
            weights: vec![0; weights],
            is_float: kind == Some(&Kind::Double),
            may_be_mixed,
            places: vec![[0; 2]; values],
            exact: Vec::new(),
            integers: Vec::new(),
            has_fractions: false,
            has_faults: false,
        })
    }

    #[inline]
    pub fn allow(&mut self, edge: Edge) {
        self.allowed[edge as usize / 64] |= 1 << (edge % 64);
    }

    /// Allows `edge`, or notes why `cost` is none.
    #[inline(always)]
    pub fn allow_at(&mut self, edge: Edge, cost: Number) {
        let weight = match cost {
            Number::Integer(integer) => u64::try_from(integer).map_err(|_| NEGATIVE),
            number => match number.to_f64() {
                double if double < 0.0 => Err(NEGATIVE),
                double if double.is_nan() => Err(NOT_A_NUMBER),
                double => Ok(double.abs().to_bits()),
            },
        };
        self.weights[edge as usize] = weight.unwrap_or_else(|fault| fault);
        self.has_faults |= weight.is_err();
        if weight.is_ok() {
            self.allow(edge);
        }
    }

    /// The same for a column of any type, with the row of each edge.
    pub fn allow_all_at(&mut self, costs: Column, edges: impl Iterator<Item = (usize, Edge)>) {
        let mixed = (*costs.kind() == Kind::Any).then(|| costs.values().as_binary::<i32>());
        for (row, edge) in edges {
            let number = match mixed {
                Some(mixed) if mixed.is_valid(row) => Encoded(mixed.value(row)).as_number(),
                _ => costs.value(row).as_number(),
            };
            let Some(number) = number else {
                self.weights[edge as usize] = if costs.value(row).is_unknown() { UNKNOWN } else { NOT_A_NUMBER };
                self.has_faults = true;
                continue;
            };
            self.allow_at(edge, number);
            if self.may_be_mixed && self.allows(edge) {
                self.places[edge as usize] = [self.exact.len() as u32, row as u32];
                match number {
                    Number::Integer(_) => self.integers.push(edge),
                    _ => self.has_fractions = true,
                }
            }
        }
        self.exact.extend(self.may_be_mixed.then_some(costs));
    }

    /// Puts costs of mixed types on one scale, once all are known.
    pub fn finish(mut self) -> Self {
        let integers = std::mem::take(&mut self.integers);
        if !self.has_fractions {
            return Self { places: Vec::new(), exact: Vec::new(), ..self };
        }
        for edge in integers {
            self.weights[edge as usize] = (self.weights[edge as usize] as f64).to_bits();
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
        if self.places.is_empty() {
            return self.cost_of_length(edges.fold(0, |length, edge| self.add(length, self.weight(edge))));
        }
        let mut sum = Sum::default();
        sum.add(&Value::BigInt(0))?;
        for edge in edges {
            let [column, row] = self.places[edge as usize];
            sum.add(&self.exact[column as usize].value(row as usize))?;
        }
        sum.finish()
    }
}
