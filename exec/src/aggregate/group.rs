//! `Group`: aggregates by key, on DataFusion's spilling hash aggregation.

use std::sync::Arc;

use datafusion_physical_expr::Partitioning;
use datafusion_physical_expr::aggregate::AggregateExprBuilder;
use datafusion_physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};
use datafusion_physical_plan::repartition::RepartitionExec;
use quiver_model::{Result, key};

use super::adaptor::Adaptor;
use super::{Aggregate, AggregateFunction};
use crate::batch::TAG;
use crate::error::FromDataFusion;
use crate::pipeline::{Plan, column_at, partitions};
use crate::{Carry, Expr, Project, Scope, Stage};

/// Gives the tag in a subplan, then the keys, then the aggregates.
pub struct Group {
    /// At least one.
    pub keys: Vec<Expr>,
    pub aggregates: Vec<Aggregate>,
}

impl Stage for Group {
    fn attach(self: Arc<Self>, input: Plan, scope: &Scope) -> Result<Plan> {
        let carry = Carry(scope.outer.iter().map(|_| TAG).collect());
        let split: Vec<_> = self.keys.iter().map(|key| key.clone().sortable()).collect();
        let mut values: Vec<Expr> =
            split.iter().flat_map(|(known, flag)| [known].into_iter().chain(flag)).cloned().collect();
        let key_columns = carry.0.len() + values.len();

        // A key that had to be encoded is given back as the first value of its group.
        let mut aggregates = self.aggregates.clone();
        let (mut results, mut position) = (Vec::new(), carry.0.len());
        for (key, (known, flag)) in self.keys.iter().zip(split) {
            let grouped = Expr::input(position, known.ty().clone());
            position += 1 + usize::from(flag.is_some());
            results.push(match flag {
                _ if !key::is_own_key(&key.ty().kind) => {
                    aggregates.push(Aggregate {
                        function: AggregateFunction::First,
                        argument: key.clone(),
                        filter: None,
                    });
                    Expr::input(key_columns + aggregates.len() - 1, aggregates[aggregates.len() - 1].return_type())
                        .first()
                }
                Some(flag) => grouped.with_missing(Expr::input(position - 1, flag.ty().clone())),
                None => grouped,
            });
        }
        let own = (key_columns..).zip(&self.aggregates);
        results.extend(own.map(|(position, aggregate)| Expr::input(position, aggregate.return_type())));

        values.extend(aggregates.iter().flat_map(|it| [&it.argument].into_iter().chain(&it.filter)).cloned());
        let input = Project { carry: carry.clone(), values }.onto(input, scope);
        let grouped = hash_aggregate(input, key_columns, &aggregates).ours()?;
        Ok(Project { carry, values: results }.onto(grouped, scope))
    }
}

/// `input` has the key columns, then each aggregate's argument and filter.
fn hash_aggregate(input: Plan, key_columns: usize, aggregates: &[Aggregate]) -> datafusion_common::Result<Plan> {
    let schema = input.schema();
    let mut arguments = (key_columns..).map(|position| column_at(&input, position));
    let (mut functions, mut filters) = (Vec::new(), Vec::new());
    for (index, aggregate) in aggregates.iter().enumerate() {
        let function = Adaptor::udf(aggregate.function, aggregate.argument.ty());
        let builder = AggregateExprBuilder::new(function, arguments.by_ref().take(1).collect());
        functions.push(Arc::new(builder.schema(Arc::clone(&schema)).alias(format!("a{index}")).build()?));
        filters.push(aggregate.filter.as_ref().and_then(|_| arguments.next()));
    }
    let keys = |plan: &Plan| (0..key_columns).map(|position| column_at(plan, position)).collect::<Vec<_>>();
    let aggregate = |mode, input: Plan, filters| -> datafusion_common::Result<Plan> {
        let names = schema.fields().iter().map(|field| field.name().clone());
        let group_by = PhysicalGroupBy::new_single(keys(&input).into_iter().zip(names).collect());
        Ok(Arc::new(AggregateExec::try_new(mode, group_by, functions.clone(), filters, input, Arc::clone(&schema))?))
    };
    let width = partitions(&input);
    if width == 1 {
        return aggregate(AggregateMode::Single, input, filters);
    }
    let partial = aggregate(AggregateMode::Partial, input, filters)?;
    let shuffled = RepartitionExec::try_new(Arc::clone(&partial), Partitioning::Hash(keys(&partial), width))?;
    aggregate(AggregateMode::FinalPartitioned, Arc::new(shuffled), vec![None; aggregates.len()])
}
