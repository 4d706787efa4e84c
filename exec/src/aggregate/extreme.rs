//! `MIN` and `MAX`.

use std::cmp::Ordering;
use std::sync::Arc;

use arrow::array::{ArrowNativeTypeOp, AsArray, PrimitiveArray};
use arrow::datatypes::{ArrowPrimitiveType, Date32Type, Int32Type, Int64Type, TimestampMicrosecondType};
use datafusion_expr::EmitTo;
use quiver_model::{Column, Kind, Result, Type, Value};

use super::{Accumulator, for_each_known, nulls_unless};

pub(super) fn new(kind: Kind, is_max: bool) -> Box<dyn Accumulator> {
    let wins = if is_max { Ordering::Greater } else { Ordering::Less };
    match kind {
        Kind::BigInt => Box::new(Ordinal::<Int64Type> { kind, is_max, best: Vec::new(), seen: Vec::new() }),
        Kind::Integer => Box::new(Ordinal::<Int32Type> { kind, is_max, best: Vec::new(), seen: Vec::new() }),
        Kind::Date => Box::new(Ordinal::<Date32Type> { kind, is_max, best: Vec::new(), seen: Vec::new() }),
        Kind::DateTime => {
            Box::new(Ordinal::<TimestampMicrosecondType> { kind, is_max, best: Vec::new(), seen: Vec::new() })
        }
        _ => Box::new(General { kind, wins, best: Vec::new(), text_bytes: 0 }),
    }
}

/// For the common kinds that are integers underneath.
struct Ordinal<T: ArrowPrimitiveType> {
    kind: Kind,
    is_max: bool,
    /// It starts as the value that any other beats, so that an update need not branch.
    best: Vec<T::Native>,
    seen: Vec<bool>,
}

impl<T: ArrowPrimitiveType<Native: Ord>> Accumulator for Ordinal<T> {
    fn grow(&mut self, groups: usize) {
        self.best.resize(groups, if self.is_max { T::Native::MIN_TOTAL_ORDER } else { T::Native::MAX_TOTAL_ORDER });
        self.seen.resize(groups, false);
    }

    fn update(&mut self, values: &Column, groups: &[usize]) -> Result<()> {
        let natives = values.values().as_primitive::<T>().values();
        let (best, seen, is_max) = (self.best.as_mut_slice(), self.seen.as_mut_slice(), self.is_max);
        for_each_known(values, groups, |group, row| {
            best[group] = if is_max { best[group].max(natives[row]) } else { best[group].min(natives[row]) };
            seen[group] = true;
        });
        Ok(())
    }

    fn state_type(&self) -> Type {
        Type::known(self.kind.clone()).or_null()
    }

    fn state(&mut self, emit: EmitTo) -> Result<Column> {
        let nulls = nulls_unless(&emit.take_needed(&mut self.seen));
        let best = PrimitiveArray::<T>::new(emit.take_needed(&mut self.best).into(), nulls);
        Ok(Column::new(self.kind.clone(), Arc::new(best)))
    }

    fn bytes(&self) -> usize {
        self.best.capacity() * size_of::<T::Native>() + self.seen.capacity()
    }
}

/// Once a group has met values that `<` cannot compare, it holds a value with no order, and its result is NULL.
struct General {
    kind: Kind,
    wins: Ordering,
    best: Vec<Value>,
    text_bytes: usize,
}

pub(crate) fn has_order(value: &Value) -> bool {
    !matches!(value, Value::Array(_) | Value::Multiset(_) | Value::Object(_) | Value::Duration { .. })
}

fn text_bytes(value: &Value) -> usize {
    value.as_str().map_or(0, str::len)
}

impl Accumulator for General {
    fn grow(&mut self, groups: usize) {
        self.best.resize(groups, Value::Null);
    }

    fn update(&mut self, values: &Column, groups: &[usize]) -> Result<()> {
        for_each_known(values, groups, |group, row| {
            let (best, value) = (&mut self.best[group], values.value(row));
            self.text_bytes -= text_bytes(best);
            if !best.is_unknown() && best.rank() != value.rank() {
                *best = Value::Array(Vec::new());
            } else if best.is_unknown() || value.total_cmp(best) == self.wins {
                *best = value;
            }
            self.text_bytes += text_bytes(best);
        });
        Ok(())
    }

    fn state_type(&self) -> Type {
        Type::known(self.kind.clone()).or_null()
    }

    fn state(&mut self, emit: EmitTo) -> Result<Column> {
        let best = emit.take_needed(&mut self.best);
        self.text_bytes -= best.iter().map(text_bytes).sum::<usize>();
        Column::from_values(&self.kind, &best)
    }

    fn finish(&mut self, emit: EmitTo) -> Result<Column> {
        let best: Vec<Value> = self.state(emit)?.iter().collect();
        Column::from_values(&self.kind, best.iter().map(|best| if has_order(best) { best } else { &Value::Null }))
    }

    fn bytes(&self) -> usize {
        self.best.capacity() * size_of::<Value>() + self.text_bytes
    }
}
