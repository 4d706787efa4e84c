//! Evaluates an expression for some or all rows of a batch.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array, UInt64Array};
use arrow::buffer::{BooleanBuffer, OffsetBuffer};
use arrow::datatypes::UInt64Type;
use quiver_functions::Volatility;
use quiver_model::vector::{set_places, take};
use quiver_model::{Column, Error, Kind, Result, key};

use super::{Expr, Node, paths};
use crate::Scope;
use crate::batch::{TAG, is_run};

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
        let mut positions = set_places(keep, count);
        if let Some(selection) = self.selection.as_ref().map(|selection| &selection.values()[..]) {
            positions.iter_mut().for_each(|position| *position = selection[*position as usize]);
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

    /// Whether `test` cannot fail, and costs less for rows that are already ruled out than leaving those out would.
    pub fn is_cheap(&self, test: &Expr) -> bool {
        let is_flag = |expr: &Expr| expr.ty.kind == Kind::Boolean;
        let is_narrow = is_flag(test) || test.ty.kind.data_type().primitive_width().is_some();
        let are_operands_cheap = || test.operands.iter().all(|operand| self.is_cheap(operand));
        is_narrow
            && self.selection.is_none()
            && match (&test.node, test.operands.as_slice()) {
                (Node::Input(_) | Node::Constant(_), _) => true,
                (Node::Differ, _) => are_operands_cheap(),
                (Node::Fetch(_), [Expr { node: Node::Input(position), .. }]) => {
                    self.columns[*position].as_primitive_opt::<UInt64Type>().is_some_and(|it| is_run(it.values()))
                }
                (Node::Call(kernel, ..), operands) => match kernel.name() {
                    "=" | "!=" | "<" | "<=" | ">" | ">=" | "is_null" | "is_missing" | "is_unknown" => {
                        are_operands_cheap()
                    }
                    "not" | "and" | "or" => operands.iter().all(is_flag) && are_operands_cheap(),
                    _ => false,
                },
                _ => false,
            }
    }

    /// A function of a field that has few different strings is worked out for those, not for the rows.
    fn for_each_different_string(&self, call: &Expr) -> Result<Option<Column>> {
        let (Node::Call(kernel, _, Volatility::Immutable), [field, rest @ ..]) = (&call.node, call.operands.as_slice())
        else {
            return Ok(None);
        };
        let (Node::Fetch(sources), Kind::String) = (&field.node, &field.ty.kind) else { return Ok(None) };
        let Some(constants) =
            rest.iter().map(|it| Some(it.as_constant()?.cast(&it.ty.kind))).collect::<Option<Vec<_>>>()
        else {
            return Ok(None);
        };
        let Some((strings, places)) = sources.coded(|| self.references(&field.operands[0]))? else { return Ok(None) };
        let count = strings.len();
        let arguments = [Ok(strings)].into_iter().chain(constants).collect::<Result<Vec<_>>>()?;
        // It may fail for a string that none of these rows has.
        kernel.call(&arguments, count).ok().map(|results| results.broadcast(count)?.take(&places)).transpose()
    }

    fn input(&self, position: usize) -> Result<ArrayRef> {
        Ok(match &self.selection {
            Some(selection) => take(&self.columns[position], selection)?,
            None => Arc::clone(&self.columns[position]),
        })
    }

    /// The value for every row, or just one value if that is the same for all.
    pub fn evaluate(&self, expr: &Expr) -> Result<Column> {
        let Expr { node, operands, ty } = expr;
        if let Node::Case = node {
            return self.case(operands, &ty.kind);
        }
        if let Some(result) = self.for_each_different_string(expr)? {
            return Ok(result);
        }
        let mut values = operands.iter().map(|operand| self.evaluate(operand)).collect::<Result<Vec<_>>>()?;
        let rows = values.iter().map(Column::len).max().unwrap_or(1);
        match node {
            Node::Input(position) => Ok(Column::unpack(ty, &self.input(*position)?)),
            Node::Outer(position) => {
                let outer = self.outer.ok_or_else(|| Error::internal("an outer column outside a subplan"))?;
                let mut array = Arc::clone(outer.column(*position));
                if outer.num_rows() > 1 {
                    array = take(&array, self.input(TAG)?.as_primitive())?;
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
            Node::Alike(alike) => Ok(paths::renumbered(&values[0], alike.firsts())),
            Node::IsIn(tables) => Ok(paths::is_in(&values[0], tables)),
            Node::RowNumber => Ok(paths::row_number(&values[0])),
            Node::EdgeCost => paths::edge_cost(&values[0], &ty.kind),
            Node::Degree(moves) => {
                let ends = values.into_iter().map(|end| end.broadcast(rows)).collect::<Result<Vec<_>>>()?;
                paths::degree(moves, &ends)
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
        let (mut parts, mut picks, mut first) = (Vec::new(), vec![0; self.rows], 0);
        // `open` has the rows of `rest` that no branch has taken, and `places` where each row of `rest` is in `self`.
        let (mut rest, mut open, mut places) = (self.clone(), BooleanBuffer::new_set(self.rows), None::<Vec<u32>>);
        let places_of = |flags: &BooleanBuffer, places: &Option<Vec<u32>>| {
            let mut own = set_places(flags, flags.count_set_bits());
            places.iter().for_each(|places| own.iter_mut().for_each(|row| *row = places[*row as usize]));
            own
        };
        for branch in operands.chunks(2) {
            let (taken, result) = match branch {
                [test, result] => {
                    if open.count_set_bits() < rest.rows && !rest.is_cheap(test) {
                        (rest, places) = (rest.narrow(&open), Some(places_of(&open, &places)));
                        open = BooleanBuffer::new_set(rest.rows);
                    }
                    (&rest.truths(test)? & &open, result)
                }
                _ => (open.clone(), &branch[0]),
            };
            let rows = places_of(&taken, &places);
            if rows.is_empty() {
                continue;
            }
            let part = if result.as_constant().is_some() {
                rest.evaluate(result)?
            } else {
                rest.narrow(&taken).evaluate(result)?
            };
            if rows.len() == self.rows {
                return part.cast(kind);
            }
            let last = part.len() as u32 - 1;
            (0..).zip(rows).for_each(|(own, row): (u32, u32)| picks[row as usize] = first + own.min(last));
            (first, open) = (first + last + 1, &open & &!&taken);
            parts.push(part);
            if open.count_set_bits() == 0 {
                break;
            }
        }
        Column::pick(kind, &parts, picks)
    }
}
