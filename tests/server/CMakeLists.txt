promised_add_test(server_test
  SOURCES
    explain_test.cc
    export_test.cc
    list_test.cc
    operations_test.cc
    quota_test.cc
    relay_test.cc
    retention_test.cc
    session_test.cc
    steps_test.cc
    store/contract_test.cc
    store_failure_test.cc
    values_test.cc
    wait_test.cc
    watch_test.cc
  LIBRARIES promised_harness promised_service promised_stores)
