//! `examples/functions`, as its page in the manual shows it.

use caprail_tests::{Launch, conformance, eventually};
use serde_json::json;

const REVIEWS: &str = "/reviews/rest/v1/reviews";

#[tokio::test]
async fn the_example_compiles_and_does_what_it_says() {
    let server = Launch::new(include_str!("../../../examples/functions/capability.yaml"))
        .file(
            "functions.yaml",
            include_str!("../../../examples/functions/functions.yaml"),
        )
        .file(
            "reviews.sql",
            include_str!("../../../examples/functions/reviews.sql"),
        )
        .env("CAPRAIL_COMPILER_DIR", &conformance::compiler())
        .start()
        .await;
    server
        .get(REVIEWS)
        .await
        .expect_error(503, "a function in the pipeline of reviews is not ready");
    let ship = |input| server.post("/reviews/rest/v1/shipping/execute", json!({"input": input}));
    eventually("shipping is compiled", async || {
        ship(json!({"grams": 1})).await.status == 200
    })
    .await;
    eventually("the steps are compiled", async || {
        server.get(REVIEWS).await.status == 200
    })
    .await;

    let quote = ship(json!({"grams": 1200, "express": true})).await.json();
    assert_eq!(quote["output"], json!({"cents": 1400}));
    let refused = ship(json!({"grams": 0})).await.json();
    assert_eq!(refused["errorMessage"], "a parcel weighs from 1 g to 20 kg");

    let review = |text| json!({"product": "Oolong", "stars": 4, "text": text});
    let created = server
        .post(REVIEWS, review("  Smells of \"orchids\" 🌸 "))
        .await;
    assert_eq!(
        created.expect(201).data(),
        json!({"id": 3, "product": "Oolong", "stars": 4, "text": "Smells of \"orchids\" 🌸", "words": 4})
    );
    let spam = server
        .post(REVIEWS, review("See https://example.com"))
        .await;
    assert_eq!(
        spam.expect(422).json()["detail"],
        "a review cannot hold a link"
    );
    let patched = server
        .patch(&format!("{REVIEWS}/3"), json!({"stars": 5}))
        .await
        .data();
    assert_eq!(
        (&patched["stars"], &patched["words"]),
        (&json!(5), &json!(4))
    );

    let words = server
        .post("/reviews/gql/v1", json!({"query": "{ reviews { words } }"}))
        .await;
    assert_eq!(
        words.data()["reviews"],
        json!([{"words": 6}, {"words": 7}, {"words": 4}])
    );
    let step = server
        .post("/reviews/rest/v1/count-words/execute", json!({}))
        .await;
    step.expect_error(404, "no action at");
}
