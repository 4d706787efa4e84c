//! A column of a shared table.

use std::sync::Arc;

use arrow::array::{Array, UInt32Array};
use futures::FutureExt;
use futures::future::{BoxFuture, try_join_all};
use quiver_model::wire::Numbers;
use quiver_model::{Column, Result};

use super::{Reply, Shared, Wanted, wait};
use crate::memory::Cache;
use crate::table::{Pieces, RowSource};
use crate::work::blocking;
use crate::{Path, TableColumn};

#[derive(Debug)]
pub(crate) struct SharedColumn {
    shared: Arc<Shared>,
    own: Arc<TableColumn>,
    path: Path,
    only_presence: bool,
}

impl Shared {
    pub fn column<'a>(self: &'a Arc<Self>, path: &'a [String]) -> BoxFuture<'a, Result<TableColumn>> {
        async move {
            let own = self.own.column(path).await?;
            let (kind, rows) = (own.kind().clone(), self.rows);
            let column = SharedColumn { shared: Arc::clone(self), own, path: path.to_vec(), only_presence: false };
            Ok(TableColumn::of_owners(kind, rows, column))
        }
        .boxed()
    }

    pub(super) async fn answer_values(&self, path: &[String], only_presence: bool, rows: &[u32]) -> Result<Reply> {
        let values = self.gather_own(&*self.own.column(path).await?, rows)?;
        let values = if only_presence { Column::booleans(values.known()).with_unknowns_of(&values) } else { values };
        Ok(Reply::Values(values))
    }

    fn gather_own(&self, own: &TableColumn, rows: &[u32]) -> Result<Column> {
        own.gather(&rows.iter().map(|row| self.place(*row)).collect::<Vec<_>>().into())
    }
}

impl SharedColumn {
    pub fn presence(&self) -> Self {
        let (shared, own) = (Arc::clone(&self.shared), Arc::new(self.own.presence()));
        Self { shared, own, path: self.path.clone(), only_presence: true }
    }

    pub fn gather(&self, rows: &UInt32Array) -> Result<Column> {
        let (shared, kind) = (&self.shared, self.own.kind());
        let (mut dealt, mut picks) = shared.deal(rows.iter().flatten());
        let own_rows = std::mem::take(&mut dealt[shared.team.me]);
        if own_rows.len() == rows.len() {
            return shared.gather_own(&self.own, &own_rows);
        }
        let asked = dealt.into_iter().enumerate().filter(|(_, rows)| !rows.is_empty()).map(|(member, rows)| {
            let (path, only_presence) = (self.path.clone(), self.only_presence);
            let reply = shared.ask(member, &[], Wanted::Values { path, only_presence, rows: Numbers(rows) });
            reply.map(move |reply| reply?.values().map(|values| (member, values)))
        });
        let asked: Vec<_> = asked.collect();
        // After those of the members comes the one NULL.
        let mut parts = vec![Column::nulls(kind.clone(), 1); shared.team.size() + 1];
        parts[shared.team.me] = shared.gather_own(&self.own, &own_rows)?;
        if !asked.is_empty() {
            wait(try_join_all(asked))?.into_iter().for_each(|(member, values)| parts[member] = values);
        }
        if rows.null_count() > 0 {
            let mut known = picks.into_iter();
            picks = rows.iter().map(|row| row.and_then(|_| known.next()).unwrap_or((parts.len() - 1, 0))).collect();
        }
        Column::interleave(kind, &parts, &picks)
    }
}

/// The source of a copy of rows that only their owners have.
#[derive(Debug)]
pub(super) struct FromOwners(pub Arc<Shared>);

impl RowSource for FromOwners {
    fn read<'a>(&'a self, cache: &'a Arc<Cache>, field: Option<&'a str>) -> BoxFuture<'a, Result<Pieces>> {
        async move {
            let (column, cache) = (self.0.column(&Vec::from_iter(field.map(str::to_owned))).await?, Arc::clone(cache));
            blocking(move || Pieces::of(&cache, column.batches())).await
        }
        .boxed()
    }
}
