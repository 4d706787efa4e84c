//! Finds the matches of a pattern by trying everything. It gives up, with `None`, where there are too many.

use std::collections::{BTreeMap, BTreeSet};

use itertools::Itertools;
use serde_json::{Value as Json, json};

use super::expr::Expr;
use super::graph::{Element, Graph};
use super::pattern::{Chain, Clause, Direction, Link, Selector, Term, Vertex};
use super::regex::{Letter, Remainder, advance, is_complete};
use crate::random::case::Case;

const MOST_PATHS: usize = 400;
const MOST_MATCHES: usize = 1500;

#[derive(Clone)]
pub struct Path {
    vertices: Vec<usize>,
    edges: Vec<usize>,
    cost: f64,
}

impl Path {
    fn end(&self) -> usize {
        self.vertices[self.edges.len()]
    }
}

#[derive(Clone, Default)]
pub struct Match {
    /// `None` where a `LEFT MATCH` found nothing.
    vertices: BTreeMap<usize, Option<usize>>,
    links: BTreeMap<usize, Path>,
}

#[derive(Clone, Copy)]
pub struct Matcher<'a> {
    graph: &'a Graph,
    morphism: &'static str,
    navigation: &'static str,
    is_schema: bool,
}

impl<'a> Matcher<'a> {
    /// Chooses a morphism and a navigation setting, for the engine too.
    pub fn random(case: &mut Case, graph: &'a Graph) -> Self {
        let morphism = case.dice.pick(&["isomorphism", "vertex-isomorphism", "edge-isomorphism", "homomorphism"]);
        let navigation = case.dice.pick(&["no-repeat-anything", "no-repeat-vertices", "no-repeat-edges"]);
        case.settings = vec![("graphix.semantics.pattern", morphism), ("graphix.semantics.navigation", navigation)];
        Self { graph, morphism, navigation, is_schema: false }
    }

    /// Whether some choice of labels fits all of the terms at once.
    pub fn fits(schema: &'a Graph, terms: &[Term]) -> Option<bool> {
        let matcher = Self { graph: schema, morphism: "homomorphism", navigation: "", is_schema: true };
        let chains = terms.iter().flat_map(Term::chains).cloned().collect();
        let term = Term { selector: Some(Selector::Any), mode: Some("WALK"), ..Term::of(chains) };
        Some(!matcher.matches(&[term])?.is_empty())
    }

    pub fn matches(&self, terms: &[Term]) -> Option<Vec<Match>> {
        terms.iter().try_fold(vec![Match::default()], |found, term| self.extend(found, term))
    }

    /// The named variables of `terms`, as `SELECT *` gives them.
    pub fn row(&self, terms: &[Term], found: &Match) -> Json {
        let rows = |elements: &[Element], at: &[usize]| at.iter().map(|at| elements[*at].row.clone()).collect_vec();
        let mut row = json!({});
        for chain in terms.iter().flat_map(Term::chains) {
            for vertex in chain.vertices.iter().filter(|vertex| vertex.is_named) {
                let Some(at) = found.vertices[&vertex.number] else { continue };
                row[format!("v{}", vertex.number)] = self.graph.vertices[at].row.clone();
            }
            for link in chain.links.iter().filter(|link| link.is_named) {
                let Some(path) = found.links.get(&link.number) else { continue };
                let (vertices, edges) =
                    (rows(&self.graph.vertices, &path.vertices), rows(&self.graph.edges, &path.edges));
                row[format!("e{}", link.number)] =
                    if link.is_path() { json!({"Vertices": vertices, "Edges": edges}) } else { edges[0].clone() };
            }
        }
        row
    }

    pub fn rows(&self, terms: &[Term]) -> Option<Vec<Json>> {
        Some(self.matches(terms)?.iter().map(|found| self.row(terms, found)).collect())
    }

    pub fn extend(&self, mut found: Vec<Match>, term: &Term) -> Option<Vec<Match>> {
        for (position, clause) in term.clauses.iter().enumerate() {
            // A further MATCH is like a comma, so the morphism waits for it.
            let waits = !clause.is_optional && term.clauses.get(position + 1).is_some_and(|next| !next.is_optional);
            let mut extended = Vec::new();
            for before in found {
                let mut own = self.clause(&before, clause, term)?;
                own.retain(|found| waits || self.obeys_morphism(found, term, &term.clauses[..=position]));
                if own.is_empty() && clause.is_optional {
                    let mut padded = before;
                    for vertex in clause.chains.iter().flat_map(|chain| &chain.vertices) {
                        padded.vertices.entry(vertex.number).or_insert(None);
                    }
                    own.push(padded);
                }
                extended.extend(own);
                (extended.len() <= MOST_MATCHES).then_some(())?;
            }
            found = extended;
        }
        Some(found)
    }

    fn clause(&self, before: &Match, clause: &Clause, term: &Term) -> Option<Vec<Match>> {
        let mut found = vec![before.clone()];
        for chain in &clause.chains {
            found = found.iter().flat_map(|found| self.place_anywhere(found, &chain.vertices[0])).collect();
            for position in 0..chain.links.len() {
                found = self.follow(&found, chain, position, term)?;
            }
        }
        Some(found)
    }

    fn follow(&self, found: &[Match], chain: &Chain, position: usize, term: &Term) -> Option<Vec<Match>> {
        let (link, left, right) = (&chain.links[position], &chain.vertices[position], &chain.vertices[position + 1]);
        let paths = (0..self.graph.vertices.len()).map(|start| self.paths(start, link, term));
        let paths = paths.collect::<Option<Vec<_>>>()?.concat();
        let mut extended = Vec::new();
        for (found, path) in found.iter().cartesian_product(&paths) {
            let (start, end) = (path.vertices[0], path.end());
            let (near, far) = if link.direction == Direction::Left { (end, start) } else { (start, end) };
            if found.vertices[&left.number] == Some(near)
                && let Some(mut found) = self.place(found, right, far)
            {
                found.links.insert(link.number, path.clone());
                extended.push(found);
                (extended.len() <= MOST_MATCHES).then_some(())?;
            }
        }
        Some(extended)
    }

    fn place_anywhere(&self, found: &Match, vertex: &Vertex) -> Vec<Match> {
        (0..self.graph.vertices.len()).filter_map(|at| self.place(found, vertex, at)).collect()
    }

    fn place(&self, found: &Match, vertex: &Vertex, at: usize) -> Option<Match> {
        let element = &self.graph.vertices[at];
        let is_match = found.vertices.get(&vertex.number).is_none_or(|known| *known == Some(at))
            && vertex.labels.allow(element.label)
            && self.passes(&vertex.filter, format!("v{}", vertex.number), element);
        let mut found = is_match.then(|| found.clone())?;
        found.vertices.insert(vertex.number, Some(at));
        Some(found)
    }

    fn passes(&self, filter: &Option<Expr>, name: String, element: &Element) -> bool {
        self.is_schema || filter.as_ref().is_none_or(|test| test.passes(&json!({name: element.row})))
    }

    /// Tries the best first, so that endless walks can stop where enough better ones have passed the same way.
    fn paths(&self, start: usize, link: &Link, term: &Term) -> Option<Vec<Path>> {
        let by_cost = matches!(term.selector, Some(Selector::Cheapest(_)));
        let measure = |path: &Path| if by_cost { path.cost } else { path.edges.len() as f64 };
        let has_room = |better: &[f64], own: f64| match term.selector {
            None => true,
            Some(Selector::Any) => better.is_empty(),
            Some(Selector::AllShortest) => better.first().is_none_or(|best| *best == own),
            Some(Selector::Shortest(count) | Selector::Cheapest(count)) => better.len() < count,
        };
        let empty = Path { vertices: vec![start], edges: Vec::new(), cost: 0.0 };
        let mut pending = vec![(empty, Remainder::from([vec![link.regex.clone()]]))];
        let (mut passed, mut ended) = (BTreeMap::<_, Vec<f64>>::new(), BTreeMap::<_, Vec<f64>>::new());
        let mut paths = Vec::new();
        for _ in 0..MOST_PATHS {
            let best = pending.iter().position_min_by(|left, right| measure(&left.0).total_cmp(&measure(&right.0)));
            let Some(best) = best else { return Some(paths) };
            let (path, remainder) = pending.swap_remove(best);
            if term.mode == Some("WALK") {
                let better = passed.entry((path.end(), remainder.clone())).or_default();
                if !has_room(better, measure(&path)) {
                    continue;
                }
                better.push(measure(&path));
            }
            pending.extend(self.steps(&path, &remainder, link, term));
            let better = ended.entry(path.end()).or_default();
            if is_complete(&remainder) && has_room(better, measure(&path)) {
                better.push(measure(&path));
                paths.push(path);
            }
        }
        None
    }

    fn steps(&self, path: &Path, remainder: &Remainder, link: &Link, term: &Term) -> Vec<(Path, Remainder)> {
        let (repeats_vertices, repeats_edges) = match term.mode.unwrap_or(self.navigation) {
            _ if !link.is_path() => (true, true),
            "WALK" => (true, true),
            "TRAIL" | "no-repeat-edges" => (true, false),
            "ACYCLIC" | "no-repeat-vertices" => (false, true),
            _ => (false, false),
        };
        let mut steps = Vec::new();
        for connection in &self.graph.connections {
            let (is_forward, is_backward) = (connection.tail == path.end(), connection.head == path.end());
            let (edge, far) =
                (&self.graph.edges[connection.edge], if is_forward { connection.head } else { connection.tail });
            if !(is_forward || is_backward)
                || (!repeats_vertices && path.vertices.contains(&far))
                || (!repeats_edges && path.edges.contains(&connection.edge))
                || !self.passes(&link.filter, format!("e{}", link.number), edge)
            {
                continue;
            }
            let either = link.direction == Direction::Either;
            let letter =
                Letter { label: edge.label, is_forward: is_forward || either, is_backward: is_backward || either };
            let remainder = advance(remainder, letter);
            if !remainder.is_empty() {
                let mut path = path.clone();
                path.vertices.push(far);
                path.edges.push(connection.edge);
                path.cost += link.cost.and_then(|field| edge.row[field].as_f64()).unwrap_or(0.0);
                steps.push((path, remainder));
            }
        }
        steps
    }

    fn obeys_morphism(&self, found: &Match, term: &Term, clauses: &[Clause]) -> bool {
        let chains = || clauses.iter().flat_map(|clause| &clause.chains);
        let single_links = chains().flat_map(|chain| &chain.links).filter(|link| !link.is_path());
        let edges_differ = single_links.filter_map(|link| Some(found.links.get(&link.number)?.edges[0])).all_unique();

        // The ends of a path of no edges count as one.
        let mut classes: Vec<BTreeSet<usize>> = chains()
            .flat_map(|chain| &chain.vertices)
            .map(|vertex| vertex.number)
            .unique()
            .map(|it| [it].into())
            .collect();
        for (link, ends) in chains().flat_map(|chain| chain.links.iter().zip(chain.vertices.windows(2))) {
            if found.links.get(&link.number).is_some_and(|path| path.edges.is_empty()) {
                let joined = classes.extract_if(.., |class| ends.iter().any(|end| class.contains(&end.number)));
                let joined = joined.flatten().collect();
                classes.push(joined);
            }
        }
        let vertices_differ = classes.iter().filter_map(|class| found.vertices[class.first().unwrap()]).all_unique()
            || term.mode.is_some()
            || term.selector.is_some();
        match self.morphism {
            "isomorphism" => vertices_differ && edges_differ,
            "vertex-isomorphism" => vertices_differ,
            "edge-isomorphism" => edges_differ,
            _ => true,
        }
    }
}
