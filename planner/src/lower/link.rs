//! From links to `Expand` and the searches.

use std::collections::BTreeSet;

use quiver_exec::{self as exec, Adds, EdgeRule, Pipeline, Project};
use quiver_model::Result;

use super::layout::Layout;
use super::{Lowerer, address};
use crate::algebra::{Expand, Expr, Link, Move, PathLink, Relation, Step, Var, Vars, free_vars};

impl Lowerer<'_> {
    /// With `mirrored`, each move undone.
    pub(super) async fn moves(&self, moves: &[Move], mirrored: bool) -> Result<Vec<exec::Move>> {
        let mut lowered = Vec::new();
        for step in moves {
            let backward = step.backward != mirrored;
            let (Some(adjacency), Some([tail, head])) =
                (self.adjacency(step.edges, backward).await?, &self.program.symbols.table(step.edges).ends)
            else {
                continue;
            };
            let (from, to) = if backward { (head.vertices, tail.vertices) } else { (tail.vertices, head.vertices) };
            let (state, next_state) =
                if mirrored { (step.next_state, step.state) } else { (step.state, step.next_state) };
            lowered.push(exec::Move { adjacency, from, edges: step.edges, to, loops: step.loops, state, next_state });
        }
        Ok(lowered)
    }

    pub(super) async fn expand(&self, expand: &Expand, layout: &mut Layout, live: &Vars) -> Result<exec::Expand> {
        let vertex = expand.vertex.as_ref().filter(|vertex| live.contains(&vertex.id));
        let edge = live.contains(&expand.edge.id).then_some(&expand.edge);
        let stage = exec::Expand {
            moves: self.moves(&expand.moves, false).await?,
            from: self.expr(&expand.from, layout).await?,
            to: self.optional(expand.to.as_ref(), layout).await?,
            state: self.optional(expand.state.as_ref().map(|(state, _)| state), layout).await?,
            visited_vertices: self.optional(expand.visited_vertices.as_ref(), layout).await?,
            visited_edges: self.optional(expand.visited_edges.as_ref(), layout).await?,
            adds_vertex: vertex.is_some(),
            adds_edge: edge.is_some(),
            listed: Vec::new(),
            carry: layout.carry(live),
        };
        layout.add(vertex.into_iter().chain(edge).chain(expand.state.as_ref().map(|(_, next)| next)));
        Ok(stage)
    }

    pub(super) async fn intersect(
        &self,
        links: &[Link; 2],
        layout: &mut Layout,
        live: &Vars,
        stages: &mut Pipeline,
    ) -> Result<()> {
        let (anchor, other) = (self.side(&links[0], layout, live).await?, self.side(&links[1], layout, live).await?);
        let common = links[0].ends().1;
        stages.push(exec::Intersect {
            carry: layout.carry(live),
            anchor,
            other,
            adds_vertex: live.contains(&common.id),
        });
        layout.add([common, &links[0].edge, &links[1].edge].into_iter().filter(|var| live.contains(&var.id)));
        Ok(())
    }

    async fn side(&self, link: &Link, layout: &Layout, live: &Vars) -> Result<exec::Side> {
        let (from, adds_edge) = (layout.read(link.ends().0.id)?, live.contains(&link.edge.id));
        Ok(exec::Side { from, moves: self.moves(&link.automaton().moves, false).await?, adds_edge })
    }

    /// The optimizer leaves only single edges and searches as links.
    pub(super) async fn link(
        &self,
        link: &Link,
        fields: &[Step],
        layout: &mut Layout,
        live: &Vars,
        stages: &mut Pipeline,
    ) -> Result<()> {
        if let Some(path @ PathLink { search: Some(goal), .. }) = &link.path {
            return self.search(link, path, *goal, layout, live, stages).await;
        }
        let (near, far) = link.ends();
        let expand = Expand {
            moves: link.automaton().moves.clone(),
            from: near.expr(),
            to: (!link.defines_far_end).then(|| far.expr()),
            state: None,
            visited_vertices: None,
            visited_edges: None,
            vertex: link.defines_far_end.then(|| far.clone()),
            edge: link.edge.clone(),
        };
        let only = if fields.is_empty() { None } else { self.moves(&expand.moves, false).await?.pop() };
        let listing = |var: &Var| {
            let adjacency = &only.as_ref()?.adjacency;
            Some(if var == far { adjacency.target_listing() } else { adjacency.edge_listing() })
        };
        let listed = self.listed(fields, listing).await?;
        let (is_listed, read) = (listed.is_some(), if listed.is_some() { live } else { &(live | &free_vars(fields)) });
        stages.push(exec::Expand { listed: listed.unwrap_or_default(), ..self.expand(&expand, layout, read).await? });
        self.add_fields(fields, is_listed, layout, live, stages).await
    }

    async fn search(
        &self,
        link: &Link,
        path: &PathLink,
        goal: exec::Goal,
        layout: &mut Layout,
        live: &Vars,
        stages: &mut Pipeline,
    ) -> Result<()> {
        let ((near, far), automaton) = (link.ends(), link.automaton());
        let moves = self.moves(&automaton.moves, false).await?;
        let named = moves
            .iter()
            .flat_map(|step| [step.from, step.edges, step.to])
            .chain([near, far].into_iter().flat_map(Var::tables).copied());
        let (mut tables, mut edges_are_simple) = (Vec::new(), true);
        for table in named.collect::<BTreeSet<_>>() {
            tables.push((table, self.snapshot(table).await?.len()));
            if self.program.symbols.table(table).ends.is_none() && !path.repeats.edges {
                edges_are_simple &= self.has_unique_keys(table).await?;
            }
        }
        let is_shared = moves.iter().any(|step| step.adjacency.is_shared());
        let read = |var: &Option<Var>| var.clone().filter(|var| live.contains(&var.id));
        let end = read(&link.defines_far_end.then(|| far.clone()));
        let (hops, cost, vertices, edges) =
            (read(&path.hops), read(&path.total_cost), read(&path.vertices), read(&path.edges));
        stages.push(exec::Search {
            from: layout.read(near.id)?,
            to: (!link.defines_far_end).then(|| layout.read(far.id)).transpose()?,
            ends: far.tables().to_vec(),
            tables,
            back_moves: if link.defines_far_end && goal == exec::Goal::Shortest(1) && !is_shared {
                Vec::new()
            } else {
                self.moves(&automaton.moves, true).await?
            },
            moves,
            accepting: automaton.accepting.clone(),
            min_hops: path.min_hops,
            max_hops: path.max_hops,
            distinct_vertices: !path.repeats.vertices,
            distinct_edges: !path.repeats.edges,
            edges_are_simple,
            goal,
            edge_rule: self.edge_rule(link, path, layout).await?,
            adds: Adds {
                end: end.is_some(),
                hops: hops.is_some(),
                cost: cost.is_some(),
                vertices: vertices.is_some(),
                edges: edges.is_some(),
            },
            any_end_will_do: layout.last_link_of_exists == Some(address(link)),
            cache: Default::default(),
            carry: layout.carry(live),
        });
        layout.add([&end, &hops, &cost, &vertices, &edges].into_iter().flatten());
        let lists: Vec<Var> = vertices.into_iter().chain(edges).collect();
        if link.starts_at_head && !lists.is_empty() {
            let values =
                self.exprs(&lists.iter().map(|list| link.tail_first(list)).collect::<Vec<_>>(), layout).await?;
            stages.push(Project { carry: layout.carry(&(live - &lists.iter().map(|list| list.id).collect())), values });
            layout.add(&lists);
        }
        Ok(())
    }

    async fn edge_rule(&self, link: &Link, path: &PathLink, layout: &Layout) -> Result<Option<EdgeRule>> {
        if path.edge_steps.is_empty() && path.cost.is_none() {
            return Ok(None);
        }
        let values: Vec<Expr> = [link.edge.expr()].into_iter().chain(path.cost.clone()).collect();
        let steps = [Step::Scan(link.edge.clone())].into_iter().chain(path.edge_steps.iter().cloned()).collect();
        let rule = Relation { steps, value: values[values.len() - 1].clone() };
        let (arguments, inner) = self.arguments(&rule.free_vars(), layout)?;
        let subplan = self.steps_giving(&rule.steps, inner, &values).await?;
        Ok(Some(EdgeRule { arguments, subplan, cost: path.cost.as_ref().map(|cost| cost.ty.clone()) }))
    }
}
