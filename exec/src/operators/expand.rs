//! `Expand`: follows edges from a vertex through adjacency arrays.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, Int64Array, ListArray, RecordBatch, UInt64Array};
use arrow::datatypes::{DataType, Int64Type, UInt64Type};
use quiver_model::Result;
use quiver_model::vector::read_scattered;

use super::fan_out::{self, Chunk, FanOut, Listed};
use crate::edges::{Loops, Move, Span, Spans};
use crate::expr::Frame;
use crate::pipeline::Plan;
use crate::{Carry, Expr, Scope, Stage, reference};

/// Adds, in this order and as far as they are asked for, the vertex reached, the edge, and the automaton's new state.
pub struct Expand {
    pub carry: Carry,
    pub moves: Vec<Move>,
    pub from: Expr,
    /// The vertex that the edges must reach, where the pattern has bound it already.
    pub to: Option<Expr>,
    /// A bigint. Without it every move applies.
    pub state: Option<Expr>,
    /// Arrays of the vertices and edges that may not be used again.
    pub visited_vertices: Option<Expr>,
    pub visited_edges: Option<Expr>,
    pub adds_vertex: bool,
    pub adds_edge: bool,
    /// Added last. Only for one move that leaves out no edge.
    pub listed: Vec<Listed>,
}

impl Stage for Expand {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let references = [self.adds_vertex, self.adds_edge].into_iter().filter(|adds| *adds).map(|_| DataType::UInt64);
        let added = references.chain(self.state.as_ref().map(|_| DataType::Int64)).chain(Listed::types(&self.listed));
        let schema = self.carry.schema(&input.schema(), added);
        Ok(fan_out::attach(self, &schema, input, scope))
    }
}

pub(super) struct Cursor {
    from: UInt64Array,
    to: Option<UInt64Array>,
    state: Option<Int64Array>,
    visited_vertices: Option<ListArray>,
    visited_edges: Option<ListArray>,
    /// Each move is made for all rows before the next, which keeps the passes tight.
    moves_begun: usize,
    step: Option<Move>,
    spans: Spans,
}

impl Cursor {
    fn begin(&mut self, step: Move) {
        let mut spans =
            self.to.as_ref().map_or_else(|| step.spans(&self.from), |to| step.spans_between(&self.from, to));
        if let Some(states) = &self.state {
            let others = spans.iter_mut().zip(states.values()).filter(|(_, state)| **state != i64::from(step.state));
            others.for_each(|(span, _)| *span = Span::EMPTY);
        }
        (self.spans, self.moves_begun, self.step) = (Spans::new(spans), self.moves_begun + 1, Some(step));
    }
}

impl FanOut for Expand {
    const NAME: &'static str = "Expand";
    type Cursor = Cursor;

    fn carry(&self) -> &Carry {
        &self.carry
    }

    fn open(&self, _: &RecordBatch, frame: &Frame<'_>) -> Result<Cursor> {
        let values = |expr: &Option<Expr>| -> Result<Option<ArrayRef>> {
            expr.as_ref().map(|expr| Ok(Arc::clone(frame.column(expr)?.values()))).transpose()
        };
        Ok(Cursor {
            from: frame.references(&self.from)?,
            to: self.to.as_ref().map(|to| frame.references(to)).transpose()?,
            state: values(&self.state)?.map(|array| array.as_primitive::<Int64Type>().clone()),
            visited_vertices: values(&self.visited_vertices)?.map(|array| array.as_list().clone()),
            visited_edges: values(&self.visited_edges)?.map(|array| array.as_list().clone()),
            moves_begun: 0,
            step: None,
            spans: Spans::default(),
        })
    }

    fn next(&self, cursor: &mut Cursor, limit: usize) -> Result<Option<Chunk>> {
        if cursor.spans.is_finished() {
            let Some(step) = self.moves.get(cursor.moves_begun) else { return Ok(None) };
            cursor.begin(step.near(&cursor.from)?);
        }
        let Some(step) = &cursor.step else { return Ok(None) };
        let (mut parents, positions) = cursor.spans.next(limit);
        let read =
            |is_needed: bool, table, rows| if is_needed { references_at(&positions, table, rows) } else { Vec::new() };
        let checks_vertex = step.loops != Loops::Included || cursor.visited_vertices.is_some();
        let mut vertices = read(self.adds_vertex || checks_vertex, step.to, step.adjacency.targets());
        let mut edges = read(self.adds_edge || cursor.visited_edges.is_some(), step.edges, step.adjacency.edges());

        if checks_vertex || cursor.visited_edges.is_some() {
            let mut keep = vec![true; parents.len()];
            if step.loops != Loops::Included {
                let pairs = parents.iter().zip(&vertices);
                keep =
                    pairs.map(|(parent, target)| step.allows(cursor.from.value(*parent as usize), *target)).collect();
            }
            strike_visited(&mut keep, &parents, &vertices, cursor.visited_vertices.as_ref());
            strike_visited(&mut keep, &parents, &edges, cursor.visited_edges.as_ref());
            retain(&mut parents, &keep);
            retain(&mut vertices, &keep);
            retain(&mut edges, &keep);
        }
        let wanted = [(self.adds_vertex, vertices), (self.adds_edge, edges)].into_iter().filter(|(adds, _)| *adds);
        let mut added: Vec<ArrayRef> =
            wanted.map(|(_, references)| Arc::new(UInt64Array::from(references)) as _).collect();
        if self.state.is_some() {
            added.push(Arc::new(Int64Array::from_value(step.next_state.into(), parents.len())));
        }
        for field in Listed::read(&self.listed, positions) {
            added.push(field?);
        }
        Ok(Some(Chunk { rows: parents.len(), parents, added }))
    }
}

/// References to the rows of `table` whose numbers are at `positions` in `rows`.
pub(super) fn references_at(positions: &[u32], table: u32, rows: &[u32]) -> Vec<u64> {
    read_scattered(rows, positions, |position| position as usize, |position| reference::new(table, rows[position]))
}

fn strike_visited(keep: &mut [bool], parents: &[u32], candidates: &[u64], visited: Option<&ListArray>) {
    let Some(visited) = visited else { return };
    let (offsets, items) = (visited.value_offsets(), visited.values().as_primitive::<UInt64Type>().values());
    for ((keep, parent), candidate) in keep.iter_mut().zip(parents).zip(candidates) {
        *keep &= !items[offsets[*parent as usize] as usize..offsets[*parent as usize + 1] as usize].contains(candidate);
    }
}

fn retain<T: Copy>(values: &mut Vec<T>, keep: &[bool]) {
    let mut count = 0;
    for (index, keep) in keep.iter().enumerate().take(values.len()) {
        values[count] = values[index];
        count += usize::from(*keep);
    }
    values.truncate(count);
}
