//! `HashJoin`: an inner join on equal keys, by DataFusion. Its build side must fit in memory.

use std::sync::Arc;

use datafusion_common::{JoinType, NullEquality};
use datafusion_physical_plan::ExecutionPlan;
use datafusion_physical_plan::joins::{HashJoinExec, PartitionMode};
use quiver_model::Result;

use crate::error::FromDataFusion;
use crate::pipeline::{Plan, column_at, gather, transform};
use crate::turns::begun_by_a_peer;
use crate::{Carry, Expr, Pipeline, Project, Scope, Stage};

pub struct JoinSide {
    pub carry: Carry,
    pub keys: Vec<Expr>,
}

/// Gives the carried columns of the input, then those of `other`. Not for a subplan, which would build it again for
/// each batch.
pub struct HashJoin {
    pub input: JoinSide,
    pub other: JoinSide,
    pub other_rows: Pipeline,
    /// Whether the table is built of the input's rows, as the smaller side, instead of the other's.
    pub builds_input: bool,
}

impl Stage for HashJoin {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let pairs =
            self.input.keys.iter().zip(&self.other.keys).map(|(own, other)| own.clone().matchable(other.clone()));
        let (input_keys, other_keys) = pairs.unzip();
        let other = self.other_rows.attach(scope.start()?, scope)?;
        let mut sides = [(&self.input.carry, input_keys, input), (&self.other.carry, other_keys, other)];
        if !self.builds_input {
            sides.reverse();
        }
        let [(built, build_keys, build), (probed, probe_keys, probe)] = sides;
        let build = gather(Project { carry: built.clone(), values: build_keys }.compactly_onto(build, scope));
        let probe = Project { carry: probed.clone(), values: probe_keys }.onto(probe, scope);

        let (built, probed, keys) = (built.0.len(), probed.0.len(), self.input.keys.len());
        let on = (0..keys).map(|key| (column_at(&build, built + key), column_at(&probe, probed + key))).collect();
        let (mode, nulls) = (PartitionMode::CollectLeft, NullEquality::NullEqualsNothing);
        let join = HashJoinExec::try_new(build, probe, on, None, &JoinType::Inner, None, mode, nulls, false).ours()?;
        let mut columns = [0..built, built + keys..built + keys + probed];
        if !self.builds_input {
            columns.reverse();
        }
        let carry = Carry(columns.into_iter().flatten().collect());
        // One partition builds the table for all.
        let join = transform("HashJoin", &join.schema(), Arc::new(join), scope, |rows, _, _| begun_by_a_peer(rows));
        Ok(Project { carry, values: Vec::new() }.onto(join, scope))
    }
}
