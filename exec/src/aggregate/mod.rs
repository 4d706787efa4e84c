//! Aggregates with the language's rules: exact sums, unknowns skipped or kept, and values of any type.

mod adaptor;
mod collect;
mod extreme;
mod fold;
mod group;
mod half;
mod packed;
mod spilling;
mod states;
#[cfg(test)]
mod tests;
mod totals;

use arrow::array::{ArrayRef, BooleanArray};
use arrow::buffer::{BooleanBuffer, NullBuffer};
use arrow::compute::filter;
use datafusion_expr::EmitTo;
pub(crate) use extreme::has_order;
pub use fold::Fold;
pub use group::Group;
use half::Half;
use quiver_model::{Column, Kind, Result, Type};
use serde::{Deserialize, Serialize};
pub(crate) use totals::narrow_sum;

use crate::Expr;

/// Every other aggregate of the language is an expression over these.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum AggregateFunction {
    /// Counts the known values.
    Count,
    Sum,
    Min,
    Max,
    /// All values, unknown ones too, in the order of their rows.
    Collect {
        as_array: bool,
    },
    /// An array of the first value, or of none.
    First,
    /// A sum of integers in 128 bits, and the sum of those as a bigint. So can workers each add up a part.
    WideSum,
    SumOfWideSums,
    SumOfCounts,
}

impl AggregateFunction {
    pub fn return_type(self, argument: &Type) -> Type {
        let kind = match (self, &argument.kind) {
            (Self::WideSum, _) => Kind::Decimal(0),
            (Self::SumOfWideSums, _) => Kind::BigInt,
            (Self::Count | Self::SumOfCounts, _) => return Type::known(Kind::BigInt),
            (Self::Collect { as_array: false }, _) => return Type::known(Kind::multiset(argument.clone())),
            (Self::Collect { .. } | Self::First, _) => return Type::known(Kind::array(argument.clone())),
            (Self::Sum, kind) if kind.is_integer() => Kind::BigInt,
            (Self::Sum, kind) if !kind.is_number() && *kind != Kind::Any => Kind::Nothing,
            (_, kind) => kind.clone(),
        };
        Type::known(kind).or_null()
    }

    fn accumulator(self, argument: &Type) -> Box<dyn Accumulator> {
        let result = self.return_type(argument);
        match self {
            Self::Count => Box::<totals::Count>::default(),
            Self::Sum => totals::sum(result.kind),
            Self::WideSum => Box::new(Half::First(totals::sum(Kind::BigInt))),
            Self::SumOfWideSums => Box::new(Half::Second(totals::sum(Kind::BigInt))),
            Self::SumOfCounts => Box::new(Half::Second(Box::<totals::Count>::default())),
            Self::Min | Self::Max => extreme::new(result.kind, self == Self::Max),
            Self::Collect { .. } | Self::First => Box::new(collect::Collect::new(result, self == Self::First)),
        }
    }
}

#[derive(Clone)]
pub struct Aggregate {
    pub function: AggregateFunction,
    pub argument: Expr,
    /// Only the rows for which this is TRUE count. It is a boolean that is never unknown.
    pub filter: Option<Expr>,
}

impl Aggregate {
    fn return_type(&self) -> Type {
        self.function.return_type(self.argument.ty())
    }
}

/// The running state of one aggregate, for groups numbered densely from 0.
trait Accumulator: Send {
    /// Makes room for `groups` groups.
    fn grow(&mut self, groups: usize);

    /// Adds each value to the group beside it.
    fn update(&mut self, values: &Column, groups: &[usize]) -> Result<()>;

    /// Adds all values to group 0. A column of one value stands for `rows` of it.
    fn update_all(&mut self, values: Column, rows: usize) -> Result<()> {
        self.update(&values.broadcast(rows)?, &vec![0; rows])
    }

    /// The type of [`Accumulator::state`].
    fn state_type(&self) -> Type;

    /// Removes groups, giving what another accumulator needs to go on with them.
    fn state(&mut self, emit: EmitTo) -> Result<Column>;

    fn merge(&mut self, states: &Column, groups: &[usize]) -> Result<()> {
        self.update(states, groups)
    }

    /// Removes groups, giving their results.
    fn finish(&mut self, emit: EmitTo) -> Result<Column> {
        self.state(emit)
    }

    fn bytes(&self) -> usize;
}

/// Updates `accumulator` with the rows that pass `keep`, or with all.
fn update_where(
    accumulator: &mut dyn Accumulator,
    ty: &Type,
    values: &ArrayRef,
    groups: &[usize],
    keep: Option<&BooleanArray>,
) -> Result<()> {
    let Some(keep) = keep else { return accumulator.update(&Column::unpack(ty, values), groups) };
    let groups: Vec<usize> = keep.values().set_indices().map(|row| groups[row]).collect();
    accumulator.update(&Column::unpack(ty, &filter(values, keep)?), &groups)
}

fn nulls_unless(seen: &[bool]) -> Option<NullBuffer> {
    seen.contains(&false).then(|| BooleanBuffer::collect_bool(seen.len(), |group| seen[group]).into())
}

/// Calls `visit` with the group and the row of each known value.
#[inline]
fn for_each_known(values: &Column, groups: &[usize], mut visit: impl FnMut(usize, usize)) {
    match values.values().nulls() {
        Some(nulls) if nulls.null_count() > 0 => nulls.valid_indices().for_each(|row| visit(groups[row], row)),
        _ => groups.iter().enumerate().for_each(|(row, group)| visit(*group, row)),
    }
}
