//! `Union`: the rows of several pipelines.

use std::sync::Arc;

use futures::{StreamExt, stream};
use quiver_model::Result;

use crate::pipeline::{Plan, node, partitions};
use crate::{Pipeline, Scope, Stage};

/// Must be the first stage of its pipeline, since each branch starts from the scope's own rows.
pub struct Union {
    /// At least one, all with the same columns.
    pub branches: Vec<Pipeline>,
}

impl Stage for Union {
    fn attach(self: Arc<Self>, _: Plan, scope: &Scope) -> Result<Plan> {
        let branches = self.branches.iter().map(|branch| branch.attach(scope.start()?, scope));
        let branches = branches.collect::<Result<Vec<_>>>()?;
        let (scope, widest) = (scope.clone(), branches.iter().map(partitions).max().unwrap_or(1));
        Ok(node("Union", branches[0].schema(), widest, branches, move |partition, branches| {
            let own: Vec<Plan> = branches.iter().filter(|branch| partition < partitions(branch)).cloned().collect();
            let scope = scope.clone();
            stream::iter(own).flat_map(move |branch| scope.execute(&branch, partition)).boxed()
        }))
    }
}
