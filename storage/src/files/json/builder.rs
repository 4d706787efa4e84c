//! A column under construction, whose type follows the values as they come.
//!
//! It is typed for as long as its values agree, and becomes `Any` at the first that does not. Rows without a value are
//! filled in late, so a field costs nothing in the objects that lack it.

use std::sync::Arc;

use arrow::array::{BinaryArray, BooleanArray, Float64Array, Int64Array, StringArray};
use arrow::buffer::{BooleanBuffer, NullBuffer, OffsetBuffer};
use indexmap::IndexMap;
use quiver_model::{Column, Field, Kind, Object, Result, Type, Value, any};

/// Objects are maps if they take more columns than this, with fewer than one value in `SPARSEST` places.
const MANY_COLUMNS: usize = 100;
const SPARSEST: usize = 64;
const ROWS_BETWEEN_CHECKS: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Known,
    Null,
    Missing,
    /// The object that would hold this field is itself unknown, which says nothing about the field's type.
    Void,
}

pub(super) type Fields = IndexMap<String, Builder, foldhash::fast::RandomState>;

pub(super) struct Builder {
    pub states: Vec<State>,
    pub data: Data,
    pub depth: usize,
    /// Whether the parser failed inside this one.
    pub failed: bool,
    known: usize,
    next_check: usize,
}

/// Each vector may be shorter than the column. `ends` begins with 0.
pub(super) enum Data {
    Nothing,
    Boolean(Vec<bool>),
    BigInt(Vec<i64>),
    Double(Vec<f64>),
    String { ends: Vec<i32>, bytes: Vec<u8> },
    Array { ends: Vec<i32>, items: Box<Builder> },
    Object(Fields),
    Any { ends: Vec<i32>, bytes: Vec<u8> },
}

/// Makes `value` that of `row`.
#[inline]
pub(super) fn put<T: Default + Clone>(values: &mut Vec<T>, row: usize, value: T) {
    values.resize(row, T::default());
    values.push(value);
}

/// Makes `row` end at `end`, and any rows that were skipped empty.
#[inline]
pub(super) fn put_end(ends: &mut Vec<i32>, row: usize, end: usize) {
    ends.resize(row + 1, ends[ends.len() - 1]);
    // No block is long enough to overflow this, even as `Any`.
    ends.push(end as i32);
}

impl Builder {
    pub fn new(depth: usize) -> Self {
        Self {
            states: Vec::new(),
            data: Data::Nothing,
            depth,
            failed: false,
            known: 0,
            next_check: ROWS_BETWEEN_CHECKS,
        }
    }

    pub fn rows(&self) -> usize {
        self.states.len()
    }

    /// Adds a known row, and returns its number. If it is the first, the data becomes `empty`.
    #[inline]
    pub fn begin(&mut self, empty: impl FnOnce() -> Data) -> usize {
        if matches!(self.data, Data::Nothing) {
            self.data = empty();
        }
        self.states.push(State::Known);
        self.known += 1;
        self.rows() - 1
    }

    pub fn drop_last_null(&mut self) {
        self.states.pop_if(|state| *state == State::Null);
    }

    /// Adds the rows that this field missed, given the states of its `objects`.
    #[inline]
    pub fn catch_up(&mut self, objects: &[State]) {
        let missed = objects.get(self.rows()..).unwrap_or_default();
        self.states
            .extend(missed.iter().map(|state| if *state == State::Known { State::Missing } else { State::Void }));
    }

    /// Makes `value` that of the row just begun, in a column that is `Any` from now on.
    pub fn put_mixed(&mut self, value: &Value) -> Result<()> {
        let row = self.rows() - 1;
        if !matches!(self.data, Data::Any { .. }) {
            let earlier = self.take_column(row)?;
            self.become_mixed(earlier.iter())?;
        }
        if let Data::Any { ends, bytes } = &mut self.data {
            any::encode(value, bytes)?;
            put_end(ends, row, bytes.len());
        }
        Ok(())
    }

    /// Gives the last object the fields that no column was left for.
    pub fn put_overflow(&mut self, overflow: IndexMap<String, Value>) -> Result<()> {
        let mut values: Vec<_> = self.take_column(self.rows())?.iter().collect();
        if let Some(Value::Object(last)) = values.last_mut() {
            *last = Object::from_distinct(std::mem::take(last).into_iter().chain(overflow));
        }
        self.become_mixed(values.into_iter())
    }

    /// Call after each object. Columns that are nearly empty would take many times the space of their text.
    #[inline]
    pub fn watch_for_maps(&mut self) -> Result<()> {
        if self.rows() >= self.next_check {
            self.next_check = self.rows() + ROWS_BETWEEN_CHECKS;
            self.mix_maps(self.rows())?;
        }
        Ok(())
    }

    /// Makes maps `Any`, the innermost first. Returns how many columns of `rows` are left, and how many values are in them.
    fn mix_maps(&mut self, rows: usize) -> Result<(usize, usize)> {
        let (mut columns, mut values) = (1, self.known);
        if let Data::Object(fields) = &mut self.data {
            for field in fields.values_mut() {
                let inner = field.mix_maps(rows)?;
                (columns, values) = (columns + inner.0, values + inner.1);
            }
        }
        if columns <= MANY_COLUMNS || columns * rows <= values * SPARSEST {
            return Ok((columns, values));
        }
        let objects = self.take_column(self.rows())?;
        self.become_mixed(objects.iter()).map(|()| (1, self.known))
    }

    fn take_column(&mut self, rows: usize) -> Result<Column> {
        let data = std::mem::replace(&mut self.data, Data::Nothing);
        Ok(Self { states: self.states[..rows].to_vec(), data, ..Self::new(self.depth) }.finish()?.1)
    }

    fn become_mixed(&mut self, values: impl Iterator<Item = Value>) -> Result<()> {
        let (mut ends, mut bytes) = (vec![0], Vec::new());
        for (row, value) in values.enumerate().filter(|(_, value)| !value.is_unknown()) {
            any::encode(&value, &mut bytes)?;
            put_end(&mut ends, row, bytes.len());
        }
        self.data = Data::Any { ends, bytes };
        Ok(())
    }

    /// The field in which the parser failed, if it was in one.
    pub fn failed_path(&self) -> Option<String> {
        match &self.data {
            Data::Array { items, .. } => items.failed_path(),
            Data::Object(fields) => {
                let (name, field) = fields.iter().find(|(_, field)| field.failed)?;
                Some(field.failed_path().map_or_else(|| name.clone(), |inner| format!("{name}.{inner}")))
            }
            _ => None,
        }
    }

    pub fn finish(self) -> Result<(Type, Column)> {
        let (states, rows) = (&self.states, self.states.len());
        let flags = |state: State| BooleanBuffer::collect_bool(rows, |row| states[row] == state);
        let known = Some(NullBuffer::new(flags(State::Known))).filter(|known| known.null_count() > 0);
        let offsets = |mut ends: Vec<i32>| {
            ends.resize(rows + 1, ends[ends.len() - 1]);
            OffsetBuffer::new(filled(ends, rows + 1).into())
        };
        let binary = |ends, mut bytes: Vec<u8>| {
            bytes.shrink_to_fit();
            BinaryArray::try_new(offsets(ends), bytes.into(), known.clone())
        };
        let where_known = |column: Column| {
            let mask = BooleanArray::new(BooleanBuffer::new_unset(rows), known.clone());
            column.with_unknowns_of(&Column::new(Kind::Boolean, Arc::new(mask)))
        };
        let column = match self.data {
            Data::Nothing => Column::nulls(Kind::Nothing, rows),
            Data::Boolean(values) => where_known(Column::booleans(filled(values, rows).into())),
            Data::BigInt(values) => {
                Column::new(Kind::BigInt, Arc::new(Int64Array::new(filled(values, rows).into(), known.clone())))
            }
            Data::Double(values) => {
                Column::new(Kind::Double, Arc::new(Float64Array::new(filled(values, rows).into(), known.clone())))
            }
            Data::String { ends, bytes } => {
                Column::new(Kind::String, Arc::new(StringArray::try_from_binary(binary(ends, bytes)?)?))
            }
            Data::Any { ends, bytes } => Column::new(Kind::Any, Arc::new(binary(ends, bytes)?)),
            Data::Array { ends, items } => {
                let (item, items) = items.finish()?;
                where_known(Column::collections(&Kind::array(item), offsets(ends), &items)?)
            }
            Data::Object(builders) => {
                let (mut fields, mut children) = (Vec::new(), Vec::new());
                for (name, mut builder) in builders {
                    builder.catch_up(states);
                    let (ty, child) = builder.finish()?;
                    fields.push(Field { name, ty });
                    children.push(child);
                }
                where_known(Column::objects(&fields.into(), &children, rows)?)
            }
        };
        let has = |state| known.is_some() && states.contains(&state);
        let ty = Type { kind: column.kind().clone(), nullable: has(State::Null), missable: has(State::Missing) };
        let missing = ty.missable.then(|| flags(State::Missing));
        Ok((ty, column.with_missing(missing.as_ref())))
    }
}

fn filled<T: Default + Clone>(mut values: Vec<T>, rows: usize) -> Vec<T> {
    values.resize(rows, T::default());
    values.shrink_to_fit();
    values
}
