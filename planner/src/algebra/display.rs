//! A plan as `EXPLAIN` shows it: one line for each step, in the order in which rows pass through them.

use std::fmt::Write;

use itertools::Itertools;
use quiver_exec::{AggregateFunction, Goal};
use quiver_model::Kind;

use super::{
    Aggregate, Expr, Link, Move, Op, Pace, PathLink, Program, Relation, Repeats, Route, SortKey, Step, TableSource, Var,
};
use crate::session::parameter_name;

/// `note` gives the text to put after a step.
pub fn explain(program: &Program, note: &dyn Fn(&Step) -> String) -> String {
    let mut printer = Printer { program, note, text: String::new() };
    for (index, constant) in program.constants.iter().enumerate() {
        printer.section(&format!("Constant @{index}"), constant);
    }
    for table in &program.symbols.tables {
        if let TableSource::Temporary(rows) = &table.source {
            printer.section(&format!("Build {}", table.name), rows);
        }
    }
    for (index, tabulation) in program.symbols.tabulations.iter().enumerate() {
        let results = tabulation.results.iter().map(|var| format!(", {}", printer.var(var))).join("");
        printer.line(0, &format!("Tabulate %{index}: passed{results}"));
        printer.steps(&tabulation.steps, 1);
    }
    printer.relation(&program.root, 0);
    printer.text
}

struct Printer<'a> {
    program: &'a Program,
    note: &'a dyn Fn(&Step) -> String,
    text: String,
}

impl Printer<'_> {
    fn line(&mut self, depth: usize, line: &str) {
        let _ = writeln!(self.text, "{:indent$}{line}", "", indent = 2 * depth);
    }

    fn section(&mut self, title: &str, relation: &Relation) {
        self.line(0, title);
        self.relation(relation, 1);
    }

    fn relation(&mut self, relation: &Relation, depth: usize) {
        self.steps(&relation.steps, depth);
        let fetches = relation.value.any(&|expr| matches!(expr.op, Op::Fetch(_)));
        self.line(depth, &format!("{} {}", if fetches { "Fetch" } else { "Return" }, self.expr(&relation.value)));
    }

    fn steps(&mut self, steps: &[Step], depth: usize) {
        for step in steps {
            if let Step::Receive(fragment) = step {
                self.steps(&fragment.steps, depth);
            }
            self.line(depth, &format!("{}{}", self.step(step), (self.note)(step)));
            if let Step::Union { branches, .. } = step {
                for (steps, values) in branches {
                    self.line(depth + 1, &format!("Branch {}", self.list(values)));
                    self.steps(steps, depth + 2);
                }
            } else if !matches!(step, Step::Receive(_)) {
                step.subplans().into_iter().for_each(|steps| self.steps(steps, depth + 1));
            }
        }
    }

    fn step(&self, step: &Step) -> String {
        let assignments =
            |pairs: &[(Var, Expr)]| pairs.iter().map(|(var, value)| self.assign(var, self.expr(value))).join(", ");
        match step {
            Step::Scan(var) => format!("ShardScan {} in {}", self.var(var), self.tables(var.tables())),
            Step::Lookup { var, keys } => {
                let keys = keys.iter().map(|(path, key)| format!("{} = {}", path.join("."), self.expr(key))).join(", ");
                format!("Lookup {} in {} by {keys}", self.var(var), self.tables(var.tables()))
            }
            Step::Let { var, value } => format!("Let {} = {}", self.var(var), self.expr(value)),
            Step::Filter(test) => format!("Filter {}", self.expr(test)),
            Step::Unnest { collection, item, position } => {
                let position = position.iter().map(|position| format!(" at {}", self.var(position))).join("");
                format!("Unnest {}{position} in {}", self.var(item), self.expr(collection))
            }
            Step::Apply(_) => "Apply".to_owned(),
            Step::Optional { results, .. } => format!("Apply optional {}", assignments(results)).trim_end().to_owned(),
            Step::Exists { found, .. } => format!("Apply {} = exists", self.var(found)),
            Step::HashJoin { keys, builds_input, .. } => {
                let keys =
                    keys.iter().map(|(own, other)| format!("{} = {}", self.expr(own), self.expr(other))).join(", ");
                format!("HashJoin on {keys}, building the rows {}", if *builds_input { "above" } else { "below" })
            }
            Step::Union { vars, .. } => format!("Union {}", vars.iter().map(|var| self.var(var)).join(", ")),
            Step::Aggregate { keys, aggregates } => {
                let aggregates = aggregates.iter().map(|(var, it)| self.assign(var, self.aggregate(it))).join(", ");
                match (keys.is_empty(), aggregates.is_empty()) {
                    (true, _) => format!("Aggregate {aggregates}"),
                    (false, true) => format!("Distinct {}", assignments(keys)),
                    (false, false) => format!("Aggregate {aggregates} by {}", assignments(keys)),
                }
            }
            Step::Window(window) => {
                let calls =
                    window.calls.iter().map(|(var, call)| format!("{}({})", self.var(var), self.list(&call.arguments)));
                format!(
                    "Window {} by [{}] in order [{}]",
                    calls.format(", "),
                    self.list(&window.partition),
                    self.order(&window.order)
                )
            }
            Step::Sort(keys) => format!("Sort {}", self.order(keys)),
            Step::Limit { count, offset } => {
                let offset = offset.iter().map(|offset| format!(" offset {}", self.expr(offset))).join("");
                format!("Limit {}{offset}", count.as_ref().map_or_else(|| "all".to_owned(), |count| self.expr(count)))
            }
            Step::Link(link) => self.link(link),
            Step::Intersect(links) => format!("Intersect {}", links.iter().map(|link| self.arrow(link)).join(" and ")),
            Step::Expand(expand) => {
                let avoided = [&expand.visited_vertices, &expand.visited_edges].into_iter().flatten();
                let avoided = avoided.map(|visited| format!(", not in {}", self.expr(visited))).join("");
                let (labels, next) =
                    (self.labels(&expand.moves), expand.vertex.iter().map(|next| self.var(next)).join(""));
                format!("Expand ({})-[{labels}]->({next}){avoided}", self.expr(&expand.from))
            }
            Step::Recurse(recurse) => {
                let pace = match recurse.pace {
                    Pace::Free => "",
                    Pace::Distinct { split_by: 0 } => " distinct",
                    Pace::Distinct { .. } => " distinct, split",
                    Pace::Rounds { split_by: 0 } => " in rounds",
                    Pace::Rounds { .. } => " in rounds, split",
                    Pace::BreadthFirst { split_by: 0 } => " breadth first",
                    Pace::BreadthFirst { .. } => " breadth first, split",
                };
                let state = recurse.state.iter().map(|state| {
                    format!("{} = {} then {}", self.var(&state.var), self.expr(&state.first), self.expr(&state.next))
                });
                let onward = recurse.onward.iter().map(|test| format!(" while {}", self.expr(test))).join("");
                let across = recurse.across.iter().map(|keys| format!(", partitioned by {}", self.list(keys))).join("");
                format!("FixedPoint{pace} {}{onward}{across}", state.format(", "))
            }
            Step::OwnScan(var) => {
                format!("ShardScan {} in {}, on each worker", self.var(var), self.tables(var.tables()))
            }
            Step::Receive(fragment) => match &fragment.route {
                Route::Gather => "Send to one worker".to_owned(),
                Route::Merge(keys) => format!("Send to one worker, merging by {}", self.order(keys)),
                Route::By(keys) => format!("Send to the owner of {}", self.list(keys)),
                Route::InTurn => "Send to each worker in turn".to_owned(),
                Route::Broadcast => "Send to all workers".to_owned(),
                Route::Keep => "Keep on each worker".to_owned(),
            },
            Step::Spread { .. } => "Spread".to_owned(),
        }
    }

    fn arrow(&self, link: &Link) -> String {
        let (near, far) = link.ends();
        let arrow = match (link.is_directed, link.starts_at_head) {
            (false, _) => format!("-[{}]-", link.description),
            (true, false) => format!("-[{}]->", link.description),
            (true, true) => format!("<-[{}]-", link.description),
        };
        format!("({}){arrow}({})", self.var(near), self.var(far))
    }

    fn link(&self, link: &Link) -> String {
        let (operator, mode) = link.path.as_ref().map_or(("Expand".to_owned(), String::new()), |path| self.path(path));
        let closes = if link.defines_far_end { "" } else { ", both ends known" };
        format!("{operator} {}{mode}{closes}", self.arrow(link))
    }

    fn path(&self, path: &PathLink) -> (String, String) {
        let operator = match path.search {
            None => "FixedPoint".to_owned(),
            Some(Goal::Shortest(1)) if path.vertices.is_none() && path.edges.is_none() => "Reach".to_owned(),
            Some(Goal::Shortest(count)) => format!("Shortest {count}"),
            Some(Goal::AllShortest) => "Shortest all".to_owned(),
            Some(Goal::Cheapest(count)) => format!("Cheapest {count}"),
        };
        let mode = match path.repeats {
            Repeats::ANY => " walk",
            Repeats::OF_VERTICES => " trail",
            _ => " acyclic",
        };
        (operator, format!("{mode}{}", path.cost.iter().map(|cost| format!(" cost {}", self.expr(cost))).join("")))
    }

    fn aggregate(&self, aggregate: &Aggregate) -> String {
        let name = match aggregate.function {
            AggregateFunction::Count if aggregate.argument == Expr::literal(true) && aggregate.filter.is_none() => {
                return "count(*)".to_owned();
            }
            AggregateFunction::Collect { .. } => "collect".to_owned(),
            AggregateFunction::WideSum | AggregateFunction::SumOfWideSums | AggregateFunction::SumOfCounts => {
                "sum".to_owned()
            }
            other => format!("{other:?}").to_lowercase(),
        };
        let filter = aggregate.filter.iter().map(|test| format!(" where {}", self.expr(test))).join("");
        format!("{name}({}{filter})", self.expr(&aggregate.argument))
    }

    fn order(&self, keys: &[SortKey]) -> String {
        keys.iter()
            .map(|key| format!("{}{}", self.expr(&key.value), if key.descending { " desc" } else { "" }))
            .join(", ")
    }

    fn assign(&self, var: &Var, value: String) -> String {
        format!("{} = {value}", self.var(var))
    }

    fn labels(&self, moves: &[Move]) -> String {
        let name = |step: &Move| format!("{}{}", if step.backward { "^" } else { "" }, self.tables(&[step.edges]));
        moves.iter().map(name).unique().join("|")
    }

    fn tables(&self, tables: &[u32]) -> String {
        tables.iter().map(|table| &self.program.symbols.table(*table).name).join("|")
    }

    /// Variables that share a name are told apart by a count.
    fn var(&self, var: &Var) -> String {
        let (names, id) = (&self.program.symbols.names, var.id as usize);
        if var.id == Var::UNNAMED {
            return "item".to_owned();
        }
        let name = if names[id].is_empty() { "_" } else { &names[id] };
        match names[..id].iter().filter(|other| **other == names[id]).count() {
            0 => name.to_owned(),
            earlier => format!("{name}#{}", earlier + 1),
        }
    }

    fn list(&self, exprs: &[Expr]) -> String {
        exprs.iter().map(|expr| self.expr(expr)).join(", ")
    }

    fn expr(&self, expr: &Expr) -> String {
        const LONGEST_LITERAL: usize = 60;
        let operands = &expr.operands;
        let call = |name: &str| format!("{name}({})", self.list(operands));
        match &expr.op {
            Op::Var(id) => self.var(&Var { id: *id, ty: expr.ty.clone() }),
            Op::Literal(value) if value.is_unknown() => value.type_name().to_owned(),
            Op::Literal(value) => match value.to_string() {
                text if text.len() > LONGEST_LITERAL => text.chars().take(LONGEST_LITERAL).chain(['…']).collect(),
                text => text,
            },
            Op::Parameter(parameter) => parameter_name(parameter),
            Op::Constant(index) => format!("@{index}"),
            Op::Call(function, _) => {
                let name = function.name();
                let is_infix = matches!(name, "and" | "or" | "in" | "div") || !name.contains(char::is_alphabetic);
                if is_infix { self.infix(name, operands) } else { call(name) }
            }
            Op::Field(name) => format!("{}.{name}", self.expr(&operands[0])),
            Op::Fetch(path) => [self.expr(&operands[0])].iter().chain(super::without_mark(path)).join("."),
            Op::Listed(path) => format!("{}.{}, in list order", self.expr(&operands[0]), path.join(".")),
            Op::Alike(path) => format!("first with {}.{}", self.expr(&operands[0]), path.join(".")),
            Op::Object => {
                let fields = expr.as_fields().unwrap_or_default();
                format!("{{{}}}", fields.iter().map(|(name, value)| format!("{name}: {}", self.expr(value))).join(", "))
            }
            Op::Collection if matches!(expr.ty.kind, Kind::Multiset(_)) => format!("{{{{{}}}}}", self.list(operands)),
            Op::Collection => format!("[{}]", self.list(operands)),
            Op::Cast | Op::EdgeCost => self.expr(&operands[0]),
            Op::Differ => self.infix("is not", operands),
            Op::IsIn(tables) => format!("{} is {}", self.expr(&operands[0]), self.tables(tables)),
            Op::Degree(moves) => format!("edges({}, {})", self.labels(moves), self.list(operands)),
            Op::Recall { tabulation, column } => format!("%{tabulation}.{column}[{}]", self.list(operands)),
            Op::Case => call("case"),
            Op::RowNumber => call("row_number"),
            Op::Append => call("append"),
            Op::Reverse => call("reverse"),
        }
    }

    fn infix(&self, operator: &str, operands: &[Expr]) -> String {
        format!("({})", operands.iter().map(|operand| self.expr(operand)).join(&format!(" {operator} ")))
    }
}
