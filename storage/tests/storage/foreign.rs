//! Parquet that today's common writers do not give: legacy layouts, Variant byte by byte, and outsized schemas.

use std::sync::Arc;

use parquet::column::writer::ColumnWriter;
use parquet::data_type::{ByteArray, FixedLenByteArray};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;
use quiver_model::{Result, Status, Value};

use crate::support::*;

/// One column's values as bytes, with its definition and repetition levels.
pub type Leaf<'a> = (&'a [&'a [u8]], &'a [i16], &'a [i16]);

pub fn written(fields: &str, leaves: &[Leaf<'_>]) -> Vec<u8> {
    let schema = Arc::new(parse_message_type(&format!("message row {{ {fields} }}")).unwrap());
    let mut writer = SerializedFileWriter::new(Vec::new(), schema, Arc::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    for (values, defined, repeated) in leaves {
        let mut column = group.next_column().unwrap().unwrap();
        let (defined, repeated) =
            ((!defined.is_empty()).then_some(*defined), (!repeated.is_empty()).then_some(*repeated));
        let bytes = values.iter().map(|bytes| ByteArray::from(*bytes));
        match column.untyped() {
            ColumnWriter::ByteArrayColumnWriter(out) => out.write_batch(&Vec::from_iter(bytes), defined, repeated),
            ColumnWriter::FixedLenByteArrayColumnWriter(out) => {
                out.write_batch(&Vec::from_iter(bytes.map(FixedLenByteArray::from)), defined, repeated)
            }
            ColumnWriter::Int32ColumnWriter(out) => {
                out.write_batch(&Vec::from_iter(values.iter().map(|bytes| i32::from(bytes[0]))), defined, repeated)
            }
            _ => unimplemented!(),
        }
        .unwrap();
        column.close().unwrap();
    }
    group.close().unwrap();
    writer.into_inner().unwrap()
}

/// The field `v` of each row.
async fn read(bytes: Vec<u8>) -> Result<String> {
    let fixture = Fixture::in_memory().await;
    let table = fixture.read("a.parquet", bytes).await?;
    table.column(&path("v")).await?;
    Ok(Value::Array(field(&table, "v").await).to_string())
}

#[tokio::test]
async fn legacy_lists_maps_and_annotations_keep_their_values() {
    let two: Leaf = (&[b"a", b"b"], &[1, 1, 0], &[0, 1, 0]);
    let cases: [(&str, &[Leaf], &str); 10] = [
        ("repeated binary v (UTF8);", &[two], r#"[["a","b"],[]]"#),
        ("required group v (LIST) { repeated binary array (UTF8); }", &[two], r#"[["a","b"],[]]"#),
        ("required group v (LIST) { repeated group bag { required binary e (UTF8); } }", &[two], r#"[["a","b"],[]]"#),
        (
            "required group v (LIST) { repeated group v_tuple { required binary s (UTF8); } }",
            &[two],
            r#"[[{"s":"a"},{"s":"b"}],[]]"#,
        ),
        (
            "required group v (MAP_KEY_VALUE) { repeated group map { required binary k (UTF8); required int32 n; } }",
            &[(&[b"a", b"a"], two.1, two.2), (&[&[1], &[2]], two.1, two.2)],
            r#"[{"a":2},{}]"#,
        ),
        ("required binary v (ENUM);", &[(&[b"RED"], &[], &[])], r#"["RED"]"#),
        ("required binary v (JSON);", &[(&[b"[18446744073709551617]"], &[], &[])], "[[18446744073709551617]]"),
        ("required binary v (DECIMAL(5,2));", &[(&[&[0xff, 0x38]], &[], &[])], "[-2.00]"),
        (
            "required fixed_len_byte_array(12) v (INTERVAL);",
            &[(&[&[14, 0, 0, 0, 3, 0, 0, 0, 5, 0, 0, 0]], &[], &[])],
            r#"["P1Y2M3DT0.005S"]"#,
        ),
        (
            "optional group none { } required int32 v; required int32 w;",
            &[(&[&[1]], &[], &[]), (&[&[2]], &[], &[])],
            "[1]",
        ),
    ];
    for (fields, leaves, expected) in cases {
        assert_eq!(read(written(fields, leaves)).await.as_deref(), Ok(expected), "{fields}");
    }
}

/// The names `a` and `b`.
pub const NAMES: &[u8] = &[1, 2, 0, 1, 2, b'a', b'b'];
/// `{"b": [1, "x"], "a": true}`
pub const DOCUMENT: &[u8] = &[2, 2, 0, 1, 9, 0, 10, 3, 2, 0, 2, 4, 3 << 2, 1, 5, b'x', 1 << 2];

pub fn variants(metadata: &[u8], values: &[&[u8]]) -> Vec<u8> {
    let fields = "required group v (VARIANT) { required binary metadata; required binary value; }";
    written(fields, &[(&vec![metadata; values.len()], &[], &[]), (values, &[], &[])])
}

#[tokio::test]
async fn every_type_of_variant_is_read() {
    let primitive = |id: u8, parts: &[&[u8]]| [&[id << 2][..], &parts.concat()].concat();
    let cases = [
        (primitive(0, &[]), "null"),
        (primitive(2, &[]), "false"),
        (primitive(3, &[&[0xff]]), "-1"),
        (primitive(4, &[&(-300i16).to_le_bytes()]), "-300"),
        (primitive(5, &[&70_000i32.to_le_bytes()]), "70000"),
        (primitive(6, &[&i64::MIN.to_le_bytes()]), "-9223372036854775808"),
        (primitive(7, &[&1.7f64.to_le_bytes()]), "1.7"),
        (primitive(8, &[&[2], &(-1999i32).to_le_bytes()]), "-19.99"),
        (primitive(9, &[&[1], &5i64.to_le_bytes()]), "0.5"),
        (primitive(10, &[&[0], &(1i128 << 64).to_le_bytes()]), "18446744073709551616"),
        (primitive(11, &[&1i32.to_le_bytes()]), r#""1970-01-02""#),
        (primitive(12, &[&1i64.to_le_bytes()]), r#""1970-01-01T00:00:00.000001""#),
        (primitive(14, &[&0.5f32.to_le_bytes()]), "0.5"),
        (primitive(15, &[&[1, 0, 0, 0, 0xab]]), r#""AB""#),
        (primitive(16, &[&[2, 0, 0, 0], "é".as_bytes()]), r#""é""#),
        (primitive(17, &[&1i64.to_le_bytes()]), r#""00:00:00.000001""#),
        (primitive(19, &[&1i64.to_le_bytes()]), r#""1970-01-01T00:00:00.000000001""#),
        (primitive(20, &[&[0x12], &[0; 15]]), r#""12000000-0000-0000-0000-000000000000""#),
        (DOCUMENT.to_vec(), r#"{"a":true,"b":[1,"x"]}"#),
        (vec![0b0101_0110, 1, 0, 0, 0, 1, 0, 0, 0, 1, 0, 0], r#"{"b":null}"#),
        (vec![0b0001_0011, 1, 0, 0, 0, 0, 1, 0], "[null]"),
    ];
    let (values, expected): (Vec<_>, Vec<_>) = cases.iter().map(|(bytes, json)| (&bytes[..], *json)).unzip();
    assert_eq!(read(variants(NAMES, &values)).await, Ok(format!("[{}]", expected.join(","))));
}

pub fn shredded() -> Vec<u8> {
    let fields = "optional group v (VARIANT) { required binary metadata; optional binary value;
        optional group typed_value {
          required group a { optional binary value; optional int32 typed_value; }
          required group c { optional group typed_value (LIST) {
            repeated group list { required group element { optional binary value; optional binary typed_value (UTF8); } }
          } }
        } }";
    let only_b: &[u8] = &[2, 1, 1, 0, 1, 0];
    let leaves: [Leaf; 6] = [
        (&[NAMES; 4], &[1, 1, 1, 1, 0], &[]),
        (&[only_b, &[5, b'x']], &[2, 1, 1, 2, 0], &[]),
        (&[&[1 << 2]], &[2, 3, 2, 1, 0], &[]),
        (&[&[7]], &[3, 2, 2, 1, 0], &[]),
        (&[&[0]], &[4, 5, 2, 2, 1, 0], &[0, 1, 0, 0, 0, 0]),
        (&[b"y"], &[5, 4, 2, 2, 1, 0], &[0, 1, 0, 0, 0, 0]),
    ];
    written(fields, &leaves)
}

#[tokio::test]
async fn a_shredded_variant_is_put_together_again() {
    assert_eq!(read(shredded()).await.unwrap(), r#"[{"a":7,"c":["y",null],"b":null},{"a":true},{},"x",null]"#);
}

#[tokio::test]
async fn a_damaged_or_outsized_variant_is_refused_with_its_row() {
    // Each level is an array of one item, or of two that share their bytes.
    let nested = |levels: u32, items: u8| {
        let head = 2 + 4 * (u32::from(items) + 1);
        let level = |below: u32| {
            [&[0b1111, items][..], &vec![0; 4 * usize::from(items)], &(below * head + 1).to_le_bytes()].concat()
        };
        (0..levels).rev().flat_map(level).chain([0]).collect::<Vec<u8>>()
    };
    assert!(read(variants(NAMES, &[&nested(127, 1)])).await.is_ok());
    for (value, part) in [
        (nested(100_000, 1), "127 levels"),
        (nested(100, 2), "overlap"),
        (DOCUMENT[..9].to_vec(), "cut short"),
        (vec![2, 1, 9, 0, 1, 0], "no name"),
        (vec![2, 2, 0, 0, 0, 1, 2, 0, 0], "two fields"),
        (vec![5, 0xff], "UTF-8"),
        (vec![63 << 2], "type 63"),
    ] {
        let outcome = read(variants(NAMES, &[DOCUMENT, DOCUMENT, &value, DOCUMENT])).await;
        assert_fails(outcome, Status::InvalidArgument, &["a.parquet", "row 3", "`v`", part]);
    }
}

/// A file that is only a footer, in Thrift's compact protocol: a chain of `groups`, and a count of row groups.
fn footer_only(groups: u32, row_groups: u32) -> Vec<u8> {
    let varint =
        |number: u32| [0, 7, 14, 21, 28].map(|shift| (number >> shift) as u8 & 0x7f | u8::from(shift < 28) << 7);
    let (group, leaf) = ([0x35, 0, 0x18, 1, b'v', 0x15, 2, 0], [0x15, 2, 0x25, 0, 0x18, 1, b'v', 0]);
    let schema = [&[0x15, 2, 0x19, 0xfc][..], &varint(groups + 1), &group.repeat(groups as usize), &leaf].concat();
    let footer = [&schema[..], &[0x16, 0, 0x19, 0xfc], &varint(row_groups), &[0]].concat();
    [b"PAR1", &footer[..], &(footer.len() as u32).to_le_bytes(), b"PAR1"].concat()
}

#[tokio::test]
async fn a_footer_that_would_exhaust_the_process_is_refused() {
    assert_eq!(read(footer_only(10, 0)).await.unwrap(), "[]");
    for groups in [100, 100_000] {
        assert_fails(read(footer_only(groups, 0)).await, Status::ResourceExhausted, &["a.parquet", "64 levels"]);
    }
    assert_fails(read(footer_only(1, u32::MAX / 2)).await, Status::InvalidArgument, &["a.parquet", "footer"]);
}
