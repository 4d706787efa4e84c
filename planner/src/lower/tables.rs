//! The snapshots, columns and indexes behind a program's tables.

use std::sync::Arc;

use futures::future::{BoxFuture, try_join_all};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use quiver_exec::Source;
use quiver_functions::Volatility;
use quiver_model::{Error, Kind, Result, Value};
use quiver_storage::{Adjacency, Bound, EdgeEnd, Fingerprint, KeyIndex, Path, Table as Snapshot};

use super::{Lowerer, Run};
use crate::algebra::{Expr, FieldTest, Op, Program, TableId, TableSource};
use crate::bind::Origin;
use crate::optimize::Rule;
use crate::plan::Plan;

impl Run {
    async fn snapshot(&self, origin: Origin) -> Result<Arc<Snapshot>> {
        if let Some(known) = self.snapshots.lock().get(&origin) {
            return Ok(Arc::clone(known));
        }
        let snapshot = origin.snapshot(&self.session).await?;
        Ok(Arc::clone(self.snapshots.lock().entry(origin).or_insert(snapshot)))
    }

    /// Fixes the snapshots that this run reads.
    pub fn with_snapshots(self, snapshots: impl IntoIterator<Item = (Origin, Arc<Snapshot>)>) -> Self {
        self.snapshots.lock().extend(snapshots);
        self
    }

    /// The rows of a graph's body, from the cache if nothing that they came from has changed.
    async fn body(&self, plan: &Arc<Plan>) -> Result<Arc<Snapshot>> {
        if let Some(known) = self.bodies.lock().get(&Fingerprint::of(plan)) {
            return Ok(Arc::clone(known));
        }
        let id = self.identify(plan).await?;
        let (run, body) = (self.clone(), Arc::clone(plan));
        let rows = stream::once(async move { body.stream(&run).await }).try_flatten().boxed();
        let row_type = plan.bound.root.value.ty.clone();
        let table =
            self.session.storage.computed(id.unwrap_or_else(Fingerprint::unique), id.is_some(), row_type, rows).await?;
        Ok(Arc::clone(self.bodies.lock().entry(Fingerprint::of(plan)).or_insert(table)))
    }

    /// All that a body's rows depend on. `None` if they can differ from run to run regardless.
    pub fn identify<'a>(&'a self, plan: &'a Plan) -> BoxFuture<'a, Result<Option<Fingerprint>>> {
        async move {
            let Some(parameters) = self.parameters_of(&plan.bound)? else { return Ok(None) };
            let mut inputs = Vec::new();
            for table in &plan.bound.symbols.tables {
                inputs.push(match &table.source {
                    TableSource::Dataset(id) => self.snapshot(Origin::Dataset(id.clone())).await?.id(),
                    TableSource::Files(path) => self.snapshot(Origin::Files(path.clone())).await?.id(),
                    TableSource::Body(inner) if let Some(id) = self.identify(inner).await? => id,
                    _ => return Ok(None),
                });
            }
            Ok(Some(Fingerprint::of(&(plan, parameters, inputs))))
        }
        .boxed()
    }

    /// `None` if the program reads the clock or draws random numbers.
    fn parameters_of(&self, program: &Program) -> Result<Option<Vec<&Value>>> {
        let (mut values, mut is_repeatable) = (Vec::new(), true);
        for relation in program.relations() {
            relation.for_each_expr(&mut |expr| {
                is_repeatable &= expr.volatility() == Volatility::Immutable;
                expr.walk(&mut |part| {
                    if let Op::Parameter(parameter) = &part.op {
                        values.push(self.session.parameter(parameter));
                    }
                });
            });
        }
        is_repeatable.then(|| values.into_iter().collect()).transpose()
    }
}

impl Lowerer<'_> {
    pub fn snapshot(&self, table: TableId) -> BoxFuture<'_, Result<&Arc<Snapshot>>> {
        let load = move || async move {
            if let Some(member) = &self.run.member
                && let Some(snapshot) = member.table(table).await?
            {
                return Ok(snapshot);
            }
            match &self.program.symbols.table(table).source {
                TableSource::Given => Err(Error::internal("a job lacks a table")),
                TableSource::Dataset(id) => self.stored_rows(table, Origin::Dataset(id.clone())).await,
                TableSource::Files(path) => self.stored_rows(table, Origin::Files(path.clone())).await,
                TableSource::Body(plan) => self.run.body(plan).await,
                TableSource::Temporary(rows) => {
                    let (row_type, rows) = (rows.value.ty.clone(), self.stream(rows).await?);
                    self.run.session.storage.computed(Fingerprint::unique(), false, row_type, rows).await
                }
            }
        };
        self.tables[table as usize].get_or_try_init(load).boxed()
    }

    async fn stored_rows(&self, table: TableId, origin: Origin) -> Result<Arc<Snapshot>> {
        let (snapshot, mut bounds) = (self.run.snapshot(origin).await?, Vec::new());
        if self.run.session.settings.rules_off.contains(&Rule::SkipRows) {
            return Ok(snapshot);
        }
        for FieldTest { field, orders, value, is_list } in &self.program.symbols.table(table).tests {
            // One that fails is left for a row to meet.
            let Some(value) = self.fixed_value(value).await.map(|value| value.value(0)) else { continue };
            let values = if *is_list { value.as_items().map(<[Value]>::to_vec) } else { Some(vec![value]) };
            bounds.extend(values.map(|values| Bound { field: field.clone(), orders, values }));
        }
        snapshot.within(&bounds).await
    }

    pub(super) async fn snapshots(&self, tables: &[TableId]) -> Result<Vec<(TableId, Arc<Snapshot>)>> {
        let mut snapshots = Vec::new();
        for table in tables {
            snapshots.push((*table, Arc::clone(self.snapshot(*table).await?)));
        }
        Ok(snapshots)
    }

    pub(super) async fn source(&self, table: TableId, path: &[String]) -> Result<Source> {
        let (definition, snapshot) = (self.program.symbols.table(table), self.snapshot(table).await?);
        if let (Some(projection), Kind::Object(fields), []) = (&definition.projection, &definition.row_type.kind, path)
        {
            let columns = try_join_all(projection.iter().map(|(_, stored)| snapshot.column(stored))).await?;
            return Ok(Source::Object(Arc::clone(fields), columns.into_iter().map(Source::Column).collect()));
        }
        match definition.stored_path(path) {
            Some(stored) => Ok(Source::Column(snapshot.column(&stored).await?)),
            None => Ok(Source::Missing),
        }
    }

    /// Where the fields of a key are in the table's snapshot. `None` if the rows lack one, so that it matches nothing.
    fn stored_key(&self, table: TableId, key: &[Path]) -> Option<Vec<Path>> {
        key.iter().map(|path| self.program.symbols.table(table).stored_path(path)).collect()
    }

    pub(super) async fn key_index(&self, table: TableId, key: &[Path]) -> Result<Option<Arc<KeyIndex>>> {
        let Some(stored) = self.stored_key(table, key) else { return Ok(None) };
        self.snapshot(table).await?.key_index(&stored).await.map(Some)
    }

    /// An index for a look-up, and the values to probe it with. Those that are fixed choose a partial index instead.
    pub(super) async fn index_for<'k>(
        &self,
        table: TableId,
        keys: &'k [(Path, Expr)],
    ) -> Result<(Option<Arc<KeyIndex>>, Vec<&'k Expr>)> {
        let (paths, values): (Vec<Path>, Vec<&Expr>) = keys.iter().map(|(path, value)| (path.clone(), value)).unzip();
        let definition = self.program.symbols.table(table);
        if keys.len() > 1 && paths != definition.key && !matches!(definition.source, TableSource::Temporary(_)) {
            let (mut part, mut paths, mut values) = (Vec::new(), Vec::new(), Vec::new());
            for (path, value) in keys {
                let Some(stored) = definition.stored_path(path) else { continue };
                match self.fixed_value(value).await {
                    Some(fixed) => part.push((stored, fixed)),
                    None => {
                        paths.push(stored);
                        values.push(value);
                    }
                }
            }
            if !part.is_empty()
                && !paths.is_empty()
                && part.len() + paths.len() == keys.len()
                && let Some(index) = self.snapshot(table).await?.partial_index(&paths, &part).await?
            {
                return Ok((Some(index), values));
            }
        }
        Ok((self.key_index(table, &paths).await?, values))
    }

    pub(super) async fn has_unique_keys(&self, table: TableId) -> Result<bool> {
        let Some(stored) = self.stored_key(table, &self.program.symbols.table(table).key) else { return Ok(false) };
        self.snapshot(table).await?.has_unique_keys(&stored).await
    }

    /// `None` if no edge of the table can connect anything.
    pub(super) async fn adjacency(&self, edges: TableId, backward: bool) -> Result<Option<Arc<Adjacency>>> {
        let ends =
            self.program.symbols.table(edges).ends.as_ref().ok_or_else(|| Error::internal("a move over vertices"))?;
        let [from, to] = if backward { [&ends[1], &ends[0]] } else { [&ends[0], &ends[1]] };
        let keys = [from, to].map(|end| {
            let vertex_key = self.stored_key(end.vertices, &self.program.symbols.table(end.vertices).key);
            self.stored_key(edges, &end.key).zip(vertex_key)
        });
        let [Some(from_keys), Some(to_keys)] = keys else { return Ok(None) };
        let from =
            EdgeEnd { edge_key: &from_keys.0, vertices: self.snapshot(from.vertices).await?, vertex_key: &from_keys.1 };
        let to = EdgeEnd { edge_key: &to_keys.0, vertices: self.snapshot(to.vertices).await?, vertex_key: &to_keys.1 };
        self.run.session.storage.adjacency(self.snapshot(edges).await?, from, to).await.map(Some)
    }
}
