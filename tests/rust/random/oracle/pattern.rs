//! Patterns: their parts, their text, and random ones. Vertex 0 is named `v0`, and link 0 `e0`.

use std::fmt;

use itertools::Itertools;

use super::expr::Expr;
use super::graph::{Element, Graph};
use super::regex::{Labels, Regex};
use crate::random::case::Dice;

#[derive(Clone)]
pub struct Vertex {
    pub number: usize,
    pub is_named: bool,
    pub labels: Labels,
    pub filter: Option<Expr>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Right,
    Left,
    Either,
}

#[derive(Clone)]
pub struct Link {
    pub number: usize,
    pub is_named: bool,
    pub direction: Direction,
    pub regex: Regex,
    pub filter: Option<Expr>,
    /// The edge's field that is its `COST`.
    pub cost: Option<&'static str>,
}

impl Link {
    pub fn is_path(&self) -> bool {
        !matches!(self.regex, Regex::Edge(_))
    }
}

#[derive(Clone)]
pub struct Chain {
    /// One more than links.
    pub vertices: Vec<Vertex>,
    pub links: Vec<Link>,
}

#[derive(Clone)]
pub struct Clause {
    pub is_optional: bool,
    pub chains: Vec<Chain>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Selector {
    Any,
    AllShortest,
    Shortest(usize),
    Cheapest(usize),
}

#[derive(Clone, Default)]
pub struct Term {
    pub selector: Option<Selector>,
    pub mode: Option<&'static str>,
    pub clauses: Vec<Clause>,
}

impl Term {
    pub fn of(chains: Vec<Chain>) -> Self {
        Self { clauses: vec![Clause { is_optional: false, chains }], ..Self::default() }
    }

    pub fn chains(&self) -> impl Iterator<Item = &Chain> {
        self.clauses.iter().flat_map(|clause| &clause.chains)
    }
}

impl fmt::Display for Term {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let selector = self.selector.map(|selector| match selector {
            Selector::Any => "ANY".to_owned(),
            Selector::AllShortest => "ALL SHORTEST".to_owned(),
            Selector::Shortest(1) => "ANY SHORTEST".to_owned(),
            Selector::Cheapest(1) => "ANY CHEAPEST".to_owned(),
            Selector::Shortest(count) => format!("SHORTEST {count}"),
            Selector::Cheapest(count) => format!("CHEAPEST {count}"),
        });
        let clauses = self.clauses.iter().enumerate().map(|(position, clause)| {
            let opening = if clause.is_optional { "LEFT MATCH " } else { ["", "MATCH "][position.min(1)] };
            format!("{opening}{}", clause.chains.iter().join(", "))
        });
        write!(
            formatter,
            "GRAPH g {}",
            selector.into_iter().chain(self.mode.map(str::to_owned)).chain(clauses).join(" ")
        )
    }
}

impl fmt::Display for Chain {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |is_named: bool, stem, number| if is_named { format!("{stem}{number}") } else { String::new() };
        let filter = |filter: &Option<Expr>| filter.iter().map(|test| format!(" WHERE {test}")).join("");
        let vertices = self.vertices.iter().map(|vertex| {
            format!("({}{}{})", name(vertex.is_named, "v", vertex.number), vertex.labels, filter(&vertex.filter))
        });
        let links = self.links.iter().map(|link| {
            let cost = link.cost.iter().map(|field| format!(" COST e{}.{field}", link.number)).join("");
            let detail = name(link.is_named, "e", link.number) + &link.regex.text() + &filter(&link.filter) + &cost;
            match link.direction {
                Direction::Right => format!("-[{detail}]->"),
                Direction::Left => format!("<-[{detail}]-"),
                Direction::Either => format!("-[{detail}]-"),
            }
        });
        formatter.write_str(&vertices.interleave(links).join(""))
    }
}

/// Makes the parts of one query, and keeps track of the variables that are in scope.
pub struct Maker<'a> {
    pub dice: &'a mut Dice,
    pub schema: &'a Graph,
    /// How many links in ten are paths.
    pub path_share: usize,
    pub vertices: Vec<usize>,
    pub edges: Vec<usize>,
    pub paths: Vec<usize>,
    next_number: usize,
}

impl<'a> Maker<'a> {
    pub fn new(dice: &'a mut Dice, schema: &'a Graph, path_share: usize) -> Self {
        Self { dice, schema, path_share, vertices: Vec::new(), edges: Vec::new(), paths: Vec::new(), next_number: 0 }
    }

    fn number(&mut self) -> usize {
        self.next_number += 1;
        self.next_number - 1
    }

    fn labels(&mut self, elements: &[Element]) -> Labels {
        let [one, other] = [(); 2].map(|()| elements[self.dice.below(elements.len())].label);
        match self.dice.below(8) {
            0 | 1 => Labels::Any,
            2 if one != other => Labels::OneOf(vec![one, other]),
            3 if one != other => Labels::Except(vec![one]),
            _ => Labels::OneOf(vec![one]),
        }
    }

    fn filter(&mut self, is_named: bool, name: &str, fields: &[&str]) -> Option<Expr> {
        let scalars = fields.iter().map(|field| Expr::path(&format!("{name}.{field}"))).collect_vec();
        (is_named && self.dice.one_in(7)).then(|| Expr::random_test(self.dice, &scalars))
    }

    pub fn new_vertex(&mut self, is_named: bool) -> Vertex {
        let number = self.number();
        self.vertices.extend(is_named.then_some(number));
        let filter = self.filter(is_named, &format!("v{number}"), &["id", "x"]);
        Vertex { number, is_named, labels: self.labels(&self.schema.vertices), filter }
    }

    pub fn known_vertex(&mut self) -> Vertex {
        let number = self.dice.pick(&self.vertices);
        let filter = self.filter(true, &format!("v{number}"), &["id", "x"]);
        Vertex { number, is_named: true, labels: Labels::Any, filter }
    }

    pub fn repeat(&mut self, part: Regex) -> Regex {
        let least = self.dice.pick(&[0, 0, 1, 1, 1, 2, 3]);
        let most = self.dice.one_in(2).then(|| least + self.dice.below(3));
        Regex::Repeat(Box::new(part), least, most)
    }

    pub fn plain_path(&mut self) -> Regex {
        let labels = self.labels(&self.schema.edges);
        self.repeat(Regex::Edge(labels))
    }

    pub fn regular_path(&mut self) -> Regex {
        let parts = vec![self.regular_part(2), self.regular_part(1)];
        match self.dice.below(3) {
            0 => Regex::Sequence(parts),
            1 => self.repeat(Regex::Sequence(parts)),
            _ => self.repeat(Regex::Alternatives(parts)),
        }
    }

    fn regular_part(&mut self, depth: usize) -> Regex {
        match if depth == 0 { 5 } else { self.dice.below(8) } {
            0 | 1 => Regex::Backwards(Box::new(self.regular_part(depth - 1))),
            2 => Regex::Sequence(vec![self.regular_part(depth - 1), self.regular_part(depth - 1)]),
            3 => Regex::Alternatives(vec![self.regular_part(depth - 1), self.regular_part(depth - 1)]),
            4 => {
                let part = self.regular_part(depth - 1);
                self.repeat(part)
            }
            _ => Regex::Edge(Labels::OneOf(vec![self.schema.edges[self.dice.below(self.schema.edges.len())].label])),
        }
    }

    pub fn link(&mut self, regex: Regex, is_named: bool) -> Link {
        let number = self.number();
        let direction = self.dice.pick(&[Direction::Right, Direction::Right, Direction::Left, Direction::Either]);
        let filter = self.filter(is_named, &format!("e{number}"), &["w", "z"]);
        let link = Link { number, is_named, direction, regex, filter, cost: None };
        if link.is_path() { &mut self.paths } else { &mut self.edges }.extend(is_named.then_some(number));
        link
    }

    /// Mostly starts at a known vertex, and sometimes closes a cycle.
    pub fn chain(&mut self, length: usize) -> Chain {
        let is_joined = !self.vertices.is_empty() && !self.dice.one_in(10);
        let mut chain = Chain {
            vertices: vec![if is_joined { self.known_vertex() } else { self.new_vertex(true) }],
            links: Vec::new(),
        };
        for _ in 0..length {
            let is_path = self.dice.below(10) < self.path_share;
            let regex = if is_path { self.plain_path() } else { Regex::Edge(self.labels(&self.schema.edges)) };
            let [names_link, names_vertex] = [2, 6].map(|count| !self.dice.one_in(count));
            chain.links.push(self.link(regex, names_link));
            chain.vertices.push(if self.dice.one_in(4) { self.known_vertex() } else { self.new_vertex(names_vertex) });
        }
        chain
    }

    /// A term whose variables do not outlast it.
    pub fn subquery_term(&mut self) -> Term {
        let scope = (self.vertices.clone(), self.edges.clone(), self.paths.clone());
        let length = self.dice.pick(&[1, 1, 2]);
        let term = Term::of(vec![self.chain(length)]);
        (self.vertices, self.edges, self.paths) = scope;
        term
    }

    pub fn vertex_fields(&self, field: &str) -> Vec<Expr> {
        self.vertices.iter().map(|number| Expr::path(&format!("v{number}.{field}"))).collect()
    }

    pub fn whole_vertices(&self) -> Vec<Expr> {
        self.vertices.iter().map(|number| Expr::path(&format!("v{number}"))).collect()
    }

    pub fn scalars(&self) -> Vec<Expr> {
        let edges = self.edges.iter().cartesian_product(["w", "z"]);
        let edges = edges.map(|(number, field)| Expr::path(&format!("e{number}.{field}")));
        let hops = self.paths.iter().map(|number| Expr::hops(&format!("e{number}")));
        [self.vertex_fields("id"), self.vertex_fields("x"), edges.chain(hops).collect()].concat()
    }
}
