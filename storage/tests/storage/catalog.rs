use std::collections::BTreeMap;

use futures::future::join_all;
use quiver_model::{Kind, Status};
use quiver_storage::catalog::{DeclaredType, Definition, Entry, EntryId, Namespace, Source};

use crate::support::*;

#[tokio::test]
async fn the_catalog_survives_a_restart() {
    let fixture = Fixture::on_disk().await;
    let function =
        EntryId { namespace: Namespace::Function { arity: None }, dataverse: "a.b".into(), name: "f".into() };
    let source = Source { text: "CREATE …".into(), dataverse: "a.b".into(), settings: BTreeMap::new() };
    let entry = Entry { definition: Definition::Function(source), uses: vec![id("d")] };
    let create = |catalog: &mut quiver_storage::catalog::Catalog| {
        catalog.add_dataverse("a.b");
        catalog.put(function.clone(), entry.clone())
    };
    fixture.storage.change_catalog(create).await.unwrap();
    fixture.storage.change_catalog(create).await.unwrap();
    let catalog = fixture.reopen().await.unwrap().storage.catalog().await.unwrap();
    assert_eq!(catalog.dataverses().collect::<Vec<_>>(), ["Default", "a.b"]);
    assert_eq!(**catalog.get(&function).unwrap(), entry);
    assert_eq!(catalog.version(), 1, "a change that changes nothing is not committed");
}

#[tokio::test(flavor = "multi_thread")]
async fn servers_that_race_lose_no_change() {
    let first = Fixture::on_disk().await;
    let servers = [first.reopen().await.unwrap(), first.reopen().await.unwrap()];
    let changes = (0..30).map(|number| {
        let storage = servers[number % 2].storage.clone();
        tokio::spawn(
            async move { storage.change_catalog(|catalog| Ok(catalog.add_dataverse(&number.to_string()))).await },
        )
    });
    assert!(join_all(changes).await.into_iter().all(|added| added.unwrap() == Ok(true)));
    assert_eq!(first.storage.change_catalog(|catalog| Ok(catalog.dataverses().count())).await, Ok(31));
}

#[tokio::test]
async fn a_newer_or_damaged_store_is_refused_by_name() {
    let fixture = Fixture::on_disk().await;
    for (text, part) in [(r#"{"format": 2, "new": []}"#, "format 2"), ("{", "damaged")] {
        fixture.file("store/catalog/00000000000000000001.json", text);
        assert_fails(fixture.reopen().await, Status::FailedPrecondition, &["00000000000000000001.json", part]);
    }
}

#[tokio::test]
async fn a_type_too_deep_to_read_back_is_never_stored() {
    let fixture = Fixture::on_disk().await;
    let deep = (0..100).fold(DeclaredType::Scalar(Kind::Any), |item, _| DeclaredType::Array(Box::new(item)));
    let entry = Entry { definition: Definition::Type(deep), uses: Vec::new() };
    let outcome = fixture.storage.change_catalog(|catalog| catalog.put(id("t"), entry.clone())).await;
    assert_fails(outcome, Status::ResourceExhausted, &["levels"]);
}
