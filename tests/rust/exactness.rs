//! Integers never wrap, and never lose digits by standing beside floats.

use quiver_model::Status;
use serde_json::json;

use crate::support::Database;

/// The least positive integer that a double cannot hold.
const ODD: i64 = (1 << 53) + 1;

#[test]
fn integer_overflow_is_an_error() {
    let database = Database::new();
    database.define("Big", &[json!({"g": 1, "n": i64::MAX}), json!({"g": 1, "n": 1})]);
    database.define("Mixed", &[json!({"n": i64::MAX}), json!({"n": "text"}), json!({"n": 1})]);
    for query in [
        "9223372036854775807 + 1",
        "FROM Big b SELECT VALUE b.n + 1",
        "FROM Big b SELECT VALUE -b.n - 2",
        "FROM Big b SELECT VALUE b.n * 2",
        "FROM Big b SELECT VALUE b.n ^ 2",
        "FROM Big b SELECT VALUE SUM(b.n)",
        "FROM Big b SELECT VALUE SUM(DISTINCT b.n)",
        "FROM Big b GROUP BY b.g SELECT VALUE SUM(b.n)",
        "FROM Big a, Big b WHERE a.g = b.g AND a.n > 1 SELECT VALUE SUM(a.n)",
        "FROM Big b SELECT VALUE SUM(b.n) OVER ()",
        "ARRAY_SUM((FROM Big b SELECT VALUE b.n))",
        "FROM Mixed m SELECT VALUE m.n + 1",
        "FROM Mixed m SELECT VALUE SUM(m.n)",
    ] {
        for rules_off in ["", "all"] {
            let error = database.try_run(query, &[("quiver.rules.off", rules_off)]).expect_err(query);
            assert!(error.status != Status::Internal && error.message.contains("overflow"), "{query}: {error:?}");
        }
    }
}

#[test]
fn a_large_integer_stays_exact_beside_floats() {
    let database = Database::new();
    let neighbour = (ODD - 1) as f64;
    database
        .define("Mixed", &[json!({"id": 1, "n": ODD}), json!({"id": 2, "n": neighbour}), json!({"id": 3, "n": 0.5})]);
    database.define("Whole", &[json!({"n": ODD})]);
    database.define("Floats", &[json!({"n": neighbour}), json!({"n": 0.5})]);
    database.run("CREATE DATASET Stored PRIMARY KEY (id: bigint); INSERT INTO Stored (FROM Mixed m SELECT VALUE m)");
    let copy = database.folder().join("copy.jsonl").display().to_string();
    database.run(&format!("COPY (FROM Mixed m SELECT m.id, m.n) TO '{copy}'"));

    let all = vec![json!(0.5), json!(neighbour), json!(ODD)];
    for (query, expected) in [
        ("FROM Mixed m SELECT VALUE m.n ORDER BY m.n", all.clone()),
        ("FROM Mixed m WHERE m.n = 9007199254740993 SELECT VALUE m.id", vec![json!(1)]),
        ("FROM Whole w WHERE w.n = 9007199254740992.0 SELECT VALUE w.n", vec![]),
        ("FROM Whole w JOIN Mixed m ON w.n = m.n SELECT VALUE m.n", vec![json!(ODD)]),
        ("FROM Whole w JOIN Floats f ON w.n = f.n SELECT VALUE f.n", vec![]),
        ("FROM Mixed m GROUP BY m.n SELECT VALUE n ORDER BY n", all.clone()),
        ("FROM Mixed m SELECT VALUE MAX(m.n)", vec![json!(ODD)]),
        (
            "FROM (FROM Whole w SELECT VALUE w.n UNION FROM Floats f SELECT VALUE f.n) n SELECT VALUE n ORDER BY n",
            all.clone(),
        ),
        ("FROM Stored s SELECT VALUE s.n ORDER BY s.n", all.clone()),
        (&format!("FROM '{copy}' c SELECT VALUE c.n ORDER BY c.n"), all.clone()),
        ("[0.5, 9007199254740993]", vec![json!([0.5, ODD])]),
    ] {
        for rules_off in ["", "all"] {
            assert_eq!(database.try_run(query, &[("quiver.rules.off", rules_off)]), Ok(expected.clone()), "{query}");
        }
    }
}
