//! What the catalog holds, for clients that browse it or complete names from it.
//!
//! A [`Listing`] costs no more than reading the catalog. Columns are asked for apart, as finding them may read files.

use arrow::datatypes::SchemaRef;
use futures::{StreamExt, stream};
use quiver_model::{Result, Type};
use quiver_planner::{Query, Session, read_stored};
use quiver_storage::catalog::{Catalog, Definition, EntryId, Namespace, Origin, Source};
use quiver_syntax::Span;
use quiver_syntax::ast::{Expr, ExprKind, Name, StatementKind};
use serde::{Deserialize, Serialize};

use crate::run::Run;
use crate::write::select_all;
use crate::{Engine, names};

/// Each list is in order of dataverse and name. It holds no paths and no credentials.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Listing {
    pub dataverses: Vec<String>,
    pub relations: Vec<Relation>,
    pub graphs: Vec<Graph>,
    pub functions: Vec<Function>,
}

/// A dataset or a view.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Relation {
    pub dataverse: String,
    pub name: String,
    pub kind: RelationKind,
    /// The fields of the primary key. A nested one is written with dots, and a name that has a dot in backticks.
    pub key: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum RelationKind {
    Managed,
    External,
    View,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Graph {
    pub dataverse: String,
    pub name: String,
    pub vertices: Vec<VertexLabel>,
    /// A label occurs once for each pair of ends that it joins.
    pub edges: Vec<EdgeLabel>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct VertexLabel {
    pub label: String,
    pub key: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct EdgeLabel {
    pub label: String,
    /// The labels of its two ends.
    pub source: String,
    pub destination: String,
    pub source_key: Vec<String>,
    pub destination_key: Vec<String>,
}

/// A stored function.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Function {
    pub dataverse: String,
    pub name: String,
    /// `None` if it takes any number.
    pub parameters: Option<Vec<String>>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Builtin {
    pub name: &'static str,
    pub aliases: &'static [&'static str],
    /// Its heading in the reference.
    pub family: &'static str,
    pub signature: String,
    pub summary: &'static str,
}

/// The built-in scalar functions.
pub fn builtins() -> impl Iterator<Item = Builtin> {
    quiver_functions::all().map(|function| Builtin {
        name: function.name(),
        aliases: function.aliases(),
        family: function.family(),
        signature: function.signature(),
        summary: function.summary(),
    })
}

impl Engine {
    pub async fn list(&self) -> Result<Listing> {
        Ok(Listing::of(&*self.storage.catalog().await?))
    }

    /// The columns that the rows of a dataset or a view have as a result under these `settings`.
    pub async fn columns(&self, dataverse: &str, name: &str, settings: &[(String, String)]) -> Result<SchemaRef> {
        let request = self.parse("")?;
        let run = Run::start(self, &request, settings, Vec::new()).await?;
        Ok(run.result(&row_type(&run.session, dataverse, name).await?, stream::empty().boxed()).schema)
    }
}

/// Of a dataset or a view.
pub(crate) async fn row_type(session: &Session, dataverse: &str, name: &str) -> Result<Type> {
    let id = EntryId { namespace: Namespace::Relation, dataverse: dataverse.to_owned(), name: name.to_owned() };
    if session.catalog.get(&id).is_none() {
        names::require(&session.catalog, &id, "dataset")?;
    }
    let (session, span) = (Session { dataverse: id.dataverse, ..session.clone() }, Span::default());
    let scan = select_all(&Expr { kind: ExprKind::Variable(Name { text: id.name, span }), span });
    Ok(Query::bind(&session, &scan).await?.item_type().clone())
}

impl Listing {
    pub(crate) fn of(catalog: &Catalog) -> Self {
        let dataverses = catalog.dataverses().map(str::to_owned).collect();
        let mut listing = Self { dataverses, ..Self::default() };
        for (id, entry) in catalog.entries() {
            let (dataverse, name) = (id.dataverse.clone(), id.name.clone());
            match &entry.definition {
                Definition::Dataset(dataset) => {
                    let is_external = matches!(dataset.origin, Origin::External(_));
                    let kind = if is_external { RelationKind::External } else { RelationKind::Managed };
                    let key = dataset.key.iter().map(key_field).collect();
                    listing.relations.push(Relation { dataverse, name, kind, key });
                }
                Definition::View(source) | Definition::Graph(source) | Definition::Function(source) => {
                    listing.add_stored(dataverse, name, source);
                }
                Definition::Type(_) => {}
            }
        }
        listing.functions.sort_by(|left, right| (&left.dataverse, &left.name).cmp(&(&right.dataverse, &right.name)));
        listing
    }

    /// A definition that is damaged is left out, so that the others can still be browsed.
    fn add_stored(&mut self, dataverse: String, name: String, source: &Source) {
        let dotted = |paths: &[Vec<Name>]| {
            paths.iter().map(|path| key_field(path.iter().map(|name| &name.text))).collect::<Vec<_>>()
        };
        match read_stored(source).ok().map(|(statement, _)| statement.kind) {
            Some(StatementKind::CreateView(view)) => {
                let key = view.shape.map(|shape| dotted(&shape.key)).unwrap_or_default();
                self.relations.push(Relation { dataverse, name, kind: RelationKind::View, key });
            }
            Some(StatementKind::CreateFunction { function, .. }) => {
                let parameters = function.parameters.map(|names| names.into_iter().map(|name| name.text).collect());
                self.functions.push(Function { dataverse, name, parameters });
            }
            Some(StatementKind::CreateGraph { graph, .. }) => {
                let vertices = graph.vertices.into_iter();
                let vertices = vertices.map(|it| VertexLabel { label: it.label.text, key: dotted(&it.key) });
                let edges = graph.edges.into_iter().map(|edge| EdgeLabel {
                    label: edge.label.text,
                    source: edge.source.text,
                    destination: edge.destination.text,
                    source_key: dotted(&edge.source_key),
                    destination_key: dotted(&edge.destination_key),
                });
                self.graphs.push(Graph { dataverse, name, vertices: vertices.collect(), edges: edges.collect() });
            }
            _ => {}
        }
    }
}

fn key_field<'a>(path: impl IntoIterator<Item = &'a String>) -> String {
    let names = path.into_iter().map(|name| if name.contains('.') { format!("`{name}`") } else { name.clone() });
    names.collect::<Vec<_>>().join(".")
}
