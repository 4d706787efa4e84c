//! Evaluates an expression for some or all rows of a batch.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array, UInt64Array};
use arrow::buffer::{BooleanBuffer, OffsetBuffer};
use arrow::compute::take;
use arrow::datatypes::UInt64Type;
use quiver_model::{Column, Error, Kind, Result, key};

use super::{Expr, Node, paths};
use crate::Scope;
use crate::batch::TAG;

/// The rows that expressions are evaluated for.
#[derive(Clone)]
pub(crate) struct Frame<'a> {
    columns: &'a [ArrayRef],
    outer: Option<&'a RecordBatch>,
    /// Positions in the batch. `None` is all of it.
    selection: Option<UInt32Array>,
    rows: usize,
}

impl<'a> Frame<'a> {
    pub fn new(batch: &'a RecordBatch, scope: &'a Scope) -> Self {
        Self { columns: batch.columns(), outer: scope.outer.as_ref(), selection: None, rows: batch.num_rows() }
    }

    /// One row with no columns.
    pub fn empty() -> Self {
        Self { columns: &[], outer: None, selection: None, rows: 1 }
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn selection(&self) -> Option<&UInt32Array> {
        self.selection.as_ref()
    }

    /// Just the rows that are set in `keep`.
    pub fn narrow(&self, keep: &BooleanBuffer) -> Self {
        let count = keep.count_set_bits();
        if count == self.rows {
            return self.clone();
        }
        let mut positions = Vec::with_capacity(count);
        match &self.selection {
            Some(selection) => positions.extend(keep.set_indices().map(|row| selection.value(row))),
            None => positions.extend(keep.set_indices_u32()),
        }
        Self { selection: Some(positions.into()), rows: count, ..*self }
    }

    /// The value for every row.
    pub fn column(&self, expr: &Expr) -> Result<Column> {
        self.evaluate(expr)?.broadcast(self.rows)
    }

    pub fn references(&self, expr: &Expr) -> Result<UInt64Array> {
        Ok(self.column(expr)?.values().as_primitive::<UInt64Type>().clone())
    }

    /// The value for every row, packed as the expression's type.
    pub fn array(&self, expr: &Expr) -> Result<ArrayRef> {
        match expr.node {
            Node::Input(position) => self.input(position),
            _ => self.column(expr)?.pack(&expr.ty),
        }
    }

    /// The rows for which `test` is TRUE.
    pub fn truths(&self, test: &Expr) -> Result<BooleanBuffer> {
        let truths = self.evaluate(test)?.truths();
        Ok(match truths.len() {
            rows if rows == self.rows => truths,
            _ if truths.value(0) => BooleanBuffer::new_set(self.rows),
            _ => BooleanBuffer::new_unset(self.rows),
        })
    }

    fn input(&self, position: usize) -> Result<ArrayRef> {
        Ok(match &self.selection {
            Some(selection) => take(&self.columns[position], selection, None)?,
            None => Arc::clone(&self.columns[position]),
        })
    }

    /// The value for every row, or just one value if that is the same for all.
    pub fn evaluate(&self, expr: &Expr) -> Result<Column> {
        let Expr { node, operands, ty } = expr;
        if let Node::Case = node {
            return self.case(operands, &ty.kind);
        }
        let mut values = operands.iter().map(|operand| self.evaluate(operand)).collect::<Result<Vec<_>>>()?;
        let rows = values.iter().map(Column::len).max().unwrap_or(1);
        match node {
            Node::Input(position) => Ok(Column::unpack(ty, &self.input(*position)?)),
            Node::Outer(position) => {
                let outer = self.outer.ok_or_else(|| Error::internal("an outer column outside a subplan"))?;
                let mut array = Arc::clone(outer.column(*position));
                if outer.num_rows() > 1 {
                    array = take(&array, &self.input(TAG)?, None)?;
                }
                Ok(Column::unpack(ty, &array))
            }
            Node::Constant(value) => value.cast(&ty.kind),
            Node::Call(kernel, place, _) => kernel.call(&values, self.rows).map_err(|error| error.at(*place)),
            Node::Field(name) => values[0].field(name),
            Node::Object => match &ty.kind {
                Kind::Object(fields) => Column::objects(fields, &values, rows),
                other => Err(Error::internal(format!("an object typed as {other}"))),
            },
            Node::Collection => {
                let picks = (0..rows).flat_map(|row| {
                    values.iter().enumerate().map(move |(item, value)| (item, row.min(value.len() - 1)))
                });
                let items = Column::interleave(&ty.item().kind, &values, &picks.collect::<Vec<_>>())?;
                // A chain of `[x, x]` doubles at each link.
                quiver_functions::check_size(items.values().get_buffer_memory_size())?;
                Column::collections(&ty.kind, OffsetBuffer::from_repeated_length(values.len(), rows), &items)
            }
            Node::Case | Node::Cast => values[0].cast(&ty.kind),
            Node::Fetch(sources) => sources.fetch(&values[0], &ty.kind),
            Node::Differ | Node::Append | Node::WithMissing => {
                let (second, first) = (values.remove(1).broadcast(rows)?, values.remove(0).broadcast(rows)?);
                match node {
                    Node::Differ => Ok(paths::differ(&first, &second)),
                    Node::Append => paths::append(&first, &second, ty),
                    _ => Ok(first.with_missing(Some(&second.truths()))),
                }
            }
            Node::IsIn(tables) => Ok(paths::is_in(&values[0], tables)),
            Node::RowNumber => Ok(paths::row_number(&values[0])),
            Node::EdgeCost => paths::edge_cost(&values[0], &ty.kind),
            Node::Degree(moves) => {
                let ends = values.into_iter().map(|end| end.broadcast(rows)).collect::<Result<Vec<_>>>()?;
                Ok(paths::degree(moves, &ends))
            }
            Node::Reverse => paths::reverse(&values[0]),
            Node::Sortable => {
                let missing = values[0].missing().filter(|_| ty.missable);
                Ok(Column::new(ty.kind.clone(), key::sortable(&values[0])?).with_missing(missing))
            }
            Node::Matchable => Ok(Column::new(Kind::Binary, key::matchable(&values[0])?)),
            Node::MissingFlag => {
                Ok(Column::booleans(values[0].missing().cloned().unwrap_or_else(|| BooleanBuffer::new_unset(rows))))
            }
            Node::First => {
                let (offsets, items) = values[0].items()?;
                items.take(&UInt32Array::from_iter_values(offsets[..rows].iter().map(|offset| *offset as u32)))
            }
        }
    }

    fn case(&self, operands: &[Expr], kind: &Kind) -> Result<Column> {
        let (mut parts, mut picks) = (Vec::new(), vec![(0, 0); self.rows]);
        let mut rest = self.clone();
        let mut places: Vec<usize> = (0..self.rows).collect();
        for branch in operands.chunks(2) {
            let (taken, result) = match branch {
                [test, result] => (rest.truths(test)?, result),
                _ => (BooleanBuffer::new_set(rest.rows), &branch[0]),
            };
            let frame = rest.narrow(&taken);
            if frame.rows == 0 {
                continue;
            }
            let part = frame.evaluate(result)?;
            if frame.rows == self.rows {
                return part.cast(kind);
            }
            for (row, place) in taken.set_indices().enumerate() {
                picks[places[place]] = (parts.len(), row.min(part.len() - 1));
            }
            parts.push(part);
            let others = !&taken;
            places = others.set_indices().map(|place| places[place]).collect();
            rest = rest.narrow(&others);
            if rest.rows == 0 {
                break;
            }
        }
        Column::interleave(kind, &parts, &picks)
    }
}
