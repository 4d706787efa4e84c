//! `Group`: aggregates by key, in Quiver's own tables if the keys have a fixed width and otherwise in DataFusion's.

use std::sync::Arc;

use quiver_model::{Result, key};

use super::states::Layout;
use super::{Aggregate, AggregateFunction, packed, spilling};
use crate::batch::TAG;
use crate::error::FromDataFusion;
use crate::numbering::Words;
use crate::pipeline::Plan;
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
        let layout = Layout::new(input.schema(), key_columns, aggregates);
        let grouped = if layout.input.fields()[..key_columns].iter().all(|key| Words::can_hold(key.data_type())) {
            packed::group_rows(input, layout, scope)
        } else {
            spilling::group_rows(input, &layout).ours()?
        };
        Ok(Project { carry, values: results }.onto(grouped, scope))
    }
}
