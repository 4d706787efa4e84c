//! Graph patterns: the `GRAPH` term, its chains, and the regular paths on their links.

use super::Parser;
use crate::SyntaxError;
use crate::ast::{
    Chain, Direction, GraphTerm, Link, Match, Name, PathMode, RegularPath, Selector, VertexLabels, VertexPattern,
};
use crate::error::Result;

const MODES: &[(&str, PathMode)] =
    &[("WALK", PathMode::Walk), ("TRAIL", PathMode::Trail), ("ACYCLIC", PathMode::Acyclic)];
const SELECTORS_AND_MODES: &[&str] = &["ANY", "ALL", "SHORTEST", "CHEAPEST", "WALK", "TRAIL", "ACYCLIC"];
const REPEATS: &[&str] = &["*", "+", "{"];

impl Parser<'_> {
    /// Looks past the name, since `FROM graph g` reads a dataset.
    pub(super) fn at_graph_term(&self) -> bool {
        self.at("GRAPH") && self.is_name(1) && {
            let past = self.past_dotted(1);
            past > 2 || self.is_any(past, &["(", "MATCH"]) || self.is_any(past, SELECTORS_AND_MODES)
        }
    }

    pub(super) fn graph_term(&mut self) -> Result<GraphTerm> {
        let start = self.start();
        self.expect("GRAPH")?;
        let graph = self.dotted()?;
        let match_first = self.eat("MATCH");
        let selector = self.selector()?;
        let mode = self.eat_choice(MODES);
        if !match_first {
            self.eat("MATCH");
        }
        let mut matches = vec![self.match_clause(false)?];
        while let Some(optional) = self.further_match() {
            matches.push(self.match_clause(optional)?);
        }
        Ok(GraphTerm { graph, selector, mode, matches, span: self.span_from(start) })
    }

    fn selector(&mut self) -> Result<Option<Selector>> {
        Ok(Some(if self.eat("ANY") {
            self.eat_choice(&[("SHORTEST", Selector::Shortest(1)), ("CHEAPEST", Selector::Cheapest(1))])
                .unwrap_or(Selector::Any)
        } else if self.eat("ALL") {
            self.expect("SHORTEST")?;
            Selector::AllShortest
        } else if self.eat("SHORTEST") {
            Selector::Shortest(self.path_count()?)
        } else if self.eat("CHEAPEST") {
            Selector::Cheapest(self.path_count()?)
        } else {
            return Ok(None);
        }))
    }

    fn path_count(&mut self) -> Result<u64> {
        let span = self.peek().span;
        match self.count()? {
            0 => Err(SyntaxError::new("a selector must keep at least 1 path", span)),
            count => Ok(count),
        }
    }

    /// Takes the opening of another `MATCH`, and tells whether it is optional.
    fn further_match(&mut self) -> Option<bool> {
        if self.eat("MATCH") || self.eat_all(&["INNER", "MATCH"]) {
            return Some(false);
        }
        (self.eat_all(&["LEFT", "MATCH"]) || self.eat_all(&["LEFT", "OUTER", "MATCH"])).then_some(true)
    }

    fn match_clause(&mut self, optional: bool) -> Result<Match> {
        if self.is_any(0, SELECTORS_AND_MODES) {
            return Err(self.error("one selector and then one mode may stand only at the start of a `GRAPH` term"));
        }
        let mut chains = vec![self.chain()?];
        while self.is_vertex(1) && self.eat(",") {
            chains.push(self.chain()?);
        }
        Ok(Match { optional, chains })
    }

    fn is_vertex(&self, distance: usize) -> bool {
        let past_variable = distance + 1 + usize::from(self.is_name(distance + 1));
        self.is(distance, "(") && self.is_any(past_variable, &[":", ")", "WHERE"])
    }

    fn chain(&mut self) -> Result<Chain> {
        let start = self.vertex()?;
        let mut steps = Vec::new();
        while self.is_any(0, &["-", "<"]) {
            steps.push((self.link()?, self.vertex()?));
        }
        Ok(Chain { start, steps })
    }

    fn vertex(&mut self) -> Result<VertexPattern> {
        self.lengthen_chain()?;
        let start = self.start();
        if !self.eat("(") {
            return Err(self.expected("a vertex such as `(v:Label)`"));
        }
        let variable = self.element_variable()?;
        let labels = self.after(":", Self::vertex_labels)?.unwrap_or(VertexLabels::Any);
        let filter = self.after("WHERE", Self::expr)?;
        self.expect(")")?;
        Ok(VertexPattern { variable, labels, filter, span: self.span_from(start) })
    }

    fn element_variable(&mut self) -> Result<Option<Name>> {
        (self.is_word(0) && !self.at("WHERE")).then(|| self.name()).transpose()
    }

    fn vertex_labels(&mut self) -> Result<VertexLabels> {
        if self.eat("^") {
            self.label_set().map(VertexLabels::Except)
        } else {
            self.label_set().map(VertexLabels::OneOf)
        }
    }

    fn label_set(&mut self) -> Result<Vec<Name>> {
        let bracketed = self.eat("(");
        let labels = self.separated("|", Self::label)?;
        if bracketed {
            self.expect(")")?;
        }
        Ok(labels)
    }

    fn link(&mut self) -> Result<Link> {
        let start = self.start();
        let points_left = self.eat("<");
        self.expect("-")?;
        let (mut variable, mut path, mut filter, mut cost) = (None, RegularPath::Any, None, None);
        if self.eat("[") {
            let cost_comes_first = self.at("COST") && !self.is_any(1, &[":", "]", "WHERE", "COST", "*", "+", "{"]);
            if !cost_comes_first {
                variable = self.element_variable()?;
            }
            path = if self.eat(":") { self.link_labels()? } else { self.repeated(RegularPath::Any)? };
            filter = self.after("WHERE", Self::expr)?;
            cost = self.after("COST", Self::expr)?;
            self.expect_all(&["]", "-"])?;
        }
        let direction = match (points_left, self.eat(">")) {
            (false, false) => Direction::Either,
            (false, true) => Direction::Right,
            (true, false) => Direction::Left,
            (true, true) => {
                let message = "a link has one arrowhead at most; leave both out to match either direction";
                return Err(SyntaxError::new(message, self.span_from(start)));
            }
        };
        Ok(Link { variable, direction, path, filter, cost, span: self.span_from(start) })
    }
}

/// Regular paths.
impl Parser<'_> {
    /// Two forms predate regular paths and keep their meaning: `^L` or `^(L|M)` alone is a negation, and the repeat
    /// in `A|B+` covers the list.
    fn link_labels(&mut self) -> Result<RegularPath> {
        let path = if self.at_negation() {
            self.advance();
            RegularPath::Except(self.label_set()?)
        } else if self.ends_labels(self.past_label_list(0)) {
            let labels = self.separated("|", |parser| parser.label().map(RegularPath::Label))?;
            one_or(labels, RegularPath::Alternatives)
        } else {
            return self.alternatives();
        };
        self.repeated(path)
    }

    fn at_negation(&self) -> bool {
        let past = if self.is(1, "(") {
            self.past_label_list(2).filter(|&past| self.is(past, ")")).map(|past| past + 1)
        } else {
            self.is_word(1).then_some(2)
        };
        self.at("^") && self.ends_labels(past)
    }

    /// The distance to the first token after `A|B|C`, if such a list starts at `distance`.
    fn past_label_list(&self, distance: usize) -> Option<usize> {
        let mut past = distance + 1;
        while self.is(past, "|") && self.is_word(past + 1) {
            past += 2;
        }
        self.is_word(distance).then_some(past)
    }

    /// Whether nothing of the regular path is left at `distance`, or only a repeat.
    fn ends_labels(&self, distance: Option<usize>) -> bool {
        distance.is_some_and(|mut distance| {
            if self.is_any(distance, REPEATS) {
                distance += self.ahead(distance).closes_after.unwrap_or(0) + 1;
            }
            !self.is_any(distance, &["|", "/"])
        })
    }

    fn alternatives(&mut self) -> Result<RegularPath> {
        let choices = self.nested(|parser| parser.separated("|", Self::sequence))?;
        Ok(one_or(choices, RegularPath::Alternatives))
    }

    fn sequence(&mut self) -> Result<RegularPath> {
        let parts = self.nested(|parser| {
            parser.separated("/", |parser| {
                parser.lengthen_chain()?;
                let step = parser.path_step()?;
                parser.repeated(step)
            })
        })?;
        Ok(one_or(parts, RegularPath::Sequence))
    }

    fn path_step(&mut self) -> Result<RegularPath> {
        if self.eat("^") {
            Ok(RegularPath::Backwards(Box::new(self.nested(Self::path_step)?)))
        } else if self.eat("(") {
            let path = self.alternatives()?;
            self.expect(")")?;
            Ok(path)
        } else {
            self.label().map(RegularPath::Label)
        }
    }

    /// `path` under the repeat that follows, if one does.
    fn repeated(&mut self, path: RegularPath) -> Result<RegularPath> {
        let (min, max) = if self.eat("*") {
            (0, None)
        } else if self.eat("+") {
            (1, None)
        } else if self.at("{") {
            self.repeat_bounds()?
        } else {
            return Ok(path);
        };
        Ok(RegularPath::Repeat { path: Box::new(path), min, max })
    }

    fn repeat_bounds(&mut self) -> Result<(u64, Option<u64>)> {
        let start = self.advance().start;
        let min = if self.at(",") { 0 } else { self.count()? };
        let max = if self.eat(",") { (!self.at("}")).then(|| self.count()).transpose()? } else { Some(min) };
        self.expect("}")?;
        match max {
            Some(max) if max < min => {
                let message = format!("the upper bound {max} is below the lower bound {min}");
                Err(SyntaxError::new(message, self.span_from(start)))
            }
            _ => Ok((min, max)),
        }
    }

    fn separated<T>(&mut self, separator: &str, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }
}

fn one_or(parts: Vec<RegularPath>, combine: fn(Vec<RegularPath>) -> RegularPath) -> RegularPath {
    <[RegularPath; 1]>::try_from(parts).map_or_else(combine, |[only]| only)
}
