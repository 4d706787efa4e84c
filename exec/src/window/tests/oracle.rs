//! Windows by their definition, one row at a time.

use std::cmp::Ordering;

use quiver_functions::Sum;
use quiver_model::Value;

use crate::aggregate::has_order;
use crate::harness::Row;
use crate::{AggregateFunction, FrameBound, FrameExclusion, FrameUnit, WindowFrame, WindowFunction};

/// A call whose arguments and bounds are columns.
#[derive(Debug)]
pub struct Call {
    pub function: WindowFunction,
    pub arguments: Vec<usize>,
    pub frame: WindowFrame<usize>,
}

#[derive(Debug, Clone, Copy)]
pub struct Order {
    pub column: usize,
    pub descending: bool,
    pub unknowns_first: bool,
}

impl Order {
    pub fn compare(self, left: &Value, right: &Value) -> Ordering {
        let (order, flipped) = match left.is_unknown().cmp(&right.is_unknown()) {
            Ordering::Equal => (left.total_cmp(right), self.descending),
            unknown_last => (unknown_last, self.unknowns_first),
        };
        if flipped { order.reverse() } else { order }
    }
}

pub struct Partition<'a> {
    rows: &'a [Row],
    order: Order,
    /// The number of each row's peers.
    groups: Vec<i64>,
}

impl<'a> Partition<'a> {
    pub fn new(rows: &'a [Row], order: Order) -> Self {
        let peers = rows.chunk_by(|left, right| left[order.column].total_cmp(&right[order.column]).is_eq());
        Self { rows, order, groups: peers.zip(0..).flat_map(|(peers, group)| vec![group; peers.len()]).collect() }
    }

    /// Where `other` lies from a bound of `row`'s frame, if that has a value.
    fn side(&self, bound: &FrameBound<usize>, unit: FrameUnit, row: usize, other: usize) -> Option<Ordering> {
        let distance = match unit {
            FrameUnit::Rows => other as i64 - row as i64,
            _ => self.groups[other] - self.groups[row],
        };
        let own = &self.rows[row];
        Some(match bound {
            FrameBound::UnboundedPreceding => Ordering::Greater,
            FrameBound::UnboundedFollowing => Ordering::Less,
            FrameBound::CurrentRow => distance.cmp(&0),
            FrameBound::Preceding(value) | FrameBound::Following(value) if unit == FrameUnit::Range => {
                match (own[self.order.column].is_unknown(), own[*value].is_unknown()) {
                    (true, _) => distance.cmp(&0),
                    (_, true) => return None,
                    _ => self.order.compare(&self.rows[other][self.order.column], &own[*value]),
                }
            }
            FrameBound::Preceding(offset) => distance.cmp(&-own[*offset].as_integer()?),
            FrameBound::Following(offset) => distance.cmp(&own[*offset].as_integer()?),
        })
    }

    fn is_in_frame(&self, frame: &WindowFrame<usize>, row: usize, other: usize) -> bool {
        let is_peer = self.groups[other] == self.groups[row];
        let is_excluded = match frame.exclusion {
            FrameExclusion::NoOthers => false,
            FrameExclusion::CurrentRow => other == row,
            FrameExclusion::Group => is_peer,
            FrameExclusion::Ties => is_peer && other != row,
        };
        !is_excluded
            && self.side(&frame.start, frame.unit, row, other).is_some_and(Ordering::is_ge)
            && self.side(&frame.end, frame.unit, row, other).is_some_and(Ordering::is_le)
    }

    pub fn evaluate(&self, call: &Call, row: usize) -> Value {
        let size = self.rows.len();
        let argument = |index: usize, row: usize| call.arguments.get(index).map(|column| &self.rows[row][*column]);
        let value = |row: usize| argument(0, row).unwrap().clone();
        let frame = || (0..size).filter(|other| self.is_in_frame(&call.frame, row, *other));
        let before = || self.groups.iter().filter(|group| **group < self.groups[row]).count();
        let count = argument(1, row).unwrap_or(&Value::BigInt(1));
        let pick = |rows: Vec<usize>, ignore_nulls: bool, place: i64| {
            let mut values = rows.into_iter().map(value).filter(|value| !(ignore_nulls && value.is_unknown()));
            values.nth(usize::try_from(place - 1).ok()?)
        };
        match call.function {
            WindowFunction::RowNumber => Value::BigInt(row as i64 + 1),
            WindowFunction::Rank => Value::BigInt(before() as i64 + 1),
            WindowFunction::DenseRank => Value::BigInt(self.groups[row] + 1),
            WindowFunction::PercentRank => Value::Double(before() as f64 / (size - 1).max(1) as f64),
            WindowFunction::CumeDist => Value::Double(
                self.groups.iter().filter(|group| **group <= self.groups[row]).count() as f64 / size as f64,
            ),
            WindowFunction::Ntile => {
                let Some(tiles) = value(row).as_integer() else { return value(row) };
                let mut dealt: Vec<i64> = (0..size as i64).map(|place| place % tiles + 1).collect();
                dealt.sort_unstable();
                Value::BigInt(dealt[row])
            }
            WindowFunction::Aggregate(function) => {
                let kept = frame().filter(|row| argument(1, *row).is_none_or(|keep| *keep == Value::Boolean(true)));
                aggregate(function, kept.map(value).collect())
            }
            _ if count.is_unknown() => count.clone(),
            WindowFunction::Lag { ignore_nulls } | WindowFunction::Lead { ignore_nulls } => {
                let distance = count.as_integer().unwrap();
                let is_forward = (distance > 0) == matches!(call.function, WindowFunction::Lead { .. });
                let rows = if is_forward { (row + 1..size).collect() } else { (0..row).rev().collect() };
                let found = if distance == 0 { Some(value(row)) } else { pick(rows, ignore_nulls, distance.abs()) };
                found.or(argument(2, row).cloned()).unwrap_or(Value::Null)
            }
            WindowFunction::Nth { from_last, ignore_nulls } => {
                let rows = if from_last { frame().rev().collect() } else { frame().collect() };
                pick(rows, ignore_nulls, count.as_integer().unwrap()).unwrap_or(Value::Null)
            }
        }
    }
}

fn aggregate(function: AggregateFunction, values: Vec<Value>) -> Value {
    let known: Vec<&Value> = values.iter().filter(|value| !value.is_unknown()).collect();
    match function {
        AggregateFunction::Count => Value::BigInt(known.len() as i64),
        AggregateFunction::Sum => {
            let mut sum = Sum::default();
            known.iter().for_each(|value| sum.add(value).unwrap());
            sum.finish().unwrap()
        }
        AggregateFunction::Collect { as_array: false } => Value::Multiset(values),
        AggregateFunction::Collect { .. } | AggregateFunction::First => Value::Array(values),
        _ if known.iter().any(|value| !has_order(value) || value.rank() != known[0].rank()) => Value::Null,
        AggregateFunction::Min => {
            known.into_iter().min_by(|left, right| left.total_cmp(right)).cloned().unwrap_or(Value::Null)
        }
        _ => known.into_iter().min_by(|left, right| right.total_cmp(left)).cloned().unwrap_or(Value::Null),
    }
}
