//! A program's tables and variables, and the expressions whose types depend on them.

use quiver_functions::Function;
use quiver_model::{Error, Kind, Object, Place, Result, Type, Value};
use serde::{Deserialize, Serialize};

use super::{Expr, Op, Step, Table, TableId, Tabulation, UNPROJECTED, Var, VarId};

/// These look only at the shape of a value, so the references in it can stay unfetched.
const SHAPE_FUNCTIONS: [&str; 8] =
    ["len", "exists", "get_item", "array_count", "strict_count", "is_null", "is_missing", "is_unknown"];

#[derive(Debug, Clone, Default, Hash, Serialize, Deserialize)]
pub struct Symbols {
    pub tables: Vec<Table>,
    pub tabulations: Vec<Tabulation>,
    /// What `EXPLAIN` calls each variable.
    pub names: Vec<String>,
    /// While the `WHERE` in an element's brackets is bound. As in Graphix, it sees the fields that a body leaves out.
    pub filtered_element: Option<VarId>,
}

impl Symbols {
    pub fn var(&mut self, name: &str, ty: Type) -> Var {
        self.names.push(name.to_owned());
        Var { id: self.names.len() as u32 - 1, ty }
    }

    pub fn reference(&mut self, name: &str, tables: impl IntoIterator<Item = TableId>) -> Var {
        let tables: std::collections::BTreeSet<TableId> = tables.into_iter().collect();
        self.var(name, Type::known(Kind::Reference(tables.into_iter().collect())))
    }

    pub fn add_table(&mut self, table: Table) -> TableId {
        self.tables.push(table);
        self.tables.len() as TableId - 1
    }

    pub fn table(&self, id: TableId) -> &Table {
        &self.tables[id as usize]
    }

    /// Whether it is a table of edges, or of their ends.
    pub fn is_of_graph(&self, id: TableId) -> bool {
        let mut ends = self.tables.iter().flat_map(|table| table.ends.iter().flatten());
        self.table(id).ends.is_some() || ends.any(|end| end.vertices == id)
    }

    /// A variable that holds `value`.
    pub fn hold(&mut self, name: &str, value: Expr, steps: &mut Vec<Step>) -> Var {
        value.as_var().unwrap_or_else(|| {
            let var = self.var(name, value.ty.clone());
            steps.push(Step::Let { var: var.clone(), value });
            var
        })
    }

    /// An expression for `value` that can be repeated freely. An object stays as its separate fields.
    pub fn pin(&mut self, name: &str, value: &Expr, steps: &mut Vec<Step>) -> Expr {
        /// Past this an object is held whole, or objects of objects would double in size at each level.
        const MOST_PARTS: usize = 4096;
        if value.size() > MOST_PARTS {
            return self.hold(name, value.clone(), steps).expr();
        }
        value.map_leaves(&mut |field, leaf| match leaf.is_trivial() {
            true => leaf.clone(),
            false => self.hold(if field.is_empty() { name } else { field }, leaf.clone(), steps).expr(),
        })
    }

    /// `base.name`
    pub fn field(&self, base: Expr, name: &str) -> Expr {
        let fetch = |reference: &Expr, path: Vec<String>, tables: &[TableId]| {
            let types = tables.iter().map(|table| self.table(*table).type_at(&path));
            let ty = types.fold(Type::EMPTY, |ty, other| ty.union(&other)).or_unknowns_of(&reference.ty);
            Expr::new(Op::Fetch(path), vec![reference.clone()], ty)
        };
        match (&base.op, &base.ty.kind) {
            (Op::Object, Kind::Object(fields)) => match fields.iter().position(|field| field.name == name) {
                Some(position) => base.operands[position].clone(),
                None => Expr::literal(Value::Missing),
            },
            (Op::Literal(value), _) => Expr::literal(value.field(name).clone()),
            (op, Kind::Reference(tables)) => {
                let path = vec![name.to_owned()];
                let is_left_out = |table: &Table| {
                    table.stored_path(&path).is_none() && table.source_type.path(&path).kind != Kind::Nothing
                };
                let is_marked = self.filtered_element.is_some_and(|id| *op == Op::Var(id))
                    && tables.iter().any(|table| is_left_out(self.table(*table)));
                fetch(&base, is_marked.then(|| UNPROJECTED.to_owned()).into_iter().chain(path).collect(), tables)
            }
            (Op::Fetch(path), _) if let Kind::Reference(tables) = &base.operands[0].ty.kind => {
                fetch(&base.operands[0], [path.as_slice(), &[name.to_owned()]].concat(), tables)
            }
            _ => {
                let ty = base.ty.field(name);
                Expr::new(Op::Field(name.to_owned()), vec![base], ty)
            }
        }
    }

    pub fn path(&self, base: Expr, path: &[String]) -> Expr {
        path.iter().fold(base, |base, name| self.field(base, name))
    }

    /// `value` with each reference in it replaced by its row.
    pub fn resolve(&self, value: Expr) -> Expr {
        if !value.ty.kind.holds_reference() {
            return value;
        }
        value.map_leaves(&mut |_, leaf| match leaf.ty.kind.holds_reference() {
            true => Expr::new(Op::Fetch(Vec::new()), vec![leaf.clone()], self.resolved_type(&leaf.ty)),
            false => leaf.clone(),
        })
    }

    pub fn resolved_type(&self, ty: &Type) -> Type {
        ty.with_kind(match &ty.kind {
            Kind::Reference(tables) => {
                let rows = tables.iter().fold(Type::EMPTY, |rows, table| rows.union(&self.table(*table).row_type));
                return rows.or_unknowns_of(ty);
            }
            Kind::Array(item) => Kind::array(self.resolved_type(item)),
            Kind::Multiset(item) => Kind::multiset(self.resolved_type(item)),
            Kind::Object(fields) => Kind::object(fields.iter().map(|it| (it.name.clone(), self.resolved_type(&it.ty)))),
            other => other.clone(),
        })
    }

    /// The type that holds all `values`. References stay as they are only where nothing else is mixed with them.
    pub fn unify(&self, mut values: Vec<Expr>) -> (Vec<Expr>, Type) {
        let kinds = || values.iter().map(|value| &value.ty.kind).filter(|kind| **kind != Kind::Nothing);
        if !itertools::Itertools::all_equal(&mut kinds()) && !kinds().all(|kind| matches!(kind, Kind::Reference(_))) {
            values = values.into_iter().map(|value| self.resolve(value)).collect();
        }
        let ty = values.iter().fold(Type::EMPTY, |ty, value| ty.union(&value.ty));
        (values, ty)
    }

    pub fn collection(&self, items: Vec<Expr>, is_array: bool) -> Expr {
        if let Some(values) = items.iter().map(constant_value).collect() {
            return Expr::literal(if is_array { Value::Array(values) } else { Value::Multiset(values) });
        }
        let (items, item) = self.unify(items);
        Expr::new(Op::Collection, items, Type::known(if is_array { Kind::array(item) } else { Kind::multiset(item) }))
    }

    pub fn case(&self, branches: Vec<(Expr, Expr)>, otherwise: Expr) -> Expr {
        let (tests, results): (Vec<_>, Vec<_>) = branches.into_iter().unzip();
        let (mut results, ty) = self.unify(results.into_iter().chain([otherwise]).collect());
        let otherwise = results.pop();
        Expr::new(Op::Case, tests.into_iter().zip(results).flat_map(<[Expr; 2]>::from).chain(otherwise).collect(), ty)
    }

    /// A call of a built-in that the planner itself names.
    pub fn call(&self, name: &str, arguments: impl Into<Vec<Expr>>) -> Result<Expr> {
        self.call_at(built_in(name)?, arguments.into(), Place::default())
    }

    pub fn call_at(&self, function: &'static Function, arguments: Vec<Expr>, place: Place) -> Result<Expr> {
        let keeps_references = SHAPE_FUNCTIONS.iter().any(|name| quiver_functions::lookup(name) == Some(function));
        let arguments: Vec<Expr> = (arguments.into_iter().enumerate())
            .map(
                |(position, argument)| {
                    if keeps_references && position == 0 { argument } else { self.resolve(argument) }
                },
            )
            .collect();
        let types: Vec<Type> = arguments.iter().map(|argument| argument.ty.clone()).collect();
        let ty = function.return_type(&types).map_err(|error| error.at(place))?;
        Ok(Expr::new(Op::Call(function, place), arguments, ty))
    }

    /// Whether `test` is TRUE, as a boolean that is never unknown.
    pub fn is_true(&self, test: Expr) -> Expr {
        if test.ty == Type::known(Kind::Boolean) {
            return test;
        }
        self.case(vec![(test, Expr::literal(true))], Expr::literal(false))
    }

    /// The `and` or `or` of at least one operand.
    pub fn connect(&self, connective: &str, mut operands: Vec<Expr>) -> Result<Expr> {
        if operands.len() == 1 { Ok(operands.remove(0)) } else { self.call(connective, operands) }
    }
}

pub fn built_in(name: &str) -> Result<&'static Function> {
    quiver_functions::lookup(name).ok_or_else(|| Error::internal(format!("there is no built-in `{name}`")))
}

fn constant_value(expr: &Expr) -> Option<Value> {
    let Some(fields) = expr.as_fields() else { return expr.as_literal().cloned() };
    let values = fields.into_iter().map(|(name, value)| Some((name, constant_value(&value)?)));
    Some(Value::Object(Object::from_distinct(values.collect::<Option<Vec<_>>>()?)))
}
