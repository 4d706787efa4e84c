//! `COUNT` and `SUM`.

use std::sync::Arc;

use arrow::array::{AsArray, Decimal128Array, Float64Array, Int64Array};
use arrow::buffer::NullBuffer;
use arrow::compute::cast;
use arrow::datatypes::{DataType, Decimal128Type, Float64Type, Int64Type};
use datafusion_expr::EmitTo;
use quiver_functions::Sum;
use quiver_model::{Column, Error, Kind, Result, Type};

use super::{Accumulator, for_each_known, nulls_unless};

#[derive(Default)]
pub(super) struct Count(Vec<i64>);

impl Accumulator for Count {
    fn grow(&mut self, groups: usize) {
        self.0.resize(groups, 0);
    }

    fn update(&mut self, values: &Column, groups: &[usize]) -> Result<()> {
        for_each_known(values, groups, |group, _| self.0[group] += 1);
        Ok(())
    }

    fn update_all(&mut self, values: Column, rows: usize) -> Result<()> {
        self.0[0] += ((values.len() - values.values().null_count()) * (rows / values.len())) as i64;
        Ok(())
    }

    fn state_type(&self) -> Type {
        Type::known(Kind::BigInt)
    }

    fn state(&mut self, emit: EmitTo) -> Result<Column> {
        Ok(Column::new(Kind::BigInt, Arc::new(Int64Array::from(emit.take_needed(&mut self.0)))))
    }

    fn merge(&mut self, states: &Column, groups: &[usize]) -> Result<()> {
        let counts = states.values().as_primitive::<Int64Type>().values();
        for_each_known(states, groups, |group, row| self.0[group] += counts[row]);
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<i64>()
    }
}

/// The accumulator for a sum of `kind`.
pub(super) fn sum(kind: Kind) -> Box<dyn Accumulator> {
    match kind {
        Kind::BigInt => Box::<IntegerSum>::default(),
        Kind::Double | Kind::Float => Box::new(FloatSum { kind, totals: Totals::default() }),
        _ => Box::new(MixedSum { kind, sums: Vec::new() }),
    }
}

/// A total for each group that has had a value.
#[derive(Default)]
struct Totals<T> {
    totals: Vec<T>,
    seen: Vec<bool>,
}

impl<T: Copy + Default + std::ops::AddAssign> Totals<T> {
    fn grow(&mut self, groups: usize) {
        self.totals.resize(groups, T::default());
        self.seen.resize(groups, false);
    }

    #[inline]
    fn add(&mut self, group: usize, value: T) {
        self.totals[group] += value;
        self.seen[group] = true;
    }

    fn take(&mut self, emit: EmitTo) -> (Vec<T>, Option<NullBuffer>) {
        (emit.take_needed(&mut self.totals), nulls_unless(&emit.take_needed(&mut self.seen)))
    }

    fn bytes(&self) -> usize {
        self.totals.capacity() * size_of::<T>() + self.seen.capacity()
    }
}

pub(crate) fn narrow_sum(total: i128) -> Result<i64> {
    i64::try_from(total).map_err(|_| Error::invalid(format!("integer overflow: SUM is {total}, too big for a bigint")))
}

/// Adds in 128 bits, so that whether a sum overflows does not depend on the order of its rows.
#[derive(Default)]
struct IntegerSum(Totals<i128>);

impl Accumulator for IntegerSum {
    fn grow(&mut self, groups: usize) {
        self.0.grow(groups);
    }

    fn update(&mut self, values: &Column, groups: &[usize]) -> Result<()> {
        let wide = values.cast(&Kind::BigInt)?;
        let integers = wide.values().as_primitive::<Int64Type>().values();
        for_each_known(values, groups, |group, row| self.0.add(group, integers[row].into()));
        Ok(())
    }

    fn update_all(&mut self, values: Column, rows: usize) -> Result<()> {
        let wide = values.cast(&Kind::BigInt)?;
        let integers = wide.values().as_primitive::<Int64Type>();
        let total: i128 = match wide.values().null_count() {
            0 => integers.values().iter().map(|integer| i128::from(*integer)).sum(),
            unknown if unknown == wide.len() => return Ok(()),
            _ => integers.iter().flatten().map(i128::from).sum(),
        };
        self.0.add(0, total * (rows / wide.len()) as i128);
        Ok(())
    }

    fn state_type(&self) -> Type {
        Type::known(Kind::Decimal(0)).or_null()
    }

    fn state(&mut self, emit: EmitTo) -> Result<Column> {
        let (totals, nulls) = self.0.take(emit);
        let totals = Decimal128Array::new(totals.into(), nulls).with_data_type(Kind::Decimal(0).data_type());
        Ok(Column::new(Kind::Decimal(0), Arc::new(totals)))
    }

    fn merge(&mut self, states: &Column, groups: &[usize]) -> Result<()> {
        let totals = states.values().as_primitive::<Decimal128Type>().values();
        for_each_known(states, groups, |group, row| self.0.add(group, totals[row]));
        Ok(())
    }

    fn finish(&mut self, emit: EmitTo) -> Result<Column> {
        let (totals, nulls) = self.0.take(emit);
        totals.iter().find(|total| i64::try_from(**total).is_err()).map(|total| narrow_sum(*total)).transpose()?;
        let totals: Vec<i64> = totals.iter().map(|total| *total as i64).collect();
        Ok(Column::new(Kind::BigInt, Arc::new(Int64Array::new(totals.into(), nulls))))
    }

    fn bytes(&self) -> usize {
        self.0.bytes()
    }
}

struct FloatSum {
    kind: Kind,
    totals: Totals<f64>,
}

impl Accumulator for FloatSum {
    fn grow(&mut self, groups: usize) {
        self.totals.grow(groups);
    }

    fn update(&mut self, values: &Column, groups: &[usize]) -> Result<()> {
        let wide = cast(values.values(), &DataType::Float64)?;
        let doubles = wide.as_primitive::<Float64Type>().values();
        for_each_known(values, groups, |group, row| self.totals.add(group, doubles[row]));
        Ok(())
    }

    fn update_all(&mut self, values: Column, rows: usize) -> Result<()> {
        let wide = cast(values.broadcast(rows)?.values(), &DataType::Float64)?;
        let (doubles, total) = (wide.as_primitive::<Float64Type>(), &mut self.totals.totals[0]);
        *total = match wide.null_count() {
            0 => doubles.values().iter().fold(*total, |total, double| total + double),
            _ => doubles.iter().flatten().fold(*total, |total, double| total + double),
        };
        self.totals.seen[0] |= wide.null_count() < wide.len();
        Ok(())
    }

    fn state_type(&self) -> Type {
        Type::known(Kind::Double).or_null()
    }

    fn state(&mut self, emit: EmitTo) -> Result<Column> {
        let (totals, nulls) = self.totals.take(emit);
        Ok(Column::new(Kind::Double, Arc::new(Float64Array::new(totals.into(), nulls))))
    }

    fn finish(&mut self, emit: EmitTo) -> Result<Column> {
        let totals = self.state(emit)?;
        Ok(Column::new(self.kind.clone(), cast(totals.values(), &self.kind.data_type())?))
    }

    fn bytes(&self) -> usize {
        self.totals.bytes()
    }
}

/// For decimals, and for columns in which not every value is a number of one type.
struct MixedSum {
    kind: Kind,
    sums: Vec<Sum>,
}

impl Accumulator for MixedSum {
    fn grow(&mut self, groups: usize) {
        self.sums.resize(groups, Sum::default());
    }

    fn update(&mut self, values: &Column, groups: &[usize]) -> Result<()> {
        values.iter().zip(groups).try_for_each(|(value, group)| self.sums[*group].add(&value))
    }

    fn state_type(&self) -> Type {
        Type::known(self.kind.clone()).or_null()
    }

    fn state(&mut self, emit: EmitTo) -> Result<Column> {
        let totals = emit.take_needed(&mut self.sums).iter().map(Sum::finish).collect::<Result<Vec<_>>>()?;
        Column::from_values(&self.kind, &totals)
    }

    fn bytes(&self) -> usize {
        self.sums.capacity() * size_of::<Sum>()
    }
}
