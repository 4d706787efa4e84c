//! Graph definitions. A label's body is bound only when a pattern can reach that label.

use std::rc::Rc;
use std::sync::Arc;

use itertools::Itertools;
use quiver_model::{Result, did_you_mean};
use quiver_storage::Path;
use quiver_storage::catalog::{Definition, EntryId, Namespace};
use quiver_syntax::ast::{self, Name, StatementKind};

use super::Binder;
use super::catalog::span_of;
use super::labels::Schema;
use super::scope::{BareNames, LocalGraph, Scope};
use super::statement::home_of;
use crate::algebra::{EdgeEnd, Expr, Op, Program, Relation, Step, Table, TableId, TableSource};
use crate::plan::Plan;

/// A graph as one program uses it.
#[derive(Clone)]
pub(super) struct Graph {
    /// `None` for a graph of `WITH`.
    id: Option<EntryId>,
    definition: Rc<LocalGraph>,
    pub schema: Rc<Schema>,
    vertex_tables: Vec<Option<TableId>>,
    edge_tables: Vec<Option<TableId>>,
}

impl Graph {
    /// The vertex label that a table is, if it is one of this graph's.
    pub fn label_of(&self, table: TableId) -> Option<usize> {
        self.vertex_tables.iter().position(|known| *known == Some(table))
    }
}

impl Binder<'_, '_> {
    /// The position in `graphs` of the graph called `name`.
    pub(super) fn graph(&mut self, name: &[Name], scope: &Scope) -> Result<usize> {
        if let Some(local) = scope.graph(&name[0].text).filter(|_| name.len() == 1) {
            let known = self.graphs.iter().position(|graph| Rc::ptr_eq(&graph.definition, local));
            return known.map_or_else(|| self.add_graph(None, Rc::clone(local)), Ok);
        }
        let (id, span) = (self.resolve(Namespace::Graph, name, scope), span_of(name));
        let entry = self.entry(&id, scope);
        if let Some(known) = self.graphs.iter().position(|graph| graph.id.as_ref() == Some(&id)) {
            return Ok(known);
        }
        if let Some(Definition::Graph(source)) = entry.as_ref().map(|entry| &entry.definition)
            && let (StatementKind::CreateGraph { name, graph, .. }, stored) = self.open(source, span, scope)?
        {
            return self.add_graph(Some(id), Rc::new(LocalGraph { graph, scope: home_of(&name, &stored) }));
        }
        Err(self.unknown("graph", &id, span, scope))
    }

    fn add_graph(&mut self, id: Option<EntryId>, definition: Rc<LocalGraph>) -> Result<usize> {
        let schema = Rc::new(schema_of(&definition.graph, &definition.scope)?);
        let (vertex_tables, edge_tables) = (vec![None; schema.vertices.len()], vec![None; schema.edges.len()]);
        self.graphs.push(Graph { id, definition, schema, vertex_tables, edge_tables });
        Ok(self.graphs.len() - 1)
    }

    pub(super) fn check_graph(&mut self, graph: &ast::Graph, scope: &Scope) -> Result<()> {
        schema_of(graph, scope)?;
        let bodies = graph.vertices.iter().map(|vertex| &vertex.body).chain(graph.edges.iter().map(|edge| &edge.body));
        bodies.into_iter().try_for_each(|body| self.body_table("", body, scope).map(drop))
    }

    pub(super) fn vertex_table(&mut self, graph: usize, label: usize) -> Result<TableId> {
        if let Some(table) = self.graphs[graph].vertex_tables[label] {
            return Ok(table);
        }
        let definition = Rc::clone(&self.graphs[graph].definition);
        let vertex = &definition.graph.vertices[label];
        let table = Table { key: paths_of(&vertex.key), ..self.label_table(graph, &vertex.label, &vertex.body)? };
        Ok(*self.graphs[graph].vertex_tables[label].insert(self.symbols.add_table(table)))
    }

    pub(super) fn edge_table(&mut self, graph: usize, position: usize) -> Result<TableId> {
        if let Some(table) = self.graphs[graph].edge_tables[position] {
            return Ok(table);
        }
        let definition = Rc::clone(&self.graphs[graph].definition);
        let (edge, [tail, head]) = (&definition.graph.edges[position], self.graphs[graph].schema.edges[position].ends);
        let ends = [
            EdgeEnd { vertices: self.vertex_table(graph, tail)?, key: paths_of(&edge.source_key) },
            EdgeEnd { vertices: self.vertex_table(graph, head)?, key: paths_of(&edge.destination_key) },
        ];
        let table = Table { ends: Some(ends), ..self.label_table(graph, &edge.label, &edge.body)? };
        Ok(*self.graphs[graph].edge_tables[position].insert(self.symbols.add_table(table)))
    }

    fn label_table(&mut self, graph: usize, label: &Name, body: &ast::Expr) -> Result<Table> {
        let Graph { id, definition, .. } = self.graphs[graph].clone();
        match id {
            Some(id) => self.expanding(&id, |binder| binder.body_table(&label.text, body, &definition.scope)),
            None => self.body_table(&label.text, body, &definition.scope),
        }
    }

    /// A body is a program of its own, so that the same body is the same cache entry in any query.
    fn body_table(&mut self, label: &str, body: &ast::Expr, scope: &Scope) -> Result<Table> {
        let mut scope = Scope { bare_names: BareNames::Datasets, keyed: Vec::new(), ..scope.inner_block() };
        scope.barriers += 1;
        let mut binder = Binder::new(self.shared);
        let rows = binder.input(body, label, &scope)?;
        let program = binder.finish(rows);
        let table = as_projection(&program).unwrap_or_else(|| {
            let row_type = program.root.value.ty.clone();
            Table::new(String::new(), TableSource::Body(Arc::new(Plan::new(program))), row_type)
        });
        Ok(Table { name: label.to_owned(), ..table })
    }
}

/// The table for a body that only picks and renames the fields of a dataset. It shares that dataset's columns.
fn as_projection(program: &Program) -> Option<Table> {
    let Relation { steps, value } = &program.root;
    let mut steps = steps.as_slice();
    while let [Step::Apply(inner)] = steps {
        steps = inner;
    }
    let [Step::Scan(row)] = steps else { return None };
    let source = program.symbols.table(*row.tables().first()?);
    if row.tables().len() > 1
        || !matches!(source.source, TableSource::Dataset(_) | TableSource::Files(_))
        || source.projection.is_some()
    {
        return None;
    }
    let path_of = |value: &Expr| match &value.op {
        Op::Fetch(path) if value.operands[0] == row.expr() => Some(path.clone()),
        _ => None,
    };
    let table = Table::new(String::new(), source.source.clone(), value.ty.clone());
    if path_of(value).is_some_and(|path| path.is_empty()) {
        return Some(table);
    }
    let fields = value.as_fields()?.into_iter().map(|(name, value)| Some((name, path_of(&value)?)));
    Some(Table { projection: Some(fields.collect::<Option<_>>()?), source_type: source.row_type.clone(), ..table })
}

fn paths_of(key: &[Vec<Name>]) -> Vec<Path> {
    key.iter().map(|path| path.iter().map(|name| name.text.clone()).collect()).collect()
}

fn schema_of(graph: &ast::Graph, scope: &Scope) -> Result<Schema> {
    let mut schema = Schema::default();
    for ast::VertexDefinition { label, .. } in &graph.vertices {
        if schema.vertices.contains(&label.text) {
            let advice = "give it one body, with UNION ALL for several sources";
            return Err(
                scope.invalid(label.span, format!("the vertex label `{}` is defined twice; {advice}", label.text))
            );
        }
        schema.vertices.push(label.text.clone());
    }
    for edge in &graph.edges {
        let end = |label: &Name, key: &[Vec<Name>]| {
            let Some(position) = schema.vertices.iter().position(|known| *known == label.text) else {
                let near = did_you_mean(&label.text, &schema.vertices);
                return Err(scope.invalid(label.span, format!("the graph defines no vertex `{}`{near}", label.text)));
            };
            let expected = graph.vertices[position].key.len();
            if key.len() != expected {
                let problem =
                    format!("this key has {} fields, but the key of `{}` has {expected}", key.len(), label.text);
                return Err(scope.invalid(key.first().map_or(label.span, |path| span_of(path)), problem));
            }
            Ok(position)
        };
        let ends = [end(&edge.source, &edge.source_key)?, end(&edge.destination, &edge.destination_key)?];
        if schema.edges.iter().any(|other| other.label == edge.label.text && other.ends == ends) {
            let between = ends.iter().map(|end| &schema.vertices[*end]).join("` to `");
            return Err(scope.invalid(
                edge.label.span,
                format!("the edge `{}` from `{between}` is defined twice", edge.label.text),
            ));
        }
        schema.edges.push(super::labels::EdgeShape { label: edge.label.text.clone(), ends });
    }
    Ok(schema)
}
