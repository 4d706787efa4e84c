//! Selects and their clauses.

use crate::{check, check_error, check_same};

#[test]
fn select_may_come_first_or_last() {
    check_same(
        "SELECT DISTINCT k FROM t LET a = 1 WHERE a GROUP BY t.k GROUP AS g LET b = 2 HAVING b ORDER BY k LIMIT 1",
        "FROM t LET a = 1 WHERE a GROUP BY t.k GROUP AS g LET b = 2 HAVING b SELECT DISTINCT k ORDER BY k LIMIT 1",
    );
    check_error("FROM t WHERE a", "expected `SELECT`");
}

#[test]
fn columns() {
    check("SELECT a.b.*, c d, e AS from", "[Spread(Field(a b)) Aliased(expr=c alias=d) Aliased(expr=e alias=from)]");
    check("SELECT a EXCLUDE a.b, c", "columns=[Aliased(expr=a)] exclude=[[a b] [c]]");
    check_same("SELECT RAW 1", "SELECT ALL VALUE 1");
}

#[test]
fn unreserved_keywords_are_names() {
    check_same(
        "SELECT date, cost rows, interval, a LIKE b escape FROM graph source, copy",
        "SELECT `date`, `cost` AS `rows`, `interval`, (a LIKE b) AS `escape` FROM `graph` AS `source`, `copy`",
    );
    check("copy(1)", "Query(Call(");
    check("WITH recursive AS 1, graph AS 2 SELECT 3", "Binding(name=recursive value=1)");
}

#[test]
fn joins() {
    check("FROM 'f.csv' AS p AT i SELECT p", "Input(expr=String(f.csv) alias=p position=i)");
    check(
        "FROM a FULL OUTER JOIN b ON c CROSS JOIN d LEFT FLATTEN a.e SELECT 1",
        "[Join(kind=Full input=Input(expr=b) on=c) Join(kind=Inner input=Input(expr=d)) \
         Unnest(outer=true input=Input(expr=Field(a e)))]",
    );
    check_error("FROM a RIGHT UNNEST b SELECT 1", "expected `JOIN`, found `UNNEST`");
}

#[test]
fn brackets_in_group_by() {
    check("FROM t GROUP BY (a, b c), () SELECT 1", "[Keys([Aliased(expr=a) Aliased(expr=b alias=c)]) Keys([])]");
    check("FROM t GROUP BY (a + b) * 2 SELECT 1", "[Keys([Aliased(expr=Binary(Multiply");
    check("FROM t GROUP BY (a, b) AS c SELECT 1", "Aliased(expr=Array([a b]) alias=c)");
    check("FROM t GROUP BY (SELECT 1) SELECT 1", "Aliased(expr=Subquery(");
    check(
        "FROM t GROUP BY GROUPING SETS (ROLLUP (a, (b)), CUBE (c)) SELECT 1",
        "Sets([Rollup([[Aliased(expr=a)] [Aliased(expr=b)]]) Cube([[Aliased(expr=c)]])])",
    );
}

#[test]
fn intersect_binds_tighter_than_union_and_except() {
    check_same(
        "SELECT a UNION SELECT b INTERSECT ALL SELECT c INTERSECT SELECT d EXCEPT SELECT e",
        "(SELECT a UNION ((SELECT b INTERSECT ALL SELECT c) INTERSECT SELECT d)) EXCEPT (SELECT e)",
    );
    check("SELECT a UNION ALL SELECT b", "op=Union all=true");
}

#[test]
fn a_limit_covers_the_whole_union_unless_bracketed() {
    check_same("SELECT a UNION SELECT b LIMIT 1", "(SELECT a UNION SELECT b) LIMIT 1");
    check("(SELECT a LIMIT 1) UNION SELECT b", "left=Nested(");
    check_error("SELECT a UNION (1)", "expected a select");
}

#[test]
fn recursive_and_plain_definitions_share_a_with() {
    check(
        "WITH a AS 1, RECURSIVE r(i, j) AS b, c AS 2 SELECT 3",
        "[Value(Binding(name=a value=1)) Value(Binding(name=r columns=[i j] recursive=true value=b)) \
         Value(Binding(name=c recursive=true value=2))]",
    );
}
