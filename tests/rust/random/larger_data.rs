//! The rules that only fire on data of more than a batch, where the plan with no rules stands in for an oracle.

use itertools::Itertools;
use quiver_planner::Rule;
use serde_json::json;

use super::case::{Case, for_seeds};

const PEOPLE: usize = 2500;
const FRIENDSHIPS: usize = 9000;
/// Friends are of one circle, which keeps closures small.
const CIRCLE: usize = 10;

fn define_people(case: &mut Case) {
    let dice = &mut case.dice;
    let people = (0..PEOPLE)
        .map(|id| json!({"id": id, "age": (!dice.one_in(9)).then(|| dice.below(60)), "town": dice.below(40)}));
    let mut people = people.collect_vec();
    if case.seed % 2 == 1 {
        // Some keys now repeat, and some edges dangle.
        people.iter_mut().step_by(50).for_each(|person| person["id"] = json!(person["id"].as_u64().unwrap() + 1));
    }
    let friendships = (0..FRIENDSHIPS).map(|_| {
        let from = dice.below(PEOPLE);
        json!({"i": from, "j": from / CIRCLE * CIRCLE + dice.below(CIRCLE), "w": dice.below(9)})
    });
    let friendships = friendships.collect_vec();
    case.define("People", &people);
    case.define("Knows", &friendships);
    case.define("Towns", &(0..30).map(|id| json!({"id": id, "region": id % 7})).collect_vec());
    case.execute(
        "CREATE GRAPH g AS VERTEX (:P) PRIMARY KEY (id) AS People, VERTEX (:T) PRIMARY KEY (id) AS Towns,
           EDGE (:P)-[:K]->(:P) SOURCE KEY (i) DESTINATION KEY (j) AS Knows,
           EDGE (:P)-[:IN_TOWN]->(:T) SOURCE KEY (id) DESTINATION KEY (town) AS People",
    );
}

#[test]
fn rules_keep_the_answers_of_patterns() {
    for_seeds(2, &[Rule::Spread], |case| {
        define_people(case);
        for query in [
            "FROM GRAPH g (a:P)-[:K]->(b)-[:K]->(c)-[:K]->(a) SELECT COUNT(*) AS n, SUM(b.age) AS ages",
            "FROM GRAPH g (a:P)-[:K]->(b)-[e:K]->(c)-[:IN_TOWN]->(t) GROUP BY t.region SELECT region, COUNT(*) AS n, SUM(e.w) AS w",
            "FROM GRAPH g (a:P)-[:K]->(b), (a)-[:K]->(c) WHERE b.id < c.id
               AND NOT EXISTS (FROM GRAPH g (b)-[:K]->(c) SELECT VALUE 1) SELECT VALUE COUNT(*)",
            "FROM GRAPH g (a:P)-[:K]->(b)-[:K]->(c)-[:K]->(d) WHERE EVERY age IN [a.age, d.age] SATISFIES age > 20
               SELECT VALUE COUNT(*)",
            "FROM GRAPH g (a:P)-[:K]->(b)-[e:K]->(c) SELECT a.id AS a, c.id AS c, e.w ORDER BY c.age DESC, a, c, e.w LIMIT 25",
            "FROM GRAPH g (a:P)-[:K]->(b) LEFT MATCH (b)-[:K]->(c WHERE c.age < 9)
               GROUP BY a SELECT a.id, COUNT(c) AS n ORDER BY n DESC, a.id LIMIT 30",
            "FROM GRAPH g (a:P WHERE a.age < 20)-[p:K{1,3}]->(b) GROUP BY a, b SELECT a.id AS a, b.id AS b, MIN(LEN(p.Edges)) AS hops",
            "FROM GRAPH g (a:P WHERE a.age < 5)-[:K{0,4}]->(b) SELECT DISTINCT a.id AS a, b.id AS b",
            "FROM GRAPH g (a:P) LEFT MATCH (a)-[:K]->(b) LEFT MATCH (a)<-[e:K]-(c) LEFT MATCH (a)-[:IN_TOWN]->(t)
               GROUP BY a.age AS age SELECT age, COUNT(DISTINCT b.age) AS ages, SUM(DISTINCT e.w) AS w, MAX(c.id) AS last,
                 LEN(ARRAY_AGG(DISTINCT t.region)) AS regions, MIN(a.town) AS town",
            "FROM GRAPH g (a:P) LEFT MATCH (a)-[:K]->(b) LEFT MATCH (a)<-[:K]-(c) WHERE a.id < 10
               SELECT MAX(b.id * 100000000000000000) AS large, MAX(c.id) AS last, COUNT(DISTINCT c.age) AS ages",
            "FROM GRAPH g (a:P) WHERE NOT EXISTS (FROM GRAPH g WALK (a)-[:K{1,3}/IN_TOWN]->(t) SELECT VALUE 1)
               AND EXISTS (FROM GRAPH g (a)-[:K{2,4}]->(b) SELECT VALUE 1) SELECT VALUE a.id",
            "FROM GRAPH g ANY SHORTEST (a:P WHERE a.id < 30)-[p:K+]->(b:P WHERE b.id < 90)
               SELECT a.id AS a, b.id AS b, LEN(p.Edges) AS hops",
            "FROM GRAPH g (a:P WHERE a.age < 3)-[p:K{1,3}]-(b) GROUP BY a.id AS a, b.id AS b
               SELECT a, b, MIN((FROM p.Edges e SELECT VALUE SUM(e.w))[0]) AS cost",
        ] {
            case.check_against_plain_plan(query);
        }
    });
}

#[test]
fn rules_keep_the_answers_of_long_lists_without_parallel_edges() {
    for_seeds(
        1,
        &[Rule::SplitGroups, Rule::ListColumns, Rule::Factorize, Rule::Intersect, Rule::Tabulate, Rule::CountEdges],
        |case| {
            let dice = &mut case.dice;
            let pairs = (0..22_000).map(|edge| (edge % 4500, dice.below(4500))).unique().collect_vec();
            let edge = |(i, j)| json!({"i": i, "j": j, "w": (!dice.one_in(7)).then(|| dice.below(90))});
            let edges = pairs.into_iter().map(edge).collect_vec();
            let names = [json!("x"), json!(""), json!(null)];
            case.define("E", &edges);
            case.define(
                "V",
                &(0..4500)
                    .map(|id| json!({"id": id, "kind": format!("k{}", id % 5), "name": names[id % 3]}))
                    .collect_vec(),
            );
            case.execute(
            "CREATE GRAPH g AS VERTEX (:V) PRIMARY KEY (id) AS V, EDGE (:V)-[:E]->(:V) SOURCE KEY (i) DESTINATION KEY (j) AS E,
               VERTEX (:W) PRIMARY KEY (id) AS (FROM V v WHERE v.id < 50 SELECT v.id),
               EDGE (:W)-[:F]->(:W) SOURCE KEY (i) DESTINATION KEY (j)
                 AS (FROM E e WHERE e.w < 6 SELECT DISTINCT e.i % 50 AS i, e.j % 50 AS j)",
        );
            case.settings.push(("graphix.semantics.pattern", "homomorphism"));
            for query in [
                "FROM GRAPH g (a)-[e:E]->(b) WHERE e.w > a.id % 90 SELECT COUNT(*) AS n, MAX(e.w + b.id) AS w",
                "FROM GRAPH g (a)-[:E]->(b)-[:E]->(c) WHERE b.kind LIKE '%3' AND a.kind != 'k1' AND c.kind > 'k1' SELECT VALUE COUNT(*)",
                "FROM GRAPH g (a)-[:F]->(b)-[:F]->(c) WHERE a.id != c.id
               AND NOT EXISTS (FROM GRAPH g (a)-[:F]->(c) SELECT VALUE 1) SELECT VALUE COUNT(*)",
                "FROM GRAPH g (a)-[:F]->(b)-[:F]->(c) WHERE a.id % 7 < 5 AND b.id % 5 < 4 AND c.id % 3 < 2
               SELECT VALUE SUM(a.id * c.id + b.id)",
                "FROM GRAPH g (a)-[e:E]->(b) GROUP BY a.kind AS one, b.name AS other SELECT one, other, SUM(e.w) AS w",
                "FROM (FROM GRAPH g (a)-[:E]->(b)-[:E]->(c)-[:E]->(d) SELECT DISTINCT a.id AS a, d.id AS d) pair
               SELECT COUNT(*) AS n, SUM(pair.a * pair.d) AS mark",
                "FROM GRAPH g (a)-[:F]->(b)-[:F]->(c)-[:F]->(d) WHERE a.id < 3 AND d.id != a.id AND d.id != b.id SELECT VALUE COUNT(*)",
                "FROM GRAPH g (a)-[x:F]-(b)-[y:F]-(c)-[z:F]-(a) WHERE a.id < 4 SELECT VALUE SUM(x.i + 3 * y.j + 7 * z.i * c.id)",
                "FROM GRAPH g (a)-[:F]->(b)-[:F]->(c)-[:F]->(a) SELECT VALUE SUM(a.id + b.id * c.id)",
            ] {
                case.check_against_plain_plan(query);
            }
        },
    );
}

#[test]
fn rules_keep_the_answers_of_joins_and_closures() {
    for_seeds(1, &[Rule::IndexLookup, Rule::HashJoin, Rule::SplitRecursion], |case| {
        define_people(case);
        // Without rules a join is a nested loop, so these keep one side small.
        case.define("Few", &(0..1100).map(|i| json!({"i": i, "j": i / 3 * 3 + (i + 1) % 3})).collect_vec());
        let person = case.dice.below(PEOPLE);
        for query in [
            &format!("FROM Knows k WHERE k.i = {person} SELECT VALUE k"),
            "FROM Towns t LEFT JOIN People p ON p.town = t.id AND p.age < 2 SELECT t.id AS town, p.id AS person",
            "FROM Towns t, Knows k WHERE k.i = t.id * 70 AND k.w = 3.0 SELECT t.id, k.j",
            "FROM Towns t SELECT t.id, (FROM Knows k WHERE k.i = t.id AND k.w = 4 SELECT VALUE COUNT(*))[0] AS fours,
               EXISTS (FROM Knows k WHERE k.i = t.id AND k.w = '4' SELECT VALUE 1) AS as_text",
            "FROM Towns t FULL JOIN People p ON p.town = t.region SELECT COUNT(*) AS n, COUNT(t) AS towns, COUNT(p) AS people",
            "FROM Towns t, (FROM People p GROUP BY p.age SELECT age, COUNT(*) AS n) s WHERE s.age = t.id SELECT t.region, s.n",
            "FROM Towns t JOIN People p ON t.id % 20 = p.age + 1 SELECT t.id AS town, p.id AS person",
            "FROM Towns t SELECT t.id, (FROM People p WHERE p.town = t.id SELECT VALUE p.id ORDER BY p.age DESC, p.id LIMIT 3) AS eldest",
            "WITH RECURSIVE r(i, j) AS (FROM Few f SELECT f.i, f.j UNION FROM r, Few f WHERE r.j = f.i SELECT r.i, f.j) FROM r SELECT VALUE r",
        ] {
            case.check_against_plain_plan(query);
        }
    });
}

#[test]
fn rules_keep_the_answers_of_closures_that_are_asked_about_in_part() {
    for_seeds(1, &[Rule::JoinRecursion, Rule::MergeRecursion, Rule::ReverseRecursion, Rule::PruneRecursion], |case| {
        let dice = &mut case.dice;
        let mut edge = |i: usize| json!({"i": i / 2, "j": i / 12 * 6 + dice.below(6), "w": dice.below(9)});
        let edges = (0..360).map(&mut edge).collect_vec();
        case.define("E", &edges);
        case.define("Dense", &(0..36).map(|n| json!({"i": n / 6, "j": n % 6, "w": n * n % 7})).collect_vec());
        case.define("Picked", &[3, 3, 40, 77, 1000].map(|id| json!({"id": id, "tag": id % 2})));
        let definitions = "WITH RECURSIVE
            r(i, j) AS (FROM E e SELECT e.i, e.j UNION FROM r, E e WHERE r.j = e.i SELECT r.i, e.j),
            s(i, j) AS (FROM E e WHERE e.w < 1 SELECT e.j, e.i UNION FROM s, E e WHERE s.j = e.j AND e.w < 2 SELECT s.i, e.i),
            walks(i, j, d, w) AS (FROM E e WHERE e.w > 2 SELECT e.i, e.j, 1, e.w UNION ALL
              FROM walks p, E e WHERE p.j = e.i AND p.d < 4 SELECT p.i, e.j, p.d + 1, p.w + e.w),
            wide(j, d, w, narrowest, share) AS (FROM Dense e SELECT e.j, 1, e.w, e.w, 1.0 UNION ALL FROM wide p, Dense e
              WHERE p.j = e.i AND p.d < 4 SELECT e.j, p.d + 1, p.w + e.w, LEAST(p.narrowest, e.w), p.share * e.w / 4)";
        for question in [
            "FROM r WHERE r.j = 40 SELECT VALUE r",
            "FROM r SELECT DISTINCT r.j",
            "FROM r, Picked p WHERE r.i = p.id SELECT p.tag, r.j",
            "FROM Picked p, r WHERE r.j = p.id AND p.tag = 1 SELECT p.id, r.i",
            "FROM Picked p, r WHERE r.i = p.id SELECT DISTINCT p.tag, r.j",
            "FROM s, r WHERE s.j = r.i SELECT DISTINCT s.i, r.j",
            "FROM s, r WHERE s.j = r.i SELECT s.i, r.j",
            "FROM wide SELECT SUM(wide.w) AS w, MIN(wide.w) AS low, AVG(wide.j) AS j, COUNT(NULLIF(wide.j, 4)) AS n",
            "FROM wide GROUP BY wide.d SELECT d, MAX(wide.narrowest) AS widest, SUM(wide.share) AS share",
            "FROM walks WHERE walks.j = 77 SELECT VALUE walks",
            "FROM walks, Picked p WHERE walks.i = p.id GROUP BY walks.j SELECT j, COUNT(*) AS n, MIN(walks.w) AS w",
        ] {
            case.check_against_plain_plan(&format!("{definitions} {question}"));
        }
    });
}

#[test]
fn a_filter_on_a_rank_keeps_what_it_would_of_all_ranks() {
    for_seeds(1, &[], |case| {
        define_people(case);
        for (call, partition, order, test) in [
            ("ROW_NUMBER", "PARTITION BY p.town", "p.age DESC, p.id", "<= 3"),
            ("ROW_NUMBER", "PARTITION BY p.age, p.town % 2", "p.town, p.id", "= 2"),
            ("RANK", "PARTITION BY p.town", "p.age", "< 9"),
            ("RANK", "", "p.age DESC", "<= 50"),
            ("DENSE_RANK", "PARTITION BY p.town % 3", "p.age", "<= 3"),
        ] {
            let ranked =
                format!("FROM (FROM People p SELECT p.id, {call}() OVER ({partition} ORDER BY {order}) AS r) x");
            // The sum hides the bound from the window.
            let [plain, bounded] =
                ["x.r + 0", "x.r"].map(|rank| format!("{ranked} WHERE {rank} {test} SELECT VALUE x"));
            case.check_against(&bounded, &plain);
        }
    });
}

#[test]
fn the_cost_does_not_depend_on_how_a_pattern_is_written() {
    for_seeds(1, &[], |case| {
        define_people(case);
        for (links, filter) in [
            (&[("a", "K", "b"), ("b", "K", "c"), ("c", "IN_TOWN", "t")][..], "a.id = 7"),
            (&[("a", "K", "b"), ("b", "K", "c"), ("c", "K", "a"), ("a", "IN_TOWN", "t")], "t.region = 2"),
            (&[("a", "K{1,2}", "b"), ("a", "IN_TOWN", "t"), ("b", "IN_TOWN", "t")], "b.id = 7"),
        ] {
            let spellings = links.iter().permutations(links.len()).map(|links| {
                let mut chains = links.into_iter().map(|(tail, label, head)| match case.dice.one_in(2) {
                    true => format!("({tail})-[:{label}]->({head})"),
                    false => format!("({head})<-[:{label}]-({tail})"),
                });
                format!("FROM GRAPH g {} WHERE {filter} SELECT a.age, t.region", chains.join(", "))
            });
            let spellings = spellings.collect_vec();
            case.check_same_cost(&spellings);
        }
    });
}
