//! `Project`: adds computed columns.

use std::sync::Arc;

use futures::{TryStreamExt, future};
use quiver_model::Result;

use crate::batch::{batch_of, compact};
use crate::expr::Frame;
use crate::pipeline::{Plan, transform};
use crate::{Carry, Expr, Scope, Stage};

pub struct Project {
    pub carry: Carry,
    pub values: Vec<Expr>,
}

impl Project {
    pub(crate) fn onto(self, input: Plan, scope: &Scope) -> Plan {
        Arc::new(self).plan(input, scope, false)
    }

    /// For an operator of DataFusion that holds on to its input, and so must not be given slices.
    pub(crate) fn compactly_onto(self, input: Plan, scope: &Scope) -> Plan {
        Arc::new(self).plan(input, scope, true)
    }

    fn plan(self: Arc<Self>, input: Plan, scope: &Scope, compacts: bool) -> Plan {
        let schema = self.carry.schema(&input.schema(), self.values.iter().map(|value| value.ty().data_type()));
        transform("Project", &schema, input, scope, move |batches, scope, schema| {
            let project = Arc::clone(&self);
            let run = move |batch| {
                let (frame, mut columns) = (Frame::new(&batch, &scope), project.carry.all(&batch));
                for value in &project.values {
                    columns.push(frame.array(value)?);
                }
                if compacts {
                    columns = columns.iter().map(compact).collect::<Result<_>>()?;
                }
                batch_of(&schema, columns, batch.num_rows())
            };
            batches.and_then(move |batch| future::ready(run(batch)))
        })
    }
}

impl Stage for Project {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        Ok(self.plan(input, scope, false))
    }
}
