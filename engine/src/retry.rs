//! Starts a statement again when it is ABORTED: a file or a dataset changed under it, or another writer came first.
//!
//! That is safe until a row has been sent, since a statement that fails has changed nothing.

use std::sync::Arc;

use async_stream::try_stream;
use futures::{StreamExt, TryStreamExt};
use quiver_model::{Result, Status};

use crate::run::Run;
use crate::{Reply, Rows};

const MOST_RETRIES: usize = 3;

impl Run<'_> {
    /// Carries out the current statement, as far as that is done before its result is read.
    pub(crate) async fn persist(&mut self) -> Result<Reply> {
        for _ in 0..MOST_RETRIES {
            match self.attempt().await {
                Err(error) if error.status == Status::Aborted => self.take_snapshot().await?,
                outcome => return outcome,
            }
        }
        self.attempt().await
    }

    /// The `rows` of the current statement, which must only read. It is bound again if the first batch is ABORTED.
    pub(crate) fn persist_in_reading(&self, mut rows: Rows) -> Rows {
        let (engine, request, session) = (self.engine.clone(), Arc::clone(self.request), self.session.clone());
        let (options, position, deadline) = (self.options, self.position, self.deadline);
        let schema = Arc::clone(&rows.schema);
        let batches = try_stream! {
            let mut run = Run { engine: &engine, request: &request, session, options, position, deadline };
            let mut next = rows.batches.try_next().await;
            for _ in 0..MOST_RETRIES {
                if !next.as_ref().is_err_and(|error| error.status == Status::Aborted) {
                    break;
                }
                run.take_snapshot().await?;
                // The client has been told the schema, so a result with another cannot stand in.
                let Some(again) = run.persist().await?.rows.filter(|again| again.schema == rows.schema) else { break };
                rows = again;
                next = rows.batches.try_next().await;
            }
            while let Some(batch) = next? {
                yield batch;
                next = rows.batches.try_next().await;
            }
        };
        Rows { schema, batches: batches.boxed() }
    }
}
