//! From steps to stages.

use std::sync::Arc;

use futures::FutureExt;
use futures::future::BoxFuture;
use quiver_exec::{self as exec, ApplyKind, JoinSide, Measured, Pipeline, Project};
use quiver_model::Result;
use quiver_storage::{Listing, Path};

use super::layout::Layout;
use super::recursion::steps_in_slices;
use super::{Lowerer, address};
use crate::algebra::{Aggregate, Expr, Link, Op, SortKey, Step, Var, Vars, visible_vars};

/// Filters in a row are one stage, which copies the surviving rows once. So are `Let`s that do not read each other.
/// Listed fields always belong to the step before them.
fn steps_in_first_stage(steps: &[Step], is_measured: bool) -> usize {
    let listed = steps[1..]
        .iter()
        .take_while(|step| matches!(step, Step::Let { value, .. } if matches!(value.op, Op::Listed(_))));
    let with_listed = 1 + listed.count();
    if is_measured || with_listed > 1 {
        return with_listed;
    }
    let mut defined = Vars::new();
    let together = steps.iter().take_while(|step| match (&steps[0], step) {
        (Step::Filter(_), Step::Filter(_)) => true,
        (Step::Let { .. }, Step::Let { var, value }) => !value.uses_any(&defined) && defined.insert(var.id),
        _ => false,
    });
    together.count().max(1)
}

impl Lowerer<'_> {
    /// Leaves `layout` as that of the pipeline's output, which has at least the `read_after` that it can have.
    pub(super) fn steps<'s>(
        &'s self,
        steps: &'s [Step],
        layout: &'s mut Layout,
        read_after: &'s Vars,
    ) -> BoxFuture<'s, Result<Pipeline>> {
        async move {
            let mut live = vec![read_after.clone()];
            for step in steps.iter().skip(1).rev() {
                live.push(&live[live.len() - 1] | &step.free_vars());
            }
            let (mut pipeline, mut rest) = (Pipeline::default(), steps);
            while let Some(first) = rest.first() {
                let count = steps_in_first_stage(rest, self.analysis.is_some()).max(steps_in_slices(rest, layout));
                let (own, later) = rest.split_at(count);
                let mut stages = Pipeline::default();
                self.step(own, later, layout, &live[later.len()], &mut stages).await?;
                match self.analysis {
                    Some(analysis) => pipeline.push(Measured {
                        stages,
                        metrics: Arc::clone(analysis.lock().entry(address(first)).or_default()),
                    }),
                    None => pipeline.append(stages),
                }
                rest = later;
            }
            Ok(pipeline)
        }
        .boxed()
    }

    /// Steps whose output is exactly `values`, after the tag.
    pub(super) async fn steps_giving(&self, steps: &[Step], mut layout: Layout, values: &[Expr]) -> Result<Pipeline> {
        let read = values.iter().flat_map(Expr::vars).collect();
        let mut pipeline = self.steps(steps, &mut layout, &read).await?;
        let values = self.exprs(values, &layout).await?;
        pipeline.push(Project { carry: layout.carry(&Vars::new()), values });
        Ok(pipeline)
    }

    async fn step(
        &self,
        own: &[Step],
        later: &[Step],
        layout: &mut Layout,
        live: &Vars,
        stages: &mut Pipeline,
    ) -> Result<()> {
        let next = later.first();
        match &own[0] {
            step @ (Step::Scan(var) | Step::OwnScan(var)) => {
                let team =
                    matches!(step, Step::OwnScan(_)).then(|| self.member()).transpose()?.map(|it| it.team.clone());
                stages.push(exec::ShardScan {
                    carry: layout.carry(live),
                    tables: self.snapshots(var.tables()).await?,
                    team,
                });
                layout.add([var]);
            }
            Step::Receive(fragment) => self.receive(fragment, layout, live, stages).await?,
            Step::Lookup { var, keys } => self.lookup(var, keys, &own[1..], layout, live, stages).await?,
            Step::Let { .. } => {
                let vars: Vec<&Var> = own.iter().flat_map(Step::own_vars).collect();
                let values = self.exprs(own.iter().flat_map(Step::exprs).collect::<Vec<_>>(), layout).await?;
                let values = values.into_iter().zip(&vars).map(|(value, var)| value.cast(&var.ty)).collect();
                stages.push(Project { carry: layout.carry(live), values });
                layout.add(vars);
            }
            Step::Filter(_) => {
                let tests = self.exprs(own.iter().flat_map(Step::exprs).collect::<Vec<_>>(), layout).await?;
                stages.push(exec::Filter { carry: layout.carry(live), tests });
            }
            Step::Unnest { collection, item, position } => {
                let collection = self.expr(collection, layout).await?;
                stages.push(exec::Unnest { carry: layout.carry(live), collection, with_position: position.is_some() });
                layout.add([item].into_iter().chain(position));
            }
            step @ (Step::Apply(_) | Step::Optional { .. } | Step::Exists { .. }) => {
                stages.push(self.apply(step, layout, live).await?)
            }
            Step::HashJoin { steps, keys, builds_input } => {
                stages.push(self.hash_join(steps, keys, *builds_input, layout, live).await?)
            }
            Step::Union { branches, vars } => {
                let mut lowered = Vec::new();
                for (steps, values) in branches {
                    lowered.push(self.steps_giving(steps, layout.restarted(), values).await?);
                }
                stages.push(exec::Union { branches: lowered });
                *layout = layout.restarted();
                layout.add(vars);
            }
            Step::Aggregate { keys, aggregates } => self.aggregate(keys, aggregates, layout, stages).await?,
            Step::Window(window) => stages.push(self.window(window, later, layout, live).await?),
            Step::Sort(keys) => {
                let keys = self.sort_keys(keys, layout).await?;
                let rows_needed = match next {
                    Some(Step::Limit { count, offset }) => self.limit(count, offset, layout).await?.rows_needed(),
                    _ => None,
                };
                stages.push(exec::Sort { carry: layout.carry(live), keys, rows_needed });
            }
            Step::Limit { count, offset } => stages.push(self.limit(count, offset, layout).await?),
            Step::Link(link) => self.link(link, &own[1..], layout, live, stages).await?,
            Step::Intersect(links) => self.intersect(links, layout, live, stages).await?,
            Step::Expand(expand) => stages.push(self.expand(expand, layout, live).await?),
            Step::Recurse(recurse) => self.recurse(recurse, &own[1..], layout, live, stages).await?,
            // On one core, pieces serve only to keep the groups of a subplan few.
            Step::Spread { .. } if crate::plan::cores() == 1 && !matches!(next, Some(Step::Apply(_))) => {}
            Step::Spread { rows_per_piece } => {
                // A search between two ends keeps what it has found from one start for the next far end.
                let start = match next {
                    Some(Step::Link(link))
                        if !link.defines_far_end && link.path.as_ref().is_some_and(|path| path.search.is_some()) =>
                    {
                        Some(link.ends().0.expr())
                    }
                    _ => None,
                };
                let together = self.optional(start.as_ref(), layout).await?;
                stages.push(exec::Spread {
                    partitions: crate::plan::cores(),
                    rows_per_piece: *rows_per_piece,
                    together,
                })
            }
        }
        Ok(())
    }

    async fn lookup(
        &self,
        var: &Var,
        keys: &[(Path, Expr)],
        fields: &[Step],
        layout: &mut Layout,
        live: &Vars,
        stages: &mut Pipeline,
    ) -> Result<()> {
        let table = var.tables()[0];
        let (index, keys) = self.index_for(table, keys).await?;
        let keys = self.exprs(keys, layout).await?;
        let listed = self.listed(fields, |_| index.as_ref()?.listing()).await?;
        let (carry, is_listed) = (layout.carry(live), listed.is_some());
        let adds_row = index.is_none() || !is_listed || live.contains(&var.id);
        match index {
            Some(index) => {
                stages.push(exec::Lookup { carry, table, index, keys, adds_row, listed: listed.unwrap_or_default() });
            }
            None => stages.push(exec::ShardScan { carry, tables: Vec::new(), team: None }),
        }
        layout.add(adds_row.then_some(var));
        self.add_fields(fields, is_listed, layout, live, stages).await
    }

    /// The columns for steps that read listed fields, if each has one. `listing` is given the variable that it reads.
    pub(super) async fn listed(
        &self,
        fields: &[Step],
        listing: impl Fn(&Var) -> Option<Listing>,
    ) -> Result<Option<Vec<exec::Listed>>> {
        let mut listed = Vec::new();
        for field in fields.iter().flat_map(Step::exprs).collect::<Vec<_>>() {
            let (Op::Listed(path), Some(var)) = (&field.op, field.operands[0].as_var()) else { return Ok(None) };
            let stored = self.program.symbols.table(var.tables()[0]).stored_path(path);
            let Some((stored, listing)) = stored.zip(listing(&var)) else { return Ok(None) };
            let column = self.snapshot(var.tables()[0]).await?.listed_column(&stored, listing).await?;
            listed.push(exec::Listed { column, ty: field.ty.clone() });
        }
        Ok(Some(listed))
    }

    /// Fetches the listed fields like any others, unless the stage before has added them.
    pub(super) async fn add_fields(
        &self,
        fields: &[Step],
        are_added: bool,
        layout: &mut Layout,
        live: &Vars,
        stages: &mut Pipeline,
    ) -> Result<()> {
        if !are_added {
            let values = self.exprs(fields.iter().flat_map(Step::exprs).collect::<Vec<_>>(), layout).await?;
            stages.push(Project { carry: layout.carry(live), values });
        }
        layout.add(fields.iter().flat_map(Step::own_vars));
        Ok(())
    }

    /// The values that a subplan takes from the rows that it runs on, and the layout that it starts with.
    pub(super) fn arguments(&self, vars: &Vars, layout: &Layout) -> Result<(Vec<exec::Expr>, Layout)> {
        let outer = vars.iter().map(|id| layout.var(*id).cloned()).collect::<Result<_>>()?;
        Ok((vars.iter().map(|id| layout.read(*id)).collect::<Result<_>>()?, Layout::over(outer)))
    }

    async fn apply(&self, step: &Step, layout: &mut Layout, live: &Vars) -> Result<exec::Apply> {
        let (kind, results): (_, Vec<(Var, Expr)>) = match step {
            Step::Optional { results, .. } => (
                ApplyKind::Left,
                results.iter().map(|(var, value)| (var.clone(), value.clone().cast(&var.ty))).collect(),
            ),
            Step::Apply(steps) => {
                let read = visible_vars(steps).into_iter().filter(|var| live.contains(&var.id));
                (ApplyKind::Inner, read.map(|var| (var.clone(), var.expr())).collect())
            }
            _ => (ApplyKind::Exists, Vec::new()),
        };
        let (vars, values): (Vec<_>, Vec<_>) = results.into_iter().unzip();
        let (arguments, mut inner) = self.arguments(&step.free_vars(), layout)?;
        if let (ApplyKind::Exists, Some(Step::Link(link))) = (kind, step.subplans()[0].last()) {
            inner.last_link_of_exists = Some(address::<Link>(link));
        }
        let subplan = self.steps_giving(step.subplans()[0], inner, &values).await?;
        let carry = layout.carry(live);
        layout.add(if kind == ApplyKind::Exists { step.own_vars() } else { vars.iter().collect() });
        Ok(exec::Apply { carry, kind, arguments, subplan, results: vars.into_iter().map(|var| var.ty).collect() })
    }

    async fn hash_join(
        &self,
        steps: &[Step],
        keys: &[(Expr, Expr)],
        builds_input: bool,
        layout: &mut Layout,
        live: &Vars,
    ) -> Result<exec::HashJoin> {
        let (own_keys, other_keys): (Vec<_>, Vec<_>) = keys.iter().cloned().unzip();
        let (mut other, mut read) = (Layout::default(), live.clone());
        other_keys.iter().for_each(|key| key.add_vars_to(&mut read));
        let other_rows = self.steps(steps, &mut other, &read).await?;
        let (own_keys, other_keys) = (self.exprs(&own_keys, layout).await?, self.exprs(&other_keys, &other).await?);
        let (input, other_side) = (
            JoinSide { carry: layout.carry(live), keys: own_keys },
            JoinSide { carry: other.carry(live), keys: other_keys },
        );
        layout.add(other.columns());
        Ok(exec::HashJoin { input, other: other_side, other_rows, builds_input })
    }

    async fn aggregate(
        &self,
        keys: &[(Var, Expr)],
        aggregates: &[(Var, Aggregate)],
        layout: &mut Layout,
        stages: &mut Pipeline,
    ) -> Result<()> {
        let (mut lowered, mut key_values) = (Vec::new(), Vec::new());
        for (_, Aggregate { function, argument, filter, .. }) in aggregates {
            let (argument, filter) =
                (self.expr(argument, layout).await?, self.optional(filter.as_ref(), layout).await?);
            lowered.push(exec::Aggregate { function: *function, argument, filter });
        }
        for (var, key) in keys {
            key_values.push(self.expr(key, layout).await?.cast(&var.ty));
        }
        if keys.is_empty() {
            stages.push(exec::Fold { aggregates: lowered });
        } else {
            stages.push(exec::Group { keys: key_values, aggregates: lowered });
        }
        *layout = layout.restarted();
        layout.add(keys.iter().map(|(var, _)| var).chain(aggregates.iter().map(|(var, _)| var)));
        Ok(())
    }

    pub(super) async fn sort_keys(&self, keys: &[SortKey], layout: &Layout) -> Result<Vec<exec::SortKey>> {
        let mut lowered = Vec::new();
        for SortKey { value, descending, unknowns_first } in keys {
            lowered.push(exec::SortKey {
                value: self.expr(value, layout).await?,
                descending: *descending,
                unknowns_first: *unknowns_first,
            });
        }
        Ok(lowered)
    }

    async fn limit(&self, count: &Option<Expr>, offset: &Option<Expr>, layout: &Layout) -> Result<exec::Limit> {
        let outer = layout.restarted();
        Ok(exec::Limit {
            count: self.optional(count.as_ref(), &outer).await?,
            offset: self.optional(offset.as_ref(), &outer).await?,
        })
    }
}
