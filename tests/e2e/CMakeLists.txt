promised_add_test(e2e_test
  SOURCES crash_test.cc lifecycle_test.cc limits_test.cc service_test.cc
          steps_test.cc workflows_test.cc
  LIBRARIES promised_harness promised_stubs absl::statusor absl::strings
  LABEL e2e)
add_dependencies(e2e_test promised promisectl)

# The same tests again, but for those of the data folder.
gtest_discover_tests(e2e_test TEST_PREFIX OnPostgres. TEST_FILTER -DataFolderTest.*
  DISCOVERY_MODE PRE_TEST
  PROPERTIES LABELS e2e TIMEOUT 240 ENVIRONMENT PROMISED_TEST_POSTGRES=1)
