//! `Expand`: follows edges from a vertex through adjacency arrays.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, Int64Array, ListArray, RecordBatch, UInt64Array};
use arrow::datatypes::{DataType, Int64Type, UInt64Type};
use quiver_model::Result;
use quiver_storage::Adjacency;

use super::fan_out::{self, Chunk, FanOut, Runs};
use crate::expr::Frame;
use crate::pipeline::Plan;
use crate::{Carry, Expr, Scope, Stage, reference};

/// One way to leave a vertex: along one table of edges, in one direction. Tables are given by their number in the plan.
#[derive(Clone)]
pub struct Move {
    pub adjacency: Arc<Adjacency>,
    pub from: u32,
    pub edges: u32,
    pub to: u32,
    pub loops: Loops,
    /// The states of a path's automaton before and after the move.
    pub state: u32,
    pub next_state: u32,
}

/// Whether a move takes self loops. A loop reads the same both ways, so only one of two opposite moves may take it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Loops {
    Included,
    Skipped,
    Only,
}

impl Move {
    /// The positions in the adjacency array of the edges that leave `vertex`.
    #[inline]
    pub(crate) fn run(&self, vertex: u64) -> Range<usize> {
        if reference::table(vertex) != self.from {
            return 0..0;
        }
        let (offsets, row) = (self.adjacency.offsets(), reference::row(vertex) as usize);
        offsets[row] as usize..offsets[row + 1] as usize
    }

    #[inline]
    pub(crate) fn allows(&self, vertex: u64, target: u64) -> bool {
        self.loops == Loops::Included || (vertex == target) == (self.loops == Loops::Only)
    }

    /// The part of `run` that leads to `target`.
    #[inline]
    fn run_to(&self, run: Range<usize>, target: u64) -> Range<usize> {
        if reference::table(target) != self.to {
            return 0..0;
        }
        let (targets, row) = (&self.adjacency.targets()[run.clone()], reference::row(target));
        let first = targets.partition_point(|other| *other < row);
        let parallel = targets[first..].iter().take_while(|other| **other == row).count();
        run.start + first..run.start + first + parallel
    }
}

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
}

impl Stage for Expand {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let references = [self.adds_vertex, self.adds_edge].into_iter().filter(|adds| *adds).map(|_| DataType::UInt64);
        let schema = self.carry.schema(&input.schema(), references.chain(self.state.as_ref().map(|_| DataType::Int64)));
        Ok(fan_out::attach(self, &schema, input, scope))
    }
}

pub(super) struct Cursor {
    from: UInt64Array,
    to: Option<UInt64Array>,
    state: Option<Int64Array>,
    visited_vertices: Option<ListArray>,
    visited_edges: Option<ListArray>,
    /// Each move is made for all rows before the next, which keeps the inner loop tight.
    current_move: usize,
    runs: Runs,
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
            from: frame.column(&self.from)?.values().as_primitive::<UInt64Type>().clone(),
            to: values(&self.to)?.map(|array| array.as_primitive::<UInt64Type>().clone()),
            state: values(&self.state)?.map(|array| array.as_primitive::<Int64Type>().clone()),
            visited_vertices: values(&self.visited_vertices)?.map(|array| array.as_list().clone()),
            visited_edges: values(&self.visited_edges)?.map(|array| array.as_list().clone()),
            current_move: 0,
            runs: Runs::new(frame.rows()),
        })
    }

    fn next(&self, cursor: &mut Cursor, limit: usize) -> Result<Option<Chunk>> {
        if cursor.runs.is_finished() {
            (cursor.current_move, cursor.runs) = (cursor.current_move + 1, Runs::new(cursor.from.len()));
        }
        let Some(step) = self.moves.get(cursor.current_move) else { return Ok(None) };
        let Cursor { from, to, state, visited_vertices, visited_edges, runs, .. } = cursor;
        let run_of = |row: usize| {
            if from.is_null(row) || state.as_ref().is_some_and(|state| state.value(row) != i64::from(step.state)) {
                return 0..0;
            }
            match to {
                None => step.run(from.value(row)),
                Some(to) if to.is_null(row) => 0..0,
                Some(to) => step.run_to(step.run(from.value(row)), to.value(row)),
            }
        };
        let mut output = Output::new(self, step, limit.min(from.len().saturating_mul(64)));
        if step.loops == Loops::Included && visited_vertices.is_none() && visited_edges.is_none() {
            runs.advance(limit, run_of, |row, run| output.extend(row, run));
        } else {
            let (vertices_on, edges_on) = (path_reader(visited_vertices), path_reader(visited_edges));
            let (targets, edge_rows) = (step.adjacency.targets(), step.adjacency.edges());
            runs.advance(limit, run_of, |row, run| {
                let (vertex, vertices, edges) = (from.value(row), vertices_on(row), edges_on(row));
                let mut start = run.start;
                for position in run.clone() {
                    let target = reference::new(step.to, targets[position]);
                    if !step.allows(vertex, target)
                        || vertices.contains(&target)
                        || (!edges.is_empty() && edges.contains(&reference::new(step.edges, edge_rows[position])))
                    {
                        output.extend(row, start..position);
                        start = position + 1;
                    }
                }
                output.extend(row, start..run.end);
            });
        }
        Ok(Some(output.finish(self.state.is_some())))
    }
}

fn path_reader<'a>(lists: &'a Option<ListArray>) -> impl Fn(usize) -> &'a [u64] {
    let parts =
        lists.as_ref().map(|lists| (lists.value_offsets(), lists.values().as_primitive::<UInt64Type>().values()));
    move |row| parts.map_or(&[], |(offsets, items)| &items[offsets[row] as usize..offsets[row + 1] as usize])
}

/// Collects only the columns that are asked for, so that matches that are merely counted cost nothing each.
struct Output<'a> {
    step: &'a Move,
    targets: &'a [u32],
    edge_rows: &'a [u32],
    rows: usize,
    parents: Option<Vec<u32>>,
    vertices: Option<Vec<u64>>,
    edges: Option<Vec<u64>>,
}

impl<'a> Output<'a> {
    fn new(expand: &Expand, step: &'a Move, capacity: usize) -> Self {
        Self {
            step,
            targets: step.adjacency.targets(),
            edge_rows: step.adjacency.edges(),
            rows: 0,
            parents: (!expand.carry.0.is_empty()).then(|| Vec::with_capacity(capacity)),
            vertices: expand.adds_vertex.then(|| Vec::with_capacity(capacity)),
            edges: expand.adds_edge.then(|| Vec::with_capacity(capacity)),
        }
    }

    #[inline]
    fn extend(&mut self, parent: usize, run: Range<usize>) {
        self.rows += run.len();
        if let Some(parents) = &mut self.parents {
            parents.resize(self.rows, parent as u32);
        }
        if let Some(vertices) = &mut self.vertices {
            vertices.extend(self.targets[run.clone()].iter().map(|row| reference::new(self.step.to, *row)));
        }
        if let Some(edges) = &mut self.edges {
            edges.extend(self.edge_rows[run].iter().map(|row| reference::new(self.step.edges, *row)));
        }
    }

    fn finish(self, with_state: bool) -> Chunk {
        let references = [self.vertices, self.edges].into_iter().flatten();
        let mut added: Vec<ArrayRef> = references.map(|rows| Arc::new(UInt64Array::from(rows)) as _).collect();
        if with_state {
            added.push(Arc::new(Int64Array::from_value(self.step.next_state.into(), self.rows)));
        }
        Chunk { rows: self.rows, parents: self.parents.unwrap_or_default(), added }
    }
}
