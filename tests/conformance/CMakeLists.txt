promised_add_test(conformance_test SOURCES stock_clients_test.cc LIBRARIES promised_harness
                  LABEL conformance)
add_dependencies(conformance_test promised)
