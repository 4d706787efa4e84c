//! Grouping on DataFusion's hash aggregation, which takes keys of any type and can spill.

use std::sync::Arc;

use datafusion_common::Result;
use datafusion_physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion_physical_expr::expressions::Column as ColumnAt;
use datafusion_physical_expr::{Partitioning, PhysicalExpr};
use datafusion_physical_plan::aggregates::{AggregateExec, AggregateMode, PhysicalGroupBy};
use datafusion_physical_plan::repartition::RepartitionExec;

use super::adaptor::Adaptor;
use super::states::Layout;
use crate::pipeline::{Plan, column_at, partitions};

pub(super) fn group_rows(input: Plan, layout: &Layout) -> Result<Plan> {
    if partitions(&input) == 1 {
        return aggregate(AggregateMode::Single, input, layout);
    }
    merge_states(aggregate(AggregateMode::Partial, input, layout)?, layout)
}

pub(super) fn merge_states(states: Plan, layout: &Layout) -> Result<Plan> {
    let width = partitions(&states);
    if width == 1 {
        return aggregate(AggregateMode::Final, states, layout);
    }
    let keys = (0..layout.key_columns).map(|position| column_at(&states, position)).collect();
    let shuffled = RepartitionExec::try_new(states, Partitioning::Hash(keys, width))?;
    aggregate(AggregateMode::FinalPartitioned, Arc::new(shuffled), layout)
}

fn aggregate(mode: AggregateMode, input: Plan, layout: &Layout) -> Result<Plan> {
    let schema = &layout.input;
    let reads_rows = matches!(mode, AggregateMode::Single | AggregateMode::Partial);
    let mut arguments = (layout.key_columns..)
        .map(|position| Arc::new(ColumnAt::new(schema.field(position).name(), position)) as Arc<dyn PhysicalExpr>);
    let (mut functions, mut filters): (Vec<Arc<AggregateFunctionExpr>>, _) = (Vec::new(), Vec::new());
    for (index, aggregate) in layout.aggregates.iter().enumerate() {
        let function = Adaptor::udf(aggregate.function, aggregate.argument.ty());
        let builder = AggregateExprBuilder::new(function, arguments.by_ref().take(1).collect());
        functions.push(Arc::new(builder.schema(Arc::clone(schema)).alias(format!("a{index}")).build()?));
        filters.push(aggregate.filter.as_ref().and_then(|_| arguments.next()).filter(|_| reads_rows));
    }
    let key = |position| (column_at(&input, position), schema.field(position).name().clone());
    let keys = PhysicalGroupBy::new_single((0..layout.key_columns).map(key).collect());
    Ok(Arc::new(AggregateExec::try_new(mode, keys, functions, filters, input, Arc::clone(schema))?))
}
