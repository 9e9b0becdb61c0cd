//! Workbooks that openpyxl writes, with its own reader as the oracle.

use caprail_tests::seed;

use super::warnings_of;
use super::written::Written;

#[tokio::test]
async fn a_sheet_has_the_values_that_openpyxl_reads_or_is_refused() {
    let (written, server) = Written::serve("workbooks", &[]).await;
    written.check(&server).await;
    for (file, warning) in [
        ("merged.xlsx", "A3:A4 are merged"),
        ("zeros.xlsx", "never calculated"),
    ] {
        assert!(warnings_of(&server, file).await.contains(warning), "{file}");
    }
    assert_eq!(warnings_of(&server, "report.xlsx").await, "");
}

#[tokio::test]
async fn a_damaged_workbook_is_read_or_refused_by_name_with_no_panic() {
    let seed = seed::shift().to_string();
    let (written, server) = Written::serve("workbooks", &[&seed]).await;
    written.check(&server).await;
    for name in written.names() {
        let response = server.get(&format!("/t/rest/v1/{name}")).await;
        if response.status != 200 {
            server.expect_load_error(&name, &[".xlsx'"]).await;
        }
    }
    assert!(!server.log().contains("panicked"));
}
