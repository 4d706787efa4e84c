//! Defines each table in the engine, and measures its columns.

use arrow::datatypes::DataType;
use itertools::Itertools;
use quiver_engine::Engine;
use quiver_model::{Error, Result, Value};
use quiver_syntax::quote_name;

use crate::discover::{Source, identifier};
use crate::field::{Field, MAX_LISTS};
use crate::query::{self, as_count, literal};
use crate::table::{Atom, Class, Column, Origin, Table};
use crate::words::{self, Names};

/// How many values tell what class a column is of.
const GLANCE: usize = 200;
const SAMPLE: u64 = 500;
/// Strings that are longer than this on average are prose.
const LONGEST_KEY: usize = 100;

/// The table in `source`. If that is one document that only wraps lists of objects, each of those is a table too.
pub async fn tables(engine: &Engine, source: &Source, names: &mut Names) -> Result<Vec<Table>> {
    let name = names.claim(&source.name);
    let mut whole = define(engine, &name, Origin::Files(literal(&source.location))).await?;
    let mut tables = Vec::new();
    let has_id = whole.columns.iter().any(|column| !column.field.is_listed() && column.name.words == ["id"]);
    if whole.rows == 1 && !has_id {
        let inner = whole.columns.iter().map(|column| &column.field).filter(|field| !field.path.is_empty());
        let lists = inner.filter_map(|field| field.lists.first().cloned()).dedup().collect_vec();
        for list in &lists {
            // In `{"results": […]}` the file's name says more.
            let wanted = if lists.len() == 1 { format!("{name}_data") } else { identifier(&list.join("_")) };
            let unnest = Field { lists: vec![list.clone()], path: Vec::new() }.unnests();
            let view = Origin::View(format!("FROM {} r{unnest} SELECT VALUE e", whole.quoted()));
            tables.push(define(engine, &names.claim(&wanted), view).await?);
        }
        if !lists.is_empty() {
            whole.columns.clear();
            whole.words.clear();
        }
    }
    tables.insert(0, whole);
    for table in &mut tables {
        for index in 0..table.columns.len() {
            let mut column = table.columns[index].clone();
            if column.class != Class::Other {
                column.class = classify(engine, table, &column).await?;
                measure(engine, table, &mut column).await?;
            }
            table.columns[index] = column;
        }
    }
    Ok(tables)
}

async fn define(engine: &Engine, name: &str, origin: Origin) -> Result<Table> {
    let quoted = quote_name(name);
    let definition = match &origin {
        Origin::Files(location) => format!("CREATE EXTERNAL DATASET {quoted} FROM {location}"),
        Origin::View(query) => format!("CREATE VIEW {quoted} AS {query}"),
    };
    query::items(engine, &definition).await?;
    let schema = query::schema(engine, &quoted).await?;
    let row @ DataType::Struct(_) = schema.field(0).data_type() else {
        return Err(Error::invalid("it has no rows, or they are not all objects"));
    };
    let mut columns = Vec::new();
    add_columns(row, Field::default(), &mut columns);
    let rows = query::count(engine, &format!("FROM {quoted} r")).await?;
    Ok(Table { name: name.to_owned(), words: words::of_table(name), origin, rows, columns, keys: Vec::new() })
}

fn add_columns(data_type: &DataType, mut field: Field, columns: &mut Vec<Column>) {
    let class = match data_type {
        DataType::Struct(members) => {
            for member in members {
                let mut inner = field.clone();
                inner.path.push(member.name().clone());
                add_columns(member.data_type(), inner, columns);
            }
            return;
        }
        DataType::List(item) if field.lists.len() < MAX_LISTS => {
            field.lists.push(std::mem::take(&mut field.path));
            return add_columns(item.data_type(), field, columns);
        }
        // Mixed values come as text too.
        DataType::Utf8 => Class::Text,
        DataType::FixedSizeBinary(_) => Class::Uuid,
        DataType::Binary => Class::Binary,
        DataType::Date32 | DataType::Timestamp(..) => Class::Instant,
        // A data frame turns integers into floats as soon as one is missing.
        number if number.is_numeric() => Class::Integer,
        _ => Class::Other,
    };
    columns.push(Column::new(field, class));
}

/// The class that its first values show, where the type leaves that open.
async fn classify(engine: &Engine, table: &Table, column: &Column) -> Result<Class> {
    let text = format!("{} SELECT VALUE {} LIMIT {GLANCE}", table.clauses(&[column]), column.comparable());
    let values = query::items(engine, &text).await?;
    let Some(atoms) = values.iter().map(Atom::of).collect::<Option<Vec<_>>>() else { return Ok(Class::Other) };
    let texts = values.iter().filter_map(Value::as_str).collect_vec();
    let is_whole = |atom: &Atom| match atom {
        Atom::Number(_) => true,
        Atom::Text(text) => text.len() < 19 && words::is_number(text),
    };
    let is_instant = |text: &&str| {
        let opening = text.bytes().take(10).map(|byte| if byte.is_ascii_digit() { b'0' } else { byte });
        opening.eq(*b"0000-00-00")
    };
    Ok(match column.class {
        _ if atoms.is_empty() || texts.iter().map(|text| text.len()).sum::<usize>() > LONGEST_KEY * atoms.len() => {
            Class::Other
        }
        Class::Text if atoms.iter().any(is_whole) && atoms.iter().all(|it| is_whole(it) || it.is_placeholder()) => {
            Class::Digits
        }
        Class::Text if texts.iter().all(is_instant) => Class::Instant,
        class => class,
    })
}

/// Fills in the counts, the range and the sample.
pub async fn measure(engine: &Engine, table: &Table, column: &mut Column) -> Result<()> {
    let (clauses, value) = (table.clauses(&[column]), column.comparable());
    if column.class == Class::Other {
        return Ok(());
    }
    if column.class == Class::Instant {
        // There may be as many as there are rows, which is all that the search for a key needs to know.
        column.known = query::count(engine, &clauses).await?;
        column.distinct = column.known;
        return Ok(());
    }
    let range =
        if column.is_number() { format!(", MIN({value}) AS least, MAX({value}) AS most") } else { String::new() };
    let text = format!("{clauses} SELECT COUNT(*) AS known, COUNT(DISTINCT {value}) AS different{range}");
    let totals = query::items(engine, &text).await?.pop().unwrap_or_default();
    (column.known, column.distinct) = (as_count(totals.field("known")), as_count(totals.field("different")));
    let ends = ["least", "most"].map(|end| Atom::of(totals.field(end)));
    column.range = ends.iter().flatten().filter_map(Atom::number).collect_tuple();
    if !column.can_identify() {
        return Ok(());
    }

    let text = match column.distinct <= SAMPLE {
        true => format!("{clauses} SELECT DISTINCT VALUE {value}"),
        // By position, so that every run takes the same values. The multiplier keeps it out of step with the data.
        false => format!(
            "FROM ({clauses} SELECT VALUE {value}) v AT place WHERE place * 1640531527 % 4294967296 < {} SELECT VALUE v",
            (SAMPLE << 32) / column.known
        ),
    };
    let sample = query::items(engine, &text).await?;
    column.sample = sample.iter().filter_map(Atom::of).chain(ends.into_iter().flatten()).sorted().dedup().collect();
    Ok(())
}
