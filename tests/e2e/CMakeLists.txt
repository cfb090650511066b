promised_add_test(e2e_test
  SOURCES crash_test.cc lifecycle_test.cc limits_test.cc readme_test.cc service_test.cc
  LIBRARIES promised_harness promised_stubs absl::statusor absl::strings
  LABEL e2e)
add_dependencies(e2e_test promised promisectl)
