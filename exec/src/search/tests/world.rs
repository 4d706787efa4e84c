//! Builds graphs and searches for the tests, and reads their rows back.

use std::sync::Arc;

use arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array, UInt64Array};
use arrow::datatypes::{Int64Type, UInt64Type};
use futures::{StreamExt, TryStreamExt, stream};
use quiver_model::{Column, Kind, Object, Result, Type, Value};
use quiver_storage::{Adjacency, EdgeEnd, Fingerprint, Options, Storage, Table};

use crate::batch::{Batches, batch_of, schema_of};
use crate::pipeline::{Plan, source};
use crate::{Adds, Carry, EdgeRule, Expr, Goal, Loops, Move, Pipeline, Scope, Search, Stage, reference};

pub const EVERYTHING: Adds = Adds { end: true, hops: true, cost: true, vertices: true, edges: true };
pub const ENDS: Adds = Adds { end: true, hops: true, cost: false, vertices: false, edges: false };

/// Tables are numbered in the order in which they are added.
pub struct World {
    storage: Arc<Storage>,
    tables: Vec<Arc<Table>>,
}

/// A table of edges, as the moves along it and against it.
#[derive(Clone)]
pub struct Label {
    pub along: Move,
    pub against: Move,
}

impl Label {
    pub fn directed(&self) -> Vec<(Move, Move)> {
        vec![(self.along.clone(), self.against.clone())]
    }

    pub fn backwards(&self, loops: Loops) -> Vec<(Move, Move)> {
        vec![(Move { loops, ..self.against.clone() }, Move { loops, ..self.along.clone() })]
    }

    pub fn undirected(&self) -> Vec<(Move, Move)> {
        [self.directed(), self.backwards(Loops::Skipped)].concat()
    }
}

impl World {
    pub async fn new() -> Self {
        let storage = Storage::open(Options { memory: Some(1 << 30), ..Options::default() }).await.unwrap();
        Self { storage, tables: Vec::new() }
    }

    pub fn clear(&mut self) {
        self.tables.clear();
    }

    pub fn scope(&self) -> Scope {
        Scope::new(self.storage.runtime(), self.storage.memory_budget())
    }

    async fn table<const N: usize>(&mut self, names: [&str; N], rows: impl Iterator<Item = [u32; N]>) -> u32 {
        let ty = Type::known(Kind::object(names.map(|name| (name.to_owned(), Type::known(Kind::BigInt)))));
        let object = |row: [u32; N]| {
            let fields = names.iter().zip(row).map(|(name, key)| (name.to_string(), Value::BigInt(key.into())));
            Value::Object(Object::from_distinct(fields))
        };
        let rows = stream::iter([Column::from_values(&ty.kind, &rows.map(object).collect::<Vec<_>>())]).boxed();
        self.tables.push(self.storage.computed(Fingerprint::unique(), false, ty, rows).await.unwrap());
        self.tables.len() as u32 - 1
    }

    pub async fn vertices(&mut self, keys: impl IntoIterator<Item = u32>) -> u32 {
        self.table(["key"], keys.into_iter().map(|key| [key])).await
    }

    pub async fn edges(&mut self, from: u32, to: u32, keys: impl IntoIterator<Item = [u32; 2]>) -> Label {
        let edges = self.table(["tail", "head"], keys.into_iter()).await;
        let step =
            |adjacency, from, to| Move { adjacency, from, edges, to, loops: Loops::Included, state: 0, next_state: 0 };
        Label {
            along: step(self.adjacency(edges, (from, "tail"), (to, "head")).await, from, to),
            against: step(self.adjacency(edges, (to, "head"), (from, "tail")).await, to, from),
        }
    }

    async fn adjacency(&self, edges: u32, from: (u32, &str), to: (u32, &str)) -> Arc<Adjacency> {
        let [vertex_key, from_key, to_key] = ["key", from.1, to.1].map(|name| [vec![name.to_owned()]]);
        let end = |table: u32, edge_key| EdgeEnd {
            edge_key,
            vertices: &self.tables[table as usize],
            vertex_key: &vertex_key,
        };
        self.storage.adjacency(&self.tables[edges as usize], end(from.0, &from_key), end(to.0, &to_key)).await.unwrap()
    }

    pub fn rows(&self, table: u32) -> impl Iterator<Item = u64> + use<> {
        (0..self.tables[table as usize].len()).map(move |row| reference::new(table, row))
    }

    /// One or more hops, with no repeats, to table 0. `moves` come with their mirror images.
    pub fn search(&self, moves: Vec<(Move, Move)>, goal: Goal, is_bound: bool) -> Search {
        let (moves, back_moves) = moves.into_iter().unzip();
        Search {
            carry: Carry(vec![0]),
            from: reference_at(1),
            to: is_bound.then(|| reference_at(2)),
            ends: vec![0],
            tables: (0..).zip(self.tables.iter().map(|table| table.len())).collect(),
            moves,
            back_moves: if is_bound { back_moves } else { Vec::new() },
            accepting: vec![true],
            min_hops: 1,
            max_hops: None,
            distinct_vertices: true,
            distinct_edges: true,
            edges_are_simple: true,
            goal,
            edge_rule: None,
            adds: EVERYTHING,
            any_end_will_do: false,
            cache: Default::default(),
        }
    }

    pub fn start(&self, search: &Arc<Search>, inputs: &[Input]) -> Batches {
        let columns: Vec<ArrayRef> = vec![
            Arc::new(UInt32Array::from_iter_values(0..inputs.len() as u32)),
            Arc::new(inputs.iter().map(|input| input.from).collect::<UInt64Array>()),
            Arc::new(inputs.iter().map(|input| input.to).collect::<UInt64Array>()),
            Arc::new(inputs.iter().map(|input| input.closed_edge).collect::<UInt64Array>()),
        ];
        let scope = self.scope();
        scope.execute(&Arc::clone(search).attach(source(batch(columns)), &scope).unwrap(), 0)
    }

    pub async fn run(&self, search: &Arc<Search>, inputs: &[Input]) -> Result<Vec<Row>> {
        let batches: Vec<_> = self.start(search, inputs).try_collect().await?;
        Ok(batches.iter().flat_map(|batch| read(search, batch)).collect())
    }
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Input {
    pub from: Option<u64>,
    pub to: Option<u64>,
    /// What an edge rule with an argument forbids.
    pub closed_edge: Option<u64>,
}

impl Input {
    pub fn between(from: u64, to: u64) -> Self {
        Self { from: Some(from), to: Some(to), closed_edge: None }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Row {
    pub input: usize,
    pub end: u64,
    pub hops: u64,
    pub cost: Option<Value>,
    pub vertices: Option<Vec<u64>>,
    pub edges: Option<Vec<u64>>,
}

fn read(search: &Search, batch: &RecordBatch) -> Vec<Row> {
    let mut rest = batch.columns()[3..].iter();
    let mut next_if = |is_added: bool| is_added.then(|| rest.next().unwrap());
    let cost_type = search.cost_type().map_or(Type::known(Kind::BigInt), crate::path_cost_type);
    let costs = next_if(search.adds.cost).map(|costs| Column::unpack(&cost_type, costs));
    let (vertices, edges) = (next_if(search.adds.vertices), next_if(search.adds.edges));
    let list = |lists: &ArrayRef, row| lists.as_list::<i32>().value(row).as_primitive::<UInt64Type>().values().to_vec();
    let row = |row| Row {
        input: crate::batch::tags(batch).value(row) as usize,
        end: batch.column(1).as_primitive::<UInt64Type>().value(row),
        hops: batch.column(2).as_primitive::<Int64Type>().value(row) as u64,
        cost: costs.as_ref().map(|costs| costs.value(row)),
        vertices: vertices.map(|lists| list(lists, row)),
        edges: edges.map(|lists| list(lists, row)),
    };
    (0..batch.num_rows()).map(row).collect()
}

fn reference_at(position: usize) -> Expr {
    Expr::input(position, Type::known(Kind::Reference(Arc::from([]))).or_null())
}

fn batch(columns: Vec<ArrayRef>) -> RecordBatch {
    let rows = columns[0].len();
    batch_of(&schema_of(columns.iter().map(|column| column.data_type().clone())), columns, rows).unwrap()
}

/// A rule that allows the edges in `costs`, less the input's closed edge if it `has_argument`.
pub fn edge_rule(costs: &[(u64, Value)], has_cost: bool, has_argument: bool) -> EdgeRule {
    let ty = Type::of_all(costs.iter().map(|(_, cost)| cost));
    let mut subplan = Pipeline::default();
    subplan.push(ListedEdges { costs: costs.to_vec(), ty: ty.clone() });
    EdgeRule {
        arguments: has_argument.then(|| reference_at(3)).into_iter().collect(),
        subplan,
        cost: has_cost.then_some(ty),
    }
}

struct ListedEdges {
    costs: Vec<(u64, Value)>,
    ty: Type,
}

impl Stage for ListedEdges {
    fn attach(self: Arc<Self>, _: Plan, scope: &Scope) -> Result<Plan> {
        let argument = scope.outer.as_ref().unwrap().columns().first();
        let closed = argument.and_then(|edges| edges.as_primitive::<UInt64Type>().iter().next().unwrap());
        let (edges, costs): (Vec<_>, Vec<_>) =
            self.costs.iter().filter(|(edge, _)| Some(*edge) != closed).cloned().unzip();
        Ok(source(batch(vec![
            Arc::new(UInt32Array::from_value(0, edges.len())),
            Arc::new(UInt64Array::from(edges)),
            Column::from_values(&self.ty.kind, &costs)?.pack(&self.ty)?,
        ])))
    }
}
