//! Huge, deep and mangled requests give a tree or an error.

use std::time::{Duration, Instant};

use quiver_syntax::{Dialect, MAX_BRACKETS, MAX_DEPTH, excerpt, parse_as};

use crate::{check_error, parameters, parsed};

fn on_large_stack(test: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(64 << 20).spawn(test).unwrap().join().unwrap();
}

#[test]
fn brackets_nest_up_to_their_limit() {
    on_large_stack(|| {
        for (open, close) in [
            ("(", ")"),
            ("[", "]"),
            ("f(", ")"),
            ("{'a':", "}"),
            ("(SELECT VALUE ", ")"),
            ("(FROM ", " x SELECT x)"),
            ("(FROM t GROUP BY ", " SELECT 1)"),
        ] {
            let nest = |depth| format!("{}?{}", open.repeat(depth), close.repeat(depth));
            assert_eq!(parameters(&parsed(&nest(MAX_BRACKETS))).len(), 1);
            check_error(&nest(MAX_BRACKETS + 1), "brackets are nested more than 256 deep");
        }
    });
}

#[test]
fn every_kind_of_chain_is_bounded() {
    on_large_stack(|| {
        for (start, link, end) in [
            ("1", " + 1", ""),
            ("a", ".b", ""),
            ("a", "[0]", ""),
            ("a", " IS NULL", ""),
            ("", "NOT ", "a"),
            ("", "- ", "a"),
            ("", "SOME x IN y SATISFIES ", "x"),
            ("SELECT 1", " UNION SELECT 1", ""),
            ("SELECT 1", " INTERSECT SELECT 1", ""),
            ("SELECT 1 FROM a", " JOIN b ON c", ""),
            ("SELECT 1 FROM a", ", b", ""),
            ("LET a = 1", ", b = 1", " SELECT 1"),
            ("SELECT 1 FROM GRAPH g ()", "->()", ""),
            ("SELECT 1 FROM GRAPH g ()-[:A/", "^", "B]-()"),
        ] {
            let chain = |length| format!("{start}{}{end}", link.repeat(length));
            assert_eq!(parsed(&chain(MAX_DEPTH - 10)).len(), 1);
            check_error(&chain(MAX_DEPTH + 1), "more than 1000 levels deep");
        }
        check_error(&"CASE WHEN ".repeat(10 * MAX_DEPTH), "levels deep");
        check_error(&"WITH GRAPH g AS VERTEX (:V) PRIMARY KEY (k) AS ".repeat(10 * MAX_DEPTH), "levels deep");
    });
}

#[test]
fn chains_in_brackets_add_up() {
    let chain = " + 1".repeat(MAX_DEPTH * 2 / 3);
    assert_eq!(parsed(&format!("[1{chain}, 1{chain}]")).len(), 1);
    check_error(&format!("(1{chain}){chain}"), "levels deep");
}

#[test]
fn width_is_not_depth() {
    for (start, item, end) in [("a", " OR a = 1", ""), ("[1", ", {'a': -1}", "]"), ("SELECT a", ", a.b", "")] {
        assert_eq!(parsed(&format!("{start}{}{end}", item.repeat(20 * MAX_DEPTH))).len(), 1);
    }
}

const SEEDS: &[&str] = &[
    "WITH RECURSIVE r ( i ) AS ( SELECT 1 UNION ALL FROM r SELECT i + 1 ) FROM r LEFT JOIN s ON ? SELECT r . * LIMIT $n",
    "FROM GRAPH g ANY CHEAPEST ( a : ^ P ) < - [ p : ( A / ^ B ) { 1 , 3 } | C WHERE x COST 1.5f ] - ( ) SELECT *",
    "SELECT f ( DISTINCT x ) OVER ( ORDER BY y ROWS 1 PRECEDING ) FROM t GROUP BY ROLLUP ( ( a , b ) ) , ( c ) HAVING d",
    "CASE WHEN a NOT BETWEEN - 1 AND 2e3 THEN {{ { 'é\\u00e9' : `b` [ 1 : ] } }} ELSE CAST ( x AS TEXT ) END /* c */",
    "CREATE GRAPH g AS VERTEX ( : V ) PRIMARY KEY ( k ) AS SELECT a , VERTEX ( : W ) PRIMARY KEY ( k ) AS b . c",
    "CREATE TYPE t AS { a : [ int ] ? } ; CREATE DATASET d ( t ) PRIMARY KEY a ; DROP FUNCTION f @ 1 IF EXISTS",
    "EXPLAIN COPY ( SELECT INTERVAL '3' DAY ) TO 'p' WITH { 'a' : 1 } ; INSERT INTO d SOME x IN y SATISFIES x",
];

/// A linear congruential generator, so that every run tries the same requests.
struct Random(u64);

impl Random {
    fn below(&mut self, limit: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % limit
    }

    fn mutate(&mut self, seed: &str, vocabulary: &[&str]) -> String {
        let mut words: Vec<_> = seed.split(' ').collect();
        for _ in 0..=self.below(3) {
            let (place, word) = (self.below(words.len()), vocabulary[self.below(vocabulary.len())]);
            match self.below(3) {
                0 => words.insert(place, word),
                1 => words[place] = word,
                _ => words[place] = "",
            }
        }
        let mut text = words.join(if self.below(10) == 0 { "" } else { " " });
        if self.below(4) == 0 {
            text.truncate(text.floor_char_boundary(self.below(text.len())));
        }
        text
    }
}

fn setting(name: &str) -> u64 {
    std::env::var(name).map_or(0, |text| text.parse().unwrap())
}

/// `FUZZ_SECONDS` makes this go on for that long, from the seed `FUZZ_SEED`.
#[test]
fn mangled_requests_never_panic() {
    let vocabulary: Vec<_> = SEEDS.iter().flat_map(|seed| seed.split(' ')).chain(["'", "\\", "$", "é", "\n"]).collect();
    let mut random = Random(7 + setting("FUZZ_SEED"));
    let end = Instant::now() + Duration::from_secs(setting("FUZZ_SECONDS"));
    let mut tried = 0;
    for seed in SEEDS.iter().chain(SEEDS.iter().cycle().take_while(|_| Instant::now() < end)) {
        assert!(!parsed(seed).is_empty());
        for dialect in [Dialect::default(), Dialect::Sql].repeat(2000) {
            let text = random.mutate(seed, &vocabulary);
            tried += 1;
            match parse_as(&text, dialect) {
                Ok(statements) => {
                    for statement in statements {
                        let alone = parse_as(&text[statement.span.start..statement.span.end], dialect);
                        assert_eq!(alone.map(|statements| statements.len()).ok(), Some(1), "{text}");
                    }
                }
                Err(error) => {
                    assert!(text.get(error.span.start..error.span.end).is_some(), "{text}");
                    assert!(excerpt(&text, error.span).ends_with('^'), "{text}");
                }
            }
        }
    }
    println!("{tried} requests");
}
