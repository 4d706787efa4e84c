//! Words, operators, calls and shorthands.

use quiver_syntax::ast::{Expr, ExprKind, Literal, Parameter, StatementKind};

use crate::{check, check_error, check_same, parameters, parsed};

fn expr(text: &str) -> Expr {
    match parsed(text).remove(0).kind {
        StatementKind::Query(expr) => expr,
        other => panic!("not a query: {other:?}"),
    }
}

#[test]
fn numbers() {
    check("[12, 1.5, .5, 1e-3, 2.5f]", "[12 Double(1.5) Double(0.5) Double(0.001) Float(2.5)]");
    check("-9223372036854775808", "Query(-9223372036854775808)");
    check("1-2", "Binary(Subtract 1 2)");
    check_error("9223372036854775808", "does not fit in a bigint");
    check_error("1 - 9223372036854775808", "does not fit in a bigint");
}

#[test]
fn strings_and_their_escapes() {
    let string = |text: &str| ExprKind::Literal(Literal::String(text.to_owned()));
    assert_eq!(expr(r#"'it''s \"\t\u00e9\ud83c\udff9\/'"#).kind, string("it's \"\té🏹/"));
    assert_eq!(expr(r#"E"a\nb""#).kind, string("a\nb"));
    check("`a``b`.select", "Field(a`b select)");
    check_error(r"'\d'", r"unknown escape `\d`");
    check_error(r"'\ud83c'", "half of a surrogate pair");
    check_error(r"'\u+123'", "four hex digits");
    check_error("'open", "no closing '");
}

#[test]
fn comments_nest_and_hints_vanish() {
    check_same("1 /* a /* b */ c */ + /*+ hint */ 2 -- x\n * 3 // y", "1 + 2 * 3");
    check_error("1 /* /* */", "no closing `*/`");
}

#[test]
fn precedence() {
    check("-2^2", "Binary(Power -2 2)");
    check_same("-a.b^2", "(-(a.b))^2");
    check_same("a || b + c * d ^ e", "a || (b + (c * (d ^ e)))");
    check_same("a - b - c DIV d MOD e", "(a - b) - ((c DIV d) % e)");
    check_same("a = b LIKE c || d IS NULL", "a = ((b LIKE (c || d)) IS NULL)");
    check_same("a BETWEEN b AND c = d AND e", "((a BETWEEN b AND c) = d) AND e");
    check_same("NOT a = b OR c AND d", "(NOT (a = b)) OR (c AND d)");
    check_same("NOT EXISTS a = b", "(NOT (EXISTS a)) = b");
    check_same("a<-1", "a < (-1)");
    check_error("a < b < c", "comparisons do not chain");
}

#[test]
fn chains_of_and_and_or_are_flat() {
    check("a OR b AND c AND d OR e", "Or([a And([b c d]) e])");
}

#[test]
fn negated_forms_become_not() {
    check_same("a NOT IN b", "NOT (a IN b)");
    check_same("a NOT LIKE b ESCAPE '!'", "NOT (a LIKE b ESCAPE '!')");
    check_same("a NOT BETWEEN 1 AND 2", "NOT (a BETWEEN 1 AND 2)");
    check("a IS NOT DISTINCT FROM b", "Not(Binary(DistinctFrom a b))");
    check("a IS VALUED", "Not(Is(a Unknown))");
    check_same("a IS NOT KNOWN", "a IS UNKNOWN");
}

#[test]
fn constructors() {
    check_same("(1, 2)", "[1, 2]");
    check_same("{a.b, c}", "{'b': a.b, 'c': c}");
    check("{{{'a':{'b':1}}}}", "Multiset([Object([(String(a) Object([(String(b) 1)]))])])");
    check("[{}, {{}}, []]", "Array([Object([]) Multiset([]) Array([])])");
    check_error("{1 + 2}", "expected `:` and the field's value");
}

#[test]
fn case_and_quantifiers() {
    check("CASE x WHEN 1 THEN 2 ELSE 3 END", "Case(operand=x branches=[(1 2)] otherwise=3)");
    check("ANY AND EVERY x IN a, y IN x SATISFIES y", "quantifier=SomeAndEvery bindings=[(x a) (y x)] test=y");
    check_same("a AND SOME x IN b SATISFIES x OR c", "a AND (SOME x IN b SATISFIES (x OR c))");
    check_same("EVERY x IN b SATISFIES x END OR c", "(EVERY x IN b SATISFIES x) OR c");
}

#[test]
fn shorthands_become_calls() {
    check_same("[x[1:2], x[1:], x[:2]]", "[array_slice(x, 1, 2), array_slice(x, 1), array_slice(x, 0, 2)]");
    check_same("x[*].a", "array_star(x).a");
    check_same("[CAST(x AS VARCHAR(9)), cast(x AS Double Precision)]", "[string(x), double(x)]");
    check_same("EXTRACT(YEAR FROM DATE '2031-05-06')", "get_year(date('2031-05-06'))");
    check_same("TIMESTAMP '2031-05-06 07:08:09'", "datetime('2031-05-06T07:08:09')");
    check_same("TIMESTAMP '2031-05-06'", "datetime('2031-05-06T00:00:00')");
    check_same("[INTERVAL '3' DAY, INTERVAL '-1.5' SECOND]", "[duration('P3D'), duration('-PT1.5S')]");
    check_error("CAST(x AS sum)", "expected a type to cast to");
    check_error("INTERVAL '1.5' DAY", "whole number");
}

#[test]
fn calls_and_windows() {
    check("a.b.f(DISTINCT x) FILTER (WHERE y)", "Call(name=[a b f] distinct=true args=[x] filter=y)");
    check("count(*)", "Call(name=[count] star=true)");
    check(
        "f(x) FROM LAST IGNORE NULLS OVER w(x AS y) AS (PARTITION BY p ORDER BY o DESC ROWS 2 PRECEDING EXCLUDE TIES)",
        "Window(from_last=true ignore_nulls=true members=Members(name=w fields=[(x y)]) partition=[p] \
         order=[OrderKey(expr=o descending=true)] \
         frame=Frame(unit=Rows start=Preceding(2) end=CurrentRow exclusion=Ties))",
    );
    check("SELECT f(x) FROM last", "Input(expr=last)");
    check_error("f() OVER (ORDER BY x ROWS UNBOUNDED FOLLOWING)", "a frame cannot start");
}

#[test]
fn parameters_are_numbered_across_the_request_and_found_everywhere() {
    let request = parsed(
        "CREATE TYPE t AS {a: int?}; ?;
         FROM GRAPH g (a WHERE $`b c`)-[e COST $a]->() SELECT VALUE (SELECT f() OVER (ORDER BY ?)) LIMIT $7 + $a",
    );
    let named = |name: &str| Parameter::Named(name.to_owned());
    let [first, second, seventh] = [1, 2, 7].map(Parameter::Numbered);
    assert_eq!(parameters(&request), [first, second, seventh, named("a"), named("b c")]);
    check_error("$0", "its number from 1");
}

#[test]
fn names_and_children_of_an_expression() {
    assert_eq!(expr("a[0].b").implicit_name().unwrap().text, "b");
    assert_eq!(expr("a[0].b").as_dotted(), None);
    assert_eq!(expr("a.b").as_dotted().unwrap().iter().map(|name| &name.text).collect::<Vec<_>>(), ["a", "b"]);

    let mut children = Vec::new();
    expr("f(a + 1, (SELECT b)) FILTER (WHERE c)").for_each_child(|child| children.push(child.clone()));
    assert_eq!(children, [expr("a + 1"), expr("SELECT b"), expr("c")]);
    children[1].for_each_child(|child| panic!("a subquery has no children, but gave {child:?}"));
}
