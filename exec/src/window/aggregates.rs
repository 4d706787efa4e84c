//! COUNT, SUM, MIN, MAX and collections over each row's frame, by the rules of the plain aggregates.

use std::sync::Arc;

use arrow::array::{AsArray, DynComparator, Float64Array, Int64Array, make_comparator};
use arrow::buffer::BooleanBuffer;
use arrow::compute::{SortOptions, cast};
use arrow::datatypes::{DataType, Float64Type, Int64Type};
use quiver_functions::Sum;
use quiver_model::{Column, Error, Kind, Result, key};

use super::frames::Frames;
use super::layout::Subset;
use super::results::Results;
use super::sliding::{Summary, fold};
use crate::AggregateFunction;
use crate::aggregate::{has_order, narrow_sum};
use crate::batch::BATCH_ROWS;

/// Only the rows in `kept` count. `kind` is that of the result.
pub(super) fn results<'a>(
    function: AggregateFunction,
    values: Column,
    kept: &BooleanBuffer,
    frames: Frames<'a>,
    kind: &Kind,
) -> Result<Results<'a>> {
    let counted = &(kept & &values.known());
    Ok(match function {
        AggregateFunction::Count => Results::Ready(count(counted, &frames)),
        AggregateFunction::Sum => Results::Ready(match kind {
            Kind::Nothing => Column::nulls(Kind::Nothing, values.len()),
            Kind::BigInt => integer_sum(&values, counted, &frames)?,
            Kind::Float | Kind::Double => float_sum(&values, counted, &frames)?,
            _ => mixed_sum(&values, counted, &frames)?,
        }),
        AggregateFunction::Min | AggregateFunction::Max => {
            extreme(values, counted, &frames, function == AggregateFunction::Max)?
        }
        AggregateFunction::Collect { .. } => Results::collected(values, Subset::new(kept), frames),
        other => return Err(Error::internal(format!("{other:?} is not a window function"))),
    })
}

fn count(counted: &BooleanBuffer, frames: &Frames<'_>) -> Column {
    let members = Subset::new(counted);
    let count = |row| frames.pieces(row).into_iter().map(|piece| members.within(piece).len() as i64).sum();
    Column::new(Kind::BigInt, Arc::new(Int64Array::from_iter_values((0..counted.len()).map(count))))
}

fn integer_sum(values: &Column, counted: &BooleanBuffer, frames: &Frames<'_>) -> Result<Column> {
    let (members, wide) = (Subset::new(counted), values.cast(&Kind::BigInt)?);
    let integers = wide.values().as_primitive::<Int64Type>().values();
    let mut totals = vec![0];
    totals.extend(counted.set_indices().scan(0, |total, row| {
        *total += i128::from(integers[row]);
        Some(*total)
    }));
    let sum = |row| {
        let pieces = frames.pieces(row).map(|piece| members.within(piece));
        let total = pieces.iter().map(|piece| totals[piece.end] - totals[piece.start]).sum();
        pieces.iter().any(|piece| !piece.is_empty()).then(|| narrow_sum(total)).transpose()
    };
    Ok(Column::new(Kind::BigInt, Arc::new((0..values.len()).map(sum).collect::<Result<Int64Array>>()?)))
}

struct FloatSum<'a> {
    doubles: &'a [f64],
    counted: &'a BooleanBuffer,
}

impl Summary for FloatSum<'_> {
    type State = Option<f64>;

    fn add(&self, state: &mut Self::State, row: usize) {
        self.merge(state, &self.counted.value(row).then_some(self.doubles[row]));
    }

    fn merge(&self, state: &mut Self::State, later: &Self::State) {
        if let Some(later) = later {
            *state.get_or_insert(0.0) += later;
        }
    }
}

fn float_sum(values: &Column, counted: &BooleanBuffer, frames: &Frames<'_>) -> Result<Column> {
    let wide = cast(values.values(), &DataType::Float64)?;
    let sums: Float64Array =
        fold(FloatSum { doubles: wide.as_primitive::<Float64Type>().values(), counted }, frames).collect();
    Ok(Column::new(values.kind().clone(), cast(&sums, &values.kind().data_type())?))
}

struct MixedSum<'a> {
    values: &'a Column,
    counted: &'a BooleanBuffer,
}

/// An overflow is only an error once a frame includes it.
#[derive(Clone, Default)]
struct Attempt {
    sum: Sum,
    failure: Option<Error>,
}

impl Summary for MixedSum<'_> {
    type State = Attempt;

    fn add(&self, state: &mut Attempt, row: usize) {
        if self.counted.value(row) && state.failure.is_none() {
            state.failure = state.sum.add(&self.values.value(row)).err();
        }
    }

    fn merge(&self, state: &mut Attempt, later: &Attempt) {
        if state.failure.is_none() {
            state.failure = later.failure.clone().or_else(|| state.sum.merge(&later.sum).err());
        }
    }
}

fn mixed_sum(values: &Column, counted: &BooleanBuffer, frames: &Frames<'_>) -> Result<Column> {
    let mut sums = fold(MixedSum { values, counted }, frames).map(|it| it.failure.map_or_else(|| it.sum.finish(), Err));
    let parts = (0..values.len().div_ceil(BATCH_ROWS))
        .map(|_| Column::from_values(values.kind(), &sums.by_ref().take(BATCH_ROWS).collect::<Result<Vec<_>>>()?));
    Column::concat(values.kind(), &parts.collect::<Result<Vec<_>>>()?)
}

struct Extreme<'a> {
    /// Puts the winner first.
    compare: DynComparator,
    /// Each value's rank among the types, or `None` if `<` does not apply to it. Empty if it applies to all pairs.
    ranks: Vec<Option<u8>>,
    counted: &'a BooleanBuffer,
}

#[derive(Clone, Copy, Default)]
enum Best {
    #[default]
    Absent,
    Row(u32),
    Incomparable,
}

impl Summary for Extreme<'_> {
    type State = Best;

    fn add(&self, state: &mut Best, row: usize) {
        if self.counted.value(row) {
            self.merge(
                state,
                &if self.ranks.get(row) == Some(&None) { Best::Incomparable } else { Best::Row(row as u32) },
            );
        }
    }

    fn merge(&self, state: &mut Best, later: &Best) {
        *state = match (*state, *later) {
            (Best::Absent, only) | (only, Best::Absent) => only,
            (Best::Row(held), Best::Row(new)) if self.ranks.get(held as usize) == self.ranks.get(new as usize) => {
                Best::Row(if (self.compare)(new as usize, held as usize).is_lt() { new } else { held })
            }
            _ => Best::Incomparable,
        };
    }
}

fn extreme<'a>(values: Column, counted: &BooleanBuffer, frames: &Frames<'_>, is_max: bool) -> Result<Results<'a>> {
    let keys = key::sortable(&values)?;
    let compare = make_comparator(&keys, &keys, SortOptions::new(is_max, false))?;
    let mut ranks = Vec::new();
    if !key::is_own_key(values.kind()) && !values.kind().is_number() {
        ranks.extend(values.iter().map(|value| has_order(&value).then(|| value.rank())));
    }
    let best = fold(Extreme { compare, ranks, counted }, frames);
    let sources = best.map(|best| if let Best::Row(row) = best { Some(row) } else { None }).collect();
    Ok(Results::picked(values, sources, None))
}
