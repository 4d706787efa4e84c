//! The steps that only a worker runs: the two ends of a fragment, and a loop across workers.

use std::collections::HashMap;
use std::sync::Arc;

use arrow::array::RecordBatch;
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use itertools::Itertools;
use parking_lot::Mutex;
use quiver_exec::{self as exec, Carry, Mailbox, Pipeline, Project, Wire};
use quiver_model::{Column, Error, Kind, Result};
use quiver_storage::Table as Snapshot;
use quiver_storage::shared::{Host, Placed, Team};

use super::layout::Layout;
use super::{Lowerer, address};
use crate::algebra::{Expr, Fragment, Route, TableId, Vars};

pub type Batches = BoxStream<'static, Result<RecordBatch>>;

/// The network, as the loops of one job use it.
pub trait BackEdges: Send + Sync {
    /// A loop has the same number on every worker.
    fn connect(self: Arc<Self>, number: u32) -> (Arc<Mailbox>, Arc<dyn Wire>);
}

/// What a run on a worker has besides a session.
pub struct Member {
    pub team: Team,
    pub host: Arc<Host>,
    pub tables: Vec<Option<Placed>>,
    pub constants: Vec<Option<Column>>,
    pub back_edges: Arc<dyn BackEdges>,
    /// The rows of each sender of a fragment, by its address, until they are read.
    pub received: Mutex<HashMap<usize, Vec<Batches>>>,
}

impl Member {
    /// `None` if the worker is to compute the table itself.
    pub(super) async fn table(&self, table: TableId) -> Result<Option<Arc<Snapshot>>> {
        let Some(placed) = &self.tables[table as usize] else { return Ok(None) };
        // Peers may wait for this opening, so it must not stand still while the caller's task waits for a peer.
        let (host, placed, team) = (Arc::clone(&self.host), placed.clone(), self.team.clone());
        let held = tokio::spawn(async move { host.table(&placed, &team).await }).await;
        let held = held.map_err(|error| Error::internal(format!("a table was not opened: {error}")))??;
        Ok(Some(held.ok_or_else(|| Error::internal("a job names a table that the worker does not have"))?.table))
    }
}

impl Lowerer<'_> {
    pub(super) fn member(&self) -> Result<&Member> {
        self.run.member.as_deref().ok_or_else(|| Error::internal("a plan for a cluster is run outside one"))
    }

    /// This worker's rows of a fragment, ready to travel.
    pub async fn fragment(&self, Fragment { steps, vars, route, .. }: &Fragment) -> Result<Batches> {
        let keys = if let Route::By(keys) = route { &keys[..] } else { &[] };
        let read: Vars = vars.iter().map(|var| var.id).chain(keys.iter().flat_map(Expr::vars)).collect();
        let mut layout = Layout::default();
        let mut pipeline = self.steps(steps, &mut layout, &read).await?;
        let mut columns = vars.iter().map(|var| layout.position(var.id)).collect::<Result<Vec<_>>>()?;
        let route = match route {
            Route::By(keys) => Some(self.route(keys, &layout).await?),
            Route::InTurn => Some(exec::Route::InTurn(Default::default())),
            _ => None,
        };
        if let Some(route) = route {
            pipeline.push(exec::Address { route, team: self.member()?.team.clone() });
            columns.push(layout.columns().len());
        }
        pipeline.push(Project { carry: Carry(columns), values: Vec::new() });
        pipeline.batches(&self.scope())
    }

    /// A row of a table goes to its owner, and any other key to the owner of its hash.
    pub(super) async fn route(&self, keys: &[Expr], layout: &Layout) -> Result<exec::Route> {
        let mut lowered = self.exprs(keys, layout).await?;
        if let [key] = keys
            && let Kind::Reference(tables) = &key.ty.kind
        {
            return Ok(exec::Route::Owner(lowered.remove(0), self.snapshots(tables).await?));
        }
        Ok(exec::Route::Keys(lowered))
    }

    pub(super) async fn receive(
        &self,
        fragment: &Fragment,
        layout: &mut Layout,
        live: &Vars,
        stages: &mut Pipeline,
    ) -> Result<()> {
        let senders = self.member()?.received.lock().remove(&address(fragment));
        let senders = senders.ok_or_else(|| Error::internal("a fragment has no senders"))?;
        let types = fragment.vars.iter().map(|var| var.ty.clone()).collect_vec();
        *layout = Layout::default();
        layout.add(&fragment.vars);
        if let Route::Merge(keys) = &fragment.route {
            let keys = self.sort_keys(keys, layout).await?;
            stages.push(exec::Receive::new(&types, senders));
            stages.push(exec::Merge(exec::Sort { carry: layout.carry(live), keys, rows_needed: None }));
        } else {
            // All at once: a sender that is not read may hold up a loop that the others wait for.
            stages.push(exec::Receive::new(&types, vec![stream::select_all(senders).boxed()]));
        }
        Ok(())
    }
}
