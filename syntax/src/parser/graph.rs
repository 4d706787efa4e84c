//! Graph definitions: the `VERTEX` and `EDGE` elements of `CREATE GRAPH` and `WITH GRAPH`.

use super::Parser;
use crate::ast::{EdgeDefinition, Graph, Name, VertexDefinition};
use crate::error::Result;

impl Parser<'_> {
    /// `VERTEX (:` or `EDGE (:`
    pub(super) fn is_graph_element(&self, distance: usize) -> bool {
        self.is_any(distance, &["VERTEX", "EDGE"]) && self.is(distance + 1, "(") && self.is(distance + 2, ":")
    }

    /// `GRAPH g AS`
    pub(super) fn is_graph_binding(&self, distance: usize) -> bool {
        self.is(distance, "GRAPH") && self.is_name(distance + 1) && self.is(distance + 2, "AS")
    }

    pub(super) fn graph(&mut self) -> Result<Graph> {
        let start = self.start();
        let bracketed = self.eat("(");
        let (mut vertices, mut edges) = (Vec::new(), Vec::new());
        loop {
            if self.expect_choice(&[("VERTEX", true), ("EDGE", false)])? {
                vertices.push(self.vertex_definition()?);
            } else {
                edges.push(self.edge_definition()?);
            }
            // Without brackets, a comma may instead lead to the next item of a `WITH`.
            let continues = bracketed || (self.is_any(1, &["VERTEX", "EDGE"]) && !self.is(2, "AS"));
            if !(continues && self.eat(",")) {
                break;
            }
        }
        if bracketed {
            self.close_list(")")?;
        }
        Ok(Graph { vertices, edges, span: self.span_from(start) })
    }

    fn vertex_definition(&mut self) -> Result<VertexDefinition> {
        let label = self.node()?;
        let key = self.key_after("PRIMARY")?;
        self.expect("AS")?;
        Ok(VertexDefinition { label, key, body: self.body()? })
    }

    fn edge_definition(&mut self) -> Result<EdgeDefinition> {
        let left = self.node()?;
        let points_left = self.eat("<");
        self.expect_all(&["-", "[", ":"])?;
        let label = self.label()?;
        self.expect_all(&["]", "-"])?;
        if !points_left && !self.eat(">") {
            return Err(self.expected("`>`, as an edge is defined with a direction"));
        }
        let right = self.node()?;
        let (source, destination) = if points_left { (right, left) } else { (left, right) };
        let source_key = self.key_after("SOURCE")?;
        let destination_key = self.key_after("DESTINATION")?;
        self.expect("AS")?;
        Ok(EdgeDefinition { label, source, destination, source_key, destination_key, body: self.body()? })
    }

    fn node(&mut self) -> Result<Name> {
        self.expect_all(&["(", ":"])?;
        let label = self.label()?;
        self.expect(")")?;
        Ok(label)
    }

    pub(super) fn key_after(&mut self, keyword: &str) -> Result<Vec<Vec<Name>>> {
        self.expect_all(&[keyword, "KEY"])?;
        self.bracketed_list(Self::dotted)
    }

    /// A label may be a reserved word such as `Order`, but `WHERE` means that it was left out.
    pub(super) fn label(&mut self) -> Result<Name> {
        if self.is_word(0) && !self.at("WHERE") { self.word() } else { Err(self.expected("a label")) }
    }
}
