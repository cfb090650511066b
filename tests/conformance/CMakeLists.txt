promised_add_test(conformance_test SOURCES manual_test.cc stock_clients_test.cc
                  LIBRARIES promised_harness absl::strings LABEL conformance)
add_dependencies(conformance_test promised promisectl)
