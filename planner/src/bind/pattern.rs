//! A `GRAPH` term: a scan for each vertex, a link for each edge or path, and the filters that its morphism adds.

use std::rc::Rc;
use std::sync::Arc;

use itertools::Itertools;
use quiver_exec::{Goal, path_cost_type};
use quiver_model::{Kind, Result, Type};
use quiver_syntax::ast::{self, Direction, Name, PathMode, Selector, VertexLabels};

use super::Binder;
use super::from::Rows;
use super::labels::{Labels, Route, Schema, describe};
use super::morphism::Elements;
use super::scope::{BareNames, Meaning, Scope, Variable};
use crate::algebra::{Expr, Link, Op, PathLink, Repeats, Step, Var};

/// The state of one term while its clauses are bound.
struct Term<'a> {
    written: &'a ast::GraphTerm,
    graph: usize,
    schema: Rc<Schema>,
    /// What is in scope outside the term.
    outer: &'a Scope,
    vertices: Vec<Vertex<'a>>,
    /// The variables that name edges and paths.
    link_names: Vec<&'a Name>,
    elements: Elements,
    paths: usize,
}

struct Vertex<'a> {
    name: Option<&'a Name>,
    has_labels: bool,
    /// `None` until a clause, or the query around the term, has defined it.
    var: Option<Var>,
}

/// Clauses that match or fail together, with their vertices as positions in [`Term::vertices`].
#[derive(Default)]
struct Part<'a> {
    vertices: Vec<(usize, &'a ast::VertexPattern)>,
    /// Each with its tail and its head.
    links: Vec<(&'a ast::Link, Route, [usize; 2])>,
}

impl Binder<'_, '_> {
    pub(super) fn pattern(&mut self, written: &ast::GraphTerm, outer: &Scope) -> Result<Rows> {
        let graph = self.graph(&written.graph, outer)?;
        let schema = Rc::clone(&self.graphs[graph].schema);
        let elements = Elements::new(outer.context.settings.pattern);
        let mut term =
            Term { written, graph, schema, outer, vertices: Vec::new(), link_names: Vec::new(), elements, paths: 0 };
        let mut rows = Rows::default();
        for clauses in written.matches.chunk_by(|left, right| !left.optional && !right.optional) {
            let part = self.gather(&mut term, clauses, &mut rows.steps)?;
            let mut own = self.part(&mut term, &part)?;
            if clauses[0].optional {
                own = self.optional_part(&mut term, own, &rows);
            }
            term.elements.settle();
            rows.steps.extend(own.steps);
            own.variables.retain(|new| !rows.variables.iter().any(|old| old.name == new.name));
            rows.variables.extend(own.variables);
        }
        if (written.selector.is_some() || written.mode.is_some()) && term.paths != 1 {
            let message = format!("a selector or a mode needs a pattern with one path, but this has {}", term.paths);
            return Err(outer.invalid(written.span, message));
        }
        Ok(rows)
    }

    /// Wraps a LEFT MATCH. Its anonymous elements come out too, since later clauses must differ from them.
    fn optional_part(&mut self, term: &mut Term<'_>, own: Rows, earlier: &Rows) -> Rows {
        let defined = crate::algebra::defined_vars(&own.steps);
        let (inside, outside): (Vec<_>, Vec<_>) = own.variables.into_iter().partition(|it| it.value.uses_any(&defined));
        let mut rows = self.optional(Rows { steps: own.steps, variables: inside });
        if let Some(Step::Optional { results, .. }) = rows.steps.last_mut() {
            for var in term.vertices.iter_mut().filter_map(|vertex| vertex.var.as_mut()).chain(term.elements.vars_mut())
            {
                if defined.contains(&var.id) {
                    let position = results.iter().position(|(_, value)| *value == var.expr()).unwrap_or_else(|| {
                        results.push((self.symbols.var("", var.ty.clone().or_missing()), var.expr()));
                        results.len() - 1
                    });
                    *var = results[position].0.clone();
                }
            }
        }
        rows.variables
            .extend(outside.into_iter().filter(|it| !earlier.variables.iter().any(|old| old.name == it.name)));
        rows
    }

    fn gather<'a>(
        &mut self,
        term: &mut Term<'a>,
        clauses: &'a [ast::Match],
        steps: &mut Vec<Step>,
    ) -> Result<Part<'a>> {
        let mut part = Part::default();
        for chain in clauses.iter().flat_map(|clause| &clause.chains) {
            let mut left = self.vertex(term, &chain.start, steps)?;
            part.vertices.push((left, &chain.start));
            for (link, end) in &chain.steps {
                let right = self.vertex(term, end, steps)?;
                part.vertices.push((right, end));
                let ends = if link.direction == Direction::Left { [right, left] } else { [left, right] };
                part.links.push((link, term.schema.route(link, term.outer)?, ends));
                term.link_names.extend(&link.variable);
                left = right;
            }
        }
        let vertex_names = term.vertices.iter().filter_map(|vertex| vertex.name);
        if let Some(twice) = vertex_names.chain(term.link_names.iter().copied()).duplicates_by(|name| &name.text).next()
        {
            let message = format!("`{}` names an edge or a path, so the pattern cannot use it again", twice.text);
            return Err(term.outer.invalid(twice.span, message));
        }
        Ok(part)
    }

    /// The position of the vertex that a pattern stands for.
    fn vertex<'a>(
        &mut self,
        term: &mut Term<'a>,
        pattern: &'a ast::VertexPattern,
        steps: &mut Vec<Step>,
    ) -> Result<usize> {
        let (name, has_labels) = (pattern.variable.as_ref(), pattern.labels != VertexLabels::Any);
        if let Some(position) = term.vertices.iter().position(|vertex| name.is_some() && vertex.name == name) {
            if has_labels && std::mem::replace(&mut term.vertices[position].has_labels, true) {
                return Err(term.outer.invalid(pattern.span, "a vertex may be given labels in only one place"));
            }
            return Ok(position);
        }
        let var = match name.and_then(|name| term.outer.lookup(&name.text)) {
            Some(Meaning::Variable(outer)) if outer.program == self.program && outer.graph == Some(term.graph) => {
                Some(self.symbols.hold(&outer.name, outer.value.clone(), steps))
            }
            _ => None,
        };
        term.vertices.push(Vertex { name, has_labels, var });
        Ok(term.vertices.len() - 1)
    }

    /// The labels that each vertex can have in this part, once they have narrowed each other.
    fn infer(&self, term: &Term<'_>, part: &Part<'_>) -> Result<Vec<Labels>> {
        let known = |vertex: &Vertex<'_>| match &vertex.var {
            Some(var) => var.tables().iter().filter_map(|table| self.graphs[term.graph].label_of(*table)).collect(),
            None => (0..term.schema.vertices.len()).collect(),
        };
        let mut labels: Vec<Labels> = term.vertices.iter().map(known).collect();
        for (vertex, pattern) in &part.vertices {
            labels[*vertex] = &labels[*vertex] & &term.schema.labels(&pattern.labels, term.outer)?;
            if labels[*vertex].is_empty() {
                return Err(term.outer.invalid(pattern.span, "no label of the graph fits this vertex"));
            }
        }
        loop {
            let before = labels.clone();
            for ((link, route, ends), side) in part.links.iter().cartesian_product([0, 1]) {
                let (near, far) = (ends[side], ends[1 - side]);
                let narrowed = &labels[far] & &term.schema.far_labels(route, side, &labels[near]);
                if narrowed.is_empty() {
                    let [tail, head] =
                        ends.map(|end| labels[end].iter().map(|label| &term.schema.vertices[*label]).join("|"));
                    let message = format!(
                        "the graph defines nothing like this link from `{tail}` to `{head}`; check its labels and its arrow"
                    );
                    return Err(term.outer.invalid(link.span, message));
                }
                labels[far] = narrowed;
            }
            if labels == before {
                return Ok(labels);
            }
        }
    }

    fn part(&mut self, term: &mut Term<'_>, part: &Part<'_>) -> Result<Rows> {
        let labels = self.infer(term, part)?;
        let (mut rows, mut links) = (Rows::default(), part.links.iter().peekable());
        let mut seen = Vec::new();
        // Each link follows the scans of its ends, so that the plan is sound even in the order written.
        for (position, pattern) in &part.vertices {
            let var = self.define_vertex(term, *position, &labels[*position], !seen.contains(position), &mut rows)?;
            seen.push(*position);
            self.inline_filter(pattern.variable.as_ref(), &var, pattern.filter.as_ref(), term.outer, &mut rows.steps)?;
            if let Some((link, route, ends)) = links.next_if(|(link, ..)| link.span.start < pattern.span.start) {
                self.link(term, link, route, *ends, &labels, &mut rows)?;
            }
        }
        rows.steps.extend(term.elements.filters(&self.symbols)?);
        Ok(rows)
    }

    fn define_vertex(
        &mut self,
        term: &mut Term<'_>,
        position: usize,
        labels: &Labels,
        is_first: bool,
        rows: &mut Rows,
    ) -> Result<Var> {
        let tables: Vec<_> = labels.iter().map(|label| self.vertex_table(term.graph, *label)).try_collect()?;
        let vertex = &mut term.vertices[position];
        let var = match &vertex.var {
            Some(var) if !is_first => return Ok(var.clone()),
            Some(var) => {
                if var.ty.nullable || var.ty.missable || var.tables().len() > tables.len() {
                    rows.steps.push(Step::Filter(Expr::test(Op::IsIn(tables), vec![var.expr()])));
                }
                var.clone()
            }
            None => {
                let var = self.symbols.reference(vertex.name.map_or("", |name| &name.text), tables);
                rows.steps.push(Step::Scan(var.clone()));
                vertex.var.insert(var).clone()
            }
        };
        term.elements.add_vertex(position, &var);
        let named =
            vertex.name.map(|name| Variable { graph: Some(term.graph), ..self.variable(&name.text, var.expr()) });
        rows.variables.extend(named);
        Ok(var)
    }

    /// The scope inside an element's brackets.
    fn element_scope(&self, name: Option<&Name>, element: &Var, graph: Option<usize>, outer: &Scope) -> Scope {
        let mut scope = Scope { bare_names: BareNames::FieldsOf(element.expr()), ..outer.inner_block() };
        name.into_iter().for_each(|name| scope.add(&Variable { graph, ..self.variable(&name.text, element.expr()) }));
        scope
    }

    fn inline_filter(
        &mut self,
        name: Option<&Name>,
        element: &Var,
        test: Option<&ast::Expr>,
        outer: &Scope,
        steps: &mut Vec<Step>,
    ) -> Result<()> {
        let is_vertex_of =
            |graph: &super::graph::Graph| element.tables().iter().any(|table| graph.label_of(*table).is_some());
        let scope = self.element_scope(name, element, self.graphs.iter().position(is_vertex_of), outer);
        let enclosing = self.symbols.filtered_element.replace(element.id);
        let outcome = self.filter(test, &scope, steps);
        self.symbols.filtered_element = enclosing;
        outcome
    }

    fn link(
        &mut self,
        term: &mut Term<'_>,
        written: &ast::Link,
        route: &Route,
        ends: [usize; 2],
        labels: &[Labels],
        rows: &mut Rows,
    ) -> Result<()> {
        let mut automata = route.automata.clone();
        for (side, automaton) in automata.iter_mut().enumerate() {
            term.schema.trim(automaton, &labels[ends[side]], &labels[ends[1 - side]]);
            for step in &mut automaton.moves {
                step.edges = self.edge_table(term.graph, step.edges as usize)?;
            }
        }
        let name = written.variable.as_ref();
        let edge =
            self.symbols.reference(name.map_or("", |name| &name.text), automata[0].moves.iter().map(|step| step.edges));
        let [Some(tail), Some(head)] = ends.map(|end| term.vertices[end].var.clone()) else {
            return Err(quiver_model::Error::internal("a link before its ends"));
        };
        let mut link = Link {
            tail,
            head,
            edge: edge.clone(),
            automata: automata.map(Arc::new),
            path: None,
            starts_at_head: false,
            defines_far_end: false,
            crowding: 1,
            description: describe(&written.path),
            is_directed: written.direction != Direction::Either,
        };
        let mut after = Vec::new();
        let value = if route.is_path {
            self.path(term, written, route, ends, &mut link)?
        } else if let Some(cost) = &written.cost {
            return Err(term
                .outer
                .invalid(cost.span, "only a path has a COST; add a quantifier such as + to the link"));
        } else {
            term.elements.add_edge(&edge);
            self.inline_filter(name, &edge, written.filter.as_ref(), term.outer, &mut after)?;
            edge.expr()
        };
        rows.steps.push(Step::Link(Box::new(link)));
        rows.steps.extend(after);
        rows.variables.extend(name.map(|name| self.variable(&name.text, value)));
        Ok(())
    }

    /// Makes `link` a path, and gives the path's value.
    fn path(
        &mut self,
        term: &mut Term<'_>,
        written: &ast::Link,
        route: &Route,
        ends: [usize; 2],
        link: &mut Link,
    ) -> Result<Expr> {
        let (ast::GraphTerm { selector, mode, .. }, name) = (term.written, written.variable.as_ref());
        let mut edge_steps = Vec::new();
        self.inline_filter(name, &link.edge, written.filter.as_ref(), term.outer, &mut edge_steps)?;
        let scope = self.element_scope(name, &link.edge, None, term.outer);
        let cost = self.exprs(&written.cost, &scope, &mut edge_steps)?.pop().map(|cost| self.symbols.resolve(cost));
        let goal = selector.map(|selector| match selector {
            Selector::Any => Goal::Shortest(1),
            Selector::AllShortest => Goal::AllShortest,
            Selector::Cheapest(count) if cost.is_some() => Goal::Cheapest(count),
            Selector::Shortest(count) | Selector::Cheapest(count) => Goal::Shortest(count),
        });

        let passed = link.edge.tables().iter().flat_map(|edges| self.symbols.table(*edges).ends.iter().flatten());
        let passed =
            passed.map(|end| end.vertices).chain([&link.tail, &link.head].into_iter().flat_map(Var::tables).copied());
        let vertex = Type::known(Kind::Reference(passed.sorted().dedup().collect()));
        let prefix = name.map_or("path", |name| &name.text);
        let vertices = self.symbols.var(&format!("{prefix}.Vertices"), Type::known(Kind::array(vertex)));
        let edges = self.symbols.var(&format!("{prefix}.Edges"), Type::known(Kind::array(link.edge.ty.clone())));
        let hops = self.bigint(&format!("hops({prefix})"));
        let total_cost =
            cost.as_ref().map(|cost| self.symbols.var(&format!("cost({prefix})"), path_cost_type(&cost.ty)));
        self.paths.insert(edges.id, (hops.clone(), total_cost.clone().unwrap_or_else(|| hops.clone())));
        term.paths += 1;
        if selector.is_some() || mode.is_some() {
            term.elements.free_ends(ends);
        }
        if route.min_hops == 0 {
            term.elements.add_empty_path(ends, &hops);
        }
        let value = Expr::object(vec![("Vertices".to_owned(), vertices.expr()), ("Edges".to_owned(), edges.expr())]);
        link.path = Some(PathLink {
            min_hops: route.min_hops,
            max_hops: route.max_hops,
            repeats: mode.map_or(term.outer.context.settings.navigation, |mode| match mode {
                PathMode::Walk => Repeats::ANY,
                PathMode::Trail => Repeats::OF_VERTICES,
                PathMode::Acyclic => Repeats::OF_EDGES,
            }),
            edge_steps,
            cost,
            search: goal,
            hops: Some(hops),
            total_cost,
            vertices: Some(vertices),
            edges: Some(edges),
            place: term.outer.place(written.span),
        });
        Ok(value)
    }
}
